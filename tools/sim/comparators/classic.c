/* The comparators that differ from LRU only in who takes a copy and which goes first. */
#include "tools/sim/comparators/comparators.h"

double lfu_rank(struct cache *cache G_GNUC_UNUSED, const struct cache_entry *entry)
{
    return entry->requests;
}

/* A count that starts with the copy and goes with it, as in the EFS paper. */
enum {
    NOTE_REQUESTS_HELD
};

static void count_if_held(struct cache *cache G_GNUC_UNUSED, struct cache_entry *entry,
                          const struct policy_request *request)
{
    entry->notes[NOTE_REQUESTS_HELD] += entry->held ? MAX(request->count, 1) : 0;
}

static void start_count(struct cache *cache G_GNUC_UNUSED, struct cache_entry *entry,
                        const struct cache_offer *offer)
{
    entry->notes[NOTE_REQUESTS_HELD] = offer->cause == CAUSE_READ || offer->cause == CAUSE_WRITE;
}

static double requests_while_held(struct cache *cache G_GNUC_UNUSED,
                                  const struct cache_entry *entry)
{
    return entry->notes[NOTE_REQUESTS_HELD];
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
    .summary = "every node on the way keeps a copy; the least requested since it came goes first",
    .spread = SPREAD_PATH,
    .requested = count_if_held,
    .stored = start_count,
    .rank = requests_while_held,
};
