#include "replicator/policy/auto/budget.h"

#include "replicator/policy/policy.h"

#include <math.h>

#define GRANT_MAX (1 << 20)
#define BALANCE_MAX (256 << 20)
#define STAKES 8     /* saving one miss may risk this fraction of the balance */
#define STAKE_MAX 16 /* and at most this many mean misses */
#define REGRET_RATE 8

void budget_open(struct budget *budget, const struct cache *cache, double allowance)
{
    uint64_t capacity = cache_setup(cache)->capacity;
    *budget = (struct budget){
        .rival = cache_new(
            &(struct cache_setup){.policy = &policy_lru, .capacity = capacity, .history = 1024}),
        .balance = CLAMP((double)capacity / 16, 1, GRANT_MAX),
        .allowance = allowance,
    };
}

void budget_close(struct budget *budget)
{
    cache_free(budget->rival);
}

/* Hits are counted against the number of copies, so that the pace suits the size of the store. */
static void note_regret(struct budget *budget, const struct cache *cache, bool hit, bool rival_hit)
{
    if (hit == rival_hit)
        return;
    double copies = (double)MAX(cache_totals(cache).files, 16);
    budget->lead = fmin(budget->lead + (hit ? 1 : -1), copies * 0.1);
    if (budget->lead < 0) {
        budget->regret -= budget->lead * REGRET_RATE / copies;
        budget->lead = 0;
    }
}

bool budget_note_request(struct budget *budget, const struct cache *cache,
                         const struct cache_entry *entry, const struct policy_request *request)
{
    if (entry->guards & (CACHE_PRIMARY | CACHE_PINNED)) {
        cache_remove(budget->rival, entry->file);
        return true;
    }
    struct cache_totals totals = cache_totals(cache);
    cache_set_capacity(budget->rival, totals.capacity - MIN(totals.guarded_bytes, totals.capacity));
    cache_request(budget->rival, request);
    bool rival_hit = cache_holds(budget->rival, entry->file);
    if (request->write)
        return rival_hit;

    double size = (double)request->size;
    if (!rival_hit) {
        struct cache_offer offer = {request->time, request->file, request->size,
                                    .cause = CAUSE_READ};
        cache_admit(budget->rival, &offer, NULL);
        budget->balance += size * (1 + budget->allowance);
        budget->mean_miss += (size - budget->mean_miss) / (budget->mean_miss > 0 ? 256 : 1);
    }
    if (!entry->held)
        budget->balance -= size;
    double limit = fmin((double)totals.capacity, BALANCE_MAX);
    budget->balance = CLAMP(budget->balance, -4 * limit, 4 * limit);
    note_regret(budget, cache, entry->held && !entry->unread, rival_hit);
    return rival_hit;
}

void budget_note_copy(struct budget *budget, const struct cache_offer *offer)
{
    if (copy_cause_is_prediction(offer->cause))
        budget->balance -= (double)offer->size;
    else if (offer->cause != CAUSE_READ && offer->cause != CAUSE_FLOOR)
        cache_admit(
            budget->rival,
            &(struct cache_offer){offer->time, offer->file, offer->size, .cause = CAUSE_WARM},
            NULL);
}

void budget_note_removal(struct budget *budget, uint64_t file)
{
    cache_remove(budget->rival, file);
}

bool budget_affords(const struct budget *budget, uint64_t size, double chance)
{
    double stake = fmin(budget->balance / STAKES, STAKE_MAX * budget->mean_miss);
    return stake > 0 && chance >= 0.02 && (1 - chance) * (double)size <= chance * stake;
}

/* Like a slow start: a round trip's worth of files is reached within a few steps. In debt, a
 * reader must go far to earn a little, so that what is wasted at its end hardly counts. */
unsigned budget_lead(const struct budget *budget, unsigned steps, double outstanding)
{
    steps = MIN(steps, 1U << 20);
    return budget->balance + outstanding > 0 ? 4 * steps : steps / 16;
}
