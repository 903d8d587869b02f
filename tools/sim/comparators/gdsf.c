/* Greedy-Dual-Size-Frequency. At each request a copy's priority becomes L + requests / size, where
 * L is the priority of the last copy evicted. The lowest goes first, and as L rises it ages those
 * that are no longer asked for. */
#include "tools/sim/comparators/comparators.h"

enum {
    LEVEL_AT_REQUEST
};

static void *open_level(struct cache *cache G_GNUC_UNUSED)
{
    return g_new0(double, 1);
}

static void note_level(struct cache *cache, struct cache_entry *entry)
{
    entry->notes[LEVEL_AT_REQUEST] = *(double *)cache_state(cache);
}

static void requested(struct cache *cache, struct cache_entry *entry,
                      const struct policy_request *request G_GNUC_UNUSED)
{
    note_level(cache, entry);
}

static void stored(struct cache *cache, struct cache_entry *entry,
                   const struct cache_offer *offer G_GNUC_UNUSED)
{
    note_level(cache, entry);
}

static double priority(struct cache *cache G_GNUC_UNUSED, const struct cache_entry *entry)
{
    return entry->notes[LEVEL_AT_REQUEST] + (double)entry->requests / MAX(entry->size, 1);
}

static void raise_level(struct cache *cache, struct cache_entry *entry)
{
    double *level = cache_state(cache);
    *level = MAX(*level, priority(cache, entry));
}

const struct policy comparator_gdsf = {
    .name = "gdsf",
    .summary = "the reader keeps a copy; large, seldom and long unread files go first",
    .spread = SPREAD_READER,
    .open = open_level,
    .close = g_free,
    .requested = requested,
    .rank = priority,
    .stored = stored,
    .evicted = raise_level,
};
