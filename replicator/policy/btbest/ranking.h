/* BTBest's third stage. Each holder ranks the active files that it holds, by the requests that came
 * to it, and chooses the top share. A request comes to the reader's nearest holder, so a file that
 * is already near its readers sinks in every list, and leaves the top to those that are not. */
#pragma once

#include "replicator/policy/btbest/btbest.h"

struct ranking_rule {
    double share;
    bool two_lists;         /* by requests and by potential, instead of one by popularity */
    double potential_share; /* the part of `share` that the second list has */
    btbest_estimator *estimate;
};

/* Gives each verdict its `rank`, `chosen` and `ranked` at the holder where it stood best. They
 * stay 0 if no live holder served a request. */
void ranking_run(struct round *round, const struct ranking_rule *rule);
