/* BTBest with another estimate of the potential, for experiments on what the estimate is worth. */
#pragma once

#include "replicator/policy/core/round.h"

/* The potential of a file at a holder that served `requests` of it in this round. */
typedef int btbest_estimator(const struct round *round, const struct round_verdict *verdict,
                             uint32_t holder, double requests);

/* What policy_btbest plans, whose estimator takes the verdict's potential. */
void btbest_plan(struct round *round, btbest_estimator *estimate);
