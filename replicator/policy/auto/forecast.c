#include "replicator/policy/auto/forecast.h"

#include <math.h>

#define REACH_MAX (32 << 20)

double forecast_reach(const struct forecast *forecast)
{
    return fmin(forecast->room / 8, REACH_MAX);
}

void forecast_list(struct forecast *forecast, uint64_t directory, size_t limit, GArray *children)
{
    const struct cache_surroundings *around = &cache_setup(forecast->cache)->surroundings;
    guint before = children->len;
    around->list(around->context, directory, limit, children);
    *forecast->work += children->len - before + 1;
}

static bool is_offered(const struct forecast *forecast, uint64_t file)
{
    /* Repeats come from paths that meet, so only the latest offers need a look. */
    guint count = forecast->offers->len;
    for (guint i = count - MIN(count, 32); i < count; i++)
        if (g_array_index(forecast->offers, struct cache_offer, i).file == file)
            return true;
    return false;
}

bool forecast_offer(struct forecast *forecast, uint64_t file, uint64_t size, enum copy_cause cause,
                    double chance)
{
    const struct cache_entry *entry = cache_find(forecast->cache, file);
    if ((entry && entry->held) || file == forecast->request->file || is_offered(forecast, file))
        return false;
    struct cache_offer offer = {forecast->request->time, file, size, cause, chance, NULL};
    if (size > forecast->free) {
        const struct cache_entry *victim = cache_next_victim(forecast->cache);
        if (!victim || !value_beats(forecast->valuer, entry, &offer, &victim, 1))
            return false;
    }
    forecast->free -= MIN(size, forecast->free);
    budget_pay(&forecast->budget, size);
    g_array_append_val(forecast->offers, offer);
    return true;
}

void forecast_wager(struct forecast *forecast, struct wager wager)
{
    const struct cache_entry *entry = cache_find(forecast->cache, wager.file);
    if ((entry && entry->held) || wager.file == forecast->request->file)
        return;
    struct knowledge_file known;
    knowledge_find(cache_setup(forecast->cache)->knowledge, wager.file, forecast->request->time,
                   &known);
    uint64_t size = wager.size ? wager.size : known.size;
    if (!size || known.write_intensive || (double)size > 2 * forecast_reach(forecast) ||
        !budget_affords(&forecast->budget, size, ODDS_MAX))
        return;

    const float clues[CLUE_COUNT] = {
        [CLUE_BASE] = 1,
        [CLUE_STRENGTH] = wager.strength,
        [CLUE_SUPPORT] = wager.support,
        [CLUE_READS] = logf((float)known.demand + 0.25F) - 0.5F,
        [CLUE_READERS] = logf((float)known.readers + 0.5F) - 0.7F,
        [CLUE_READS_HERE] = log1pf((float)value_local_heat(forecast->valuer, entry)),
        [CLUE_WRITES] = log1pf((float)known.writes),
        [CLUE_FRESH] = forecast->stream->fresh ? 0.5F : -0.5F,
    };
    double chance = odds_bet(forecast->odds, wager.guess, wager.file, clues);
    if (budget_affords(&forecast->budget, size, chance))
        forecast_offer(forecast, wager.file, size, odds_cause(wager.guess), chance);
}

bool forecast_awaits(const struct forecast *forecast, uint64_t file)
{
    const struct cache_entry *entry = cache_find(forecast->cache, file);
    return entry && entry->unread && entry->cause == CAUSE_WALK;
}

bool forecast_abandon(struct forecast *forecast, uint64_t file)
{
    if (!forecast_awaits(forecast, file))
        return false;
    value_spend(forecast->valuer, (struct cache_entry *)cache_find(forecast->cache, file));
    cache_rerank(forecast->cache, file);
    return true;
}
