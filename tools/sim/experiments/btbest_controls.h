/* BTBest with its potential replaced, and all else the same. */
#pragma once

#include "replicator/policy/policy.h"

extern const struct policy btbest_without_potential;

/* Each file gets the potential of another, drawn anew in each round. */
extern const struct policy btbest_with_random_potential;

/* From each holder's own counts, as in the paper. */
extern const struct policy btbest_with_holders_potential;
