/* Which policy to run and how much disk to give each site, from a sweep over store sizes. */
#pragma once

#include "tools/sim/study.h"

/* A hit ratio this close to the best is good enough. */
#define ADVICE_TOLERANCE 0.02

struct sweep {
    unsigned policy_count;
    GArray *sizes;      /* bytes, as doubles, rising */
    GPtrArray *results; /* for each size, each policy's */
};

static inline const struct replay_result *sweep_result(const struct sweep *sweep, unsigned size,
                                                       unsigned policy)
{
    return sweep->results->pdata[size * sweep->policy_count + policy];
}

/* Of `results`, one for each policy, the index of the one to recommend: the daemon's policy with
 * the least sum of its misses and its WAN bytes, each as a share of what was read. A comparator is
 * chosen only if there is nothing else. */
unsigned advice_policy(const struct replay_result *const *results, unsigned count);

/* The index of the smallest size at which a site's hit ratio, or with LAYOUT_NONE that of all, is
 * within the tolerance of its best. */
unsigned advice_size(const struct sweep *sweep, unsigned policy, uint32_t site);
