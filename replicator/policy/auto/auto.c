/* Our own policy: fetch on read, keep what the whole cluster values, and plan in rounds. */
#include "replicator/policy/auto/rounds.h"

#include <math.h>

static double value(struct cache *cache, const struct cache_entry *entry)
{
    struct knowledge_file known;
    knowledge_find(cache_setup(cache)->knowledge, entry->file, cache_now(cache), &known);
    return log2(known.reads + 1) + cache_now(cache) / KNOWLEDGE_HALF_LIFE -
           log2((double)entry->size + 1) / 4;
}

static bool admits(struct cache *cache, const struct cache_entry *entry,
                   const struct cache_offer *offer, struct cache_entry *const *victims,
                   size_t victim_count)
{
    struct knowledge_file known;
    knowledge_find(cache_setup(cache)->knowledge, offer->file, offer->time, &known);
    return known.write_excess < 3 &&
           (!victim_count || victims[victim_count - 1]->rank <= value(cache, entry));
}

const struct policy policy_auto = {
    .name = "auto",
    .summary = "copy on read, keep what is worth most, and fetch ahead while that pays",
    .settings = (const struct policy_setting *const[]){&auto_share_setting, NULL},
    .spread = SPREAD_READER,
    .rank = value,
    .admits = admits,
    .plan = auto_plan,
    .explain = auto_explain,
};
