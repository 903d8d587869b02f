/* The policies that ours are measured against. They run only in the simulator. Those from the grid
 * literature follow the descriptions in the five papers that compare with them. */
#pragma once

#include "replicator/policy/policy.h"

extern const struct policy comparator_belady, comparator_best_client, comparator_dhr,
    comparator_fast_spread_lfu, comparator_fast_spread_lru, comparator_gdsf, comparator_ipfrf,
    comparator_lalw, comparator_lfu, comparator_none, comparator_pfrf;

/* The daemon's policies and then the comparators; NULL past the last. */
const struct policy *contender_at(size_t index);

/* NULL if there is none of that name; the message then lists those that there are. */
const struct policy *contender_find(const char *name, struct error *error);

/* Whether the daemon can run it. */
bool contender_is_live(const struct policy *policy);

/* The `rank` of every policy that evicts the least often requested copy. */
double lfu_rank(struct cache *cache, const struct cache_entry *entry);

/* Before each request under belady: the position in the trace of this node's next read of this
 * version of the file, or INFINITY. No other policy has a way to be told. */
void belady_foretell(struct cache *cache, double next_read);
