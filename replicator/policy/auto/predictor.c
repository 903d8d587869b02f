#include "replicator/policy/auto/predictor.h"

#include <math.h>

double predictor_reach(const struct predictor *predictor)
{
    return predictor->room / REACH_SHARE;
}

void predictor_list(struct predictor *predictor, uint64_t directory, size_t limit, GArray *children)
{
    const struct cache_surroundings *around = &cache_setup(predictor->cache)->surroundings;
    unsigned before = children->len;
    around->list(around->context, directory, limit, children);
    *predictor->work += children->len - before + 1;
}

static bool is_offered(const struct predictor *predictor, uint64_t file)
{
    /* Repeats come from paths that meet, so only the latest offers need a look. */
    unsigned count = predictor->offers->len;
    for (unsigned i = count - MIN(count, 32); i < count; i++)
        if (g_array_index(predictor->offers, struct cache_offer, i).file == file)
            return true;
    return false;
}

bool predictor_offer(struct predictor *predictor, uint64_t file, uint64_t size,
                     enum copy_cause cause, double chance)
{
    const struct cache_entry *entry = cache_find(predictor->cache, file);
    if ((entry && entry->held) || file == predictor->request->file || is_offered(predictor, file))
        return false;
    struct cache_offer offer = {predictor->request->time, file, size, cause, .chance = chance};
    if (size > predictor->free) {
        const struct cache_entry *victim = cache_next_victim(predictor->cache);
        if (!victim || !value_beats(predictor->valuer, entry, &offer, &victim, 1))
            return false;
    }
    predictor->free -= MIN(size, predictor->free);
    budget_pay(&predictor->budget, size);
    g_array_append_val(predictor->offers, offer);
    return true;
}

void predictor_candidate(struct predictor *predictor, struct candidate candidate)
{
    const struct cache_entry *entry = cache_find(predictor->cache, candidate.file);
    if ((entry && entry->held) || candidate.file == predictor->request->file)
        return;
    struct access_stats_file known;
    access_stats_find(cache_setup(predictor->cache)->stats, candidate.file,
                      predictor->request->time, &known);
    uint64_t size = candidate.size ? candidate.size : known.size;
    if (!size || known.write_intensive || (double)size > predictor->room / 2 ||
        !budget_affords(&predictor->budget, size, LOGISTIC_MAX))
        return;

    const float features[FEATURE_COUNT] = {
        [FEATURE_BASE] = 1,
        [FEATURE_STRENGTH] = candidate.strength,
        [FEATURE_SUPPORT] = candidate.support,
        [FEATURE_READS] = logf((float)known.demand + 0.25F) - 0.5F,
        [FEATURE_READERS] = logf((float)known.readers + 0.5F) - 0.7F,
        [FEATURE_READS_HERE] = log1pf((float)value_local_heat(predictor->valuer, entry)),
        [FEATURE_WRITES] = log1pf((float)known.writes),
        [FEATURE_FRESH] = predictor->stream->fresh ? 0.5F : -0.5F,
    };
    double chance = logistic_bet(predictor->model, candidate.guess, candidate.file, features);
    if (budget_affords(&predictor->budget, size, chance))
        predictor_offer(predictor, candidate.file, size, logistic_cause(candidate.guess), chance);
}

bool predictor_awaits(const struct predictor *predictor, uint64_t file)
{
    const struct cache_entry *entry = cache_find(predictor->cache, file);
    return entry && entry->unread && entry->cause == CAUSE_WALK;
}

bool predictor_abandon(struct predictor *predictor, uint64_t file)
{
    if (!predictor_awaits(predictor, file))
        return false;
    value_spend(predictor->valuer, (struct cache_entry *)cache_find(predictor->cache, file));
    cache_rerank(predictor->cache, file);
    return true;
}
