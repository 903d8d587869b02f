#include "tools/sim/report/advice.h"

#include "tools/sim/comparators/comparators.h"

static double cost_of(const struct replay_result *result)
{
    return 1 - counters_hit_ratio(result->total) + counters_wan_ratio(result->total);
}

unsigned advice_policy(const struct replay_result *const *results, unsigned count)
{
    unsigned best = 0;
    for (unsigned i = 1; i < count; i++) {
        bool live = contender_is_live(results[i]->policy);
        if (live != contender_is_live(results[best]->policy)
                ? live
                : cost_of(results[i]) < cost_of(results[best]))
            best = i;
    }
    return best;
}

static double hit_ratio(const struct sweep *sweep, unsigned size, unsigned policy, uint32_t site)
{
    const struct replay_result *result = sweep_result(sweep, size, policy);
    return counters_hit_ratio(site == LAYOUT_NONE ? result->total : result->sites[site]);
}

unsigned advice_size(const struct sweep *sweep, unsigned policy, uint32_t site)
{
    double best = 0;
    for (unsigned size = 0; size < sweep->sizes->len; size++)
        best = MAX(best, hit_ratio(sweep, size, policy, site));
    unsigned size = 0;
    while (hit_ratio(sweep, size, policy, site) < best - ADVICE_TOLERANCE)
        size++;
    return size;
}
