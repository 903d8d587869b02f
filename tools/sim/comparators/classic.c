/* The comparators that differ from LRU only in who takes a copy and which goes first. */
#include "tools/sim/comparators/comparators.h"

double lfu_rank(struct cache *cache G_GNUC_UNUSED, const struct cache_entry *entry)
{
    return entry->requests;
}

const struct policy comparator_none = {
    .name = "none",
    .summary = "a read leaves no copy",
    .spread = SPREAD_NOWHERE,
};

const struct policy comparator_lfu = {
    .name = "lfu",
    .summary = "the reader keeps a copy; the least often requested goes first",
    .spread = SPREAD_READER,
    .rank = lfu_rank,
};

const struct policy comparator_fast_spread_lru = {
    .name = "fast-spread-lru",
    .summary = "every node on the way keeps a copy; the least recently used goes first",
    .spread = SPREAD_PATH,
};

const struct policy comparator_fast_spread_lfu = {
    .name = "fast-spread-lfu",
    .summary = "every node on the way keeps a copy; the least often requested goes first",
    .spread = SPREAD_PATH,
    .rank = lfu_rank,
};
