/* Belady's rule: evict the copy whose next read is furthest off, and take none whose own is further
 * still. It fetches only on demand. It is optimal when all files have one size, and otherwise only
 * a strong rival: keeping many small files can earn more hits. */
#include "tools/sim/comparators/comparators.h"

enum {
    NEXT_READ
};

static void *open_next_use(struct cache *cache G_GNUC_UNUSED)
{
    return g_new0(double, 1);
}

void belady_foretell(struct cache *cache, double next_read)
{
    *(double *)cache_state(cache) = next_read;
}

static void requested(struct cache *cache, struct cache_entry *entry,
                      const struct policy_request *request G_GNUC_UNUSED)
{
    entry->notes[NEXT_READ] = *(double *)cache_state(cache);
}

static double soonness(struct cache *cache G_GNUC_UNUSED, const struct cache_entry *entry)
{
    return -entry->notes[NEXT_READ];
}

static bool admits(struct cache *cache G_GNUC_UNUSED, const struct cache_entry *entry,
                   const struct cache_offer *offer G_GNUC_UNUSED,
                   struct cache_entry *const *victims, size_t victim_count)
{
    for (size_t i = 0; i < victim_count; i++)
        if (victims[i]->notes[NEXT_READ] <= entry->notes[NEXT_READ])
            return false;
    return true;
}

const struct policy comparator_belady = {
    .name = "belady",
    .summary = "sees the future: the copy whose next read is furthest off goes first",
    .spread = SPREAD_READER,
    .open = open_next_use,
    .close = g_free,
    .requested = requested,
    .rank = soonness,
    .admits = admits,
};
