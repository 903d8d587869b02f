#include "replicator/policy/auto/budget.h"

#include "replicator/policy/policy.h"

#include <math.h>

#define CREDIT_MAX (1 << 20)
#define CREDIT_MISSES 256
#define MEMORY 4096             /* misses */
#define HALF_LIFE (24 * 3600.0) /* of savings and debts */
#define BASE_PRICE 0.3          /* in mean misses, as is the next */
#define BONUS 0.5
#define TOLERANCE 0.04
#define TOLERANCE_MIN 16 /* mean misses */
#define DOUBLINGS_MAX 6
#define CHANCE_MIN 0.02
#define REGRET_RATE 8 /* half-lives, for falling behind by one hit on every copy */
#define LEAD_MAX 0.1

void budget_open(struct budget *budget, const struct cache *cache, double allowance)
{
    uint64_t capacity = cache_setup(cache)->capacity;
    *budget = (struct budget){
        .shadow = cache_new(
            &(struct cache_setup){.policy = &policy_lru, .capacity = capacity, .history = 1024}),
        .credit = capacity ? fmin((double)capacity / 16, CREDIT_MAX) : CREDIT_MAX,
        .allowance = allowance,
    };
}

void budget_close(struct budget *budget)
{
    cache_free(budget->shadow);
}

double budget_left(const struct budget *budget)
{
    return budget->credit + budget->balance + fmin(budget->reserve, 0);
}

/* The bytes that double or halve the price: a few percent of what the shadow cache has fetched
 * lately. */
static double tolerance(const struct budget *budget)
{
    return (TOLERANCE * budget->misses + TOLERANCE_MIN) * budget->mean_miss + 1;
}

static double price_at(const struct budget *budget, double bytes)
{
    return BASE_PRICE * budget->mean_miss * exp2(fmin(bytes / tolerance(budget), DOUBLINGS_MAX));
}

/* Neither one wasted walk nor one good week may rule for ever. */
static void fade(struct budget *budget, double now)
{
    double fading = exp2(fmin(budget->time - now, 0) / HALF_LIFE);
    double most = 2 * DOUBLINGS_MAX * tolerance(budget);
    budget->time = fmax(budget->time, now);
    budget->balance = fmin(budget->balance * fading, most);
    budget->reserve = fmin(budget->reserve * fading, 4 * most);
}

void budget_pay(struct budget *budget, uint64_t bytes)
{
    budget->balance -= (double)bytes;
    budget->price = price_at(budget, budget->balance + fmin(budget->reserve, 0));
}

static void set_prices(struct budget *budget)
{
    budget_pay(budget, 0);
    double keeping = fmax(price_at(budget, budget->balance + budget->reserve),
                          BASE_PRICE / 3 * budget->mean_miss);
    budget->keeping_price += (keeping - budget->keeping_price) / fmin(budget->misses + 1, 256);
}

static void note_shadow_miss(struct budget *budget, const struct policy_request *request)
{
    struct cache_offer offer = {request->time, request->file, request->size, .cause = CAUSE_READ};
    cache_admit(budget->shadow, &offer, NULL);
    double size = (double)request->size;
    budget->misses += budget->misses < MEMORY;
    budget->mean_miss += (size - budget->mean_miss) / budget->misses;
    budget->reserve += (1 + budget->allowance) * size;
}

/* In debt there may be no prediction to claim a bonus, so the reserve pays debts by itself. */
static void settle(struct budget *budget, const struct cache_entry *entry, double size)
{
    bool foreseen = entry->unread && copy_cause_is_prediction(entry->cause);
    if (foreseen || !entry->held)
        budget->reserve -= size;
    if (!entry->held)
        budget->credit -= budget->credit / CREDIT_MISSES;
    budget->balance += foreseen ? size : 0;
    double claim = fmax(foreseen ? BONUS * budget->mean_miss : 0, -budget->balance);
    claim = CLAMP(budget->reserve, 0, claim);
    budget->balance += claim;
    budget->reserve -= claim;
}

/* A hit that only one of the two had, as a share of what all the copies would be worth in one hit
 * each, so that the pace suits the size of the store. */
static void note_regret(struct budget *budget, struct cache_totals totals, double size, bool hit)
{
    double price = budget->keeping_price;
    double share = (size + price) / ((double)totals.used + (double)totals.files * price + 1);
    budget->lead = fmin(budget->lead + fmin(share, 1. / 16) * (hit ? 1 : -1), LEAD_MAX);
    if (budget->lead < 0) {
        budget->regret -= budget->lead * REGRET_RATE;
        budget->lead = 0;
    }
}

bool budget_note_request(struct budget *budget, const struct cache *cache,
                         const struct cache_entry *entry, const struct policy_request *request)
{
    if (entry->guards & (CACHE_PRIMARY | CACHE_PINNED)) {
        cache_remove(budget->shadow, entry->file);
        return true;
    }
    struct cache_totals totals = cache_totals(cache);
    cache_set_capacity(budget->shadow,
                       totals.capacity - MIN(totals.guarded_bytes, totals.capacity));
    cache_request(budget->shadow, request);
    bool shadow_hit = cache_holds(budget->shadow, entry->file);
    bool hit = entry->held && !entry->unread;
    if (request->write || (hit && shadow_hit))
        return shadow_hit;

    if (!shadow_hit)
        note_shadow_miss(budget, request);
    settle(budget, entry, (double)request->size);
    fade(budget, request->time);
    set_prices(budget);
    if (hit != shadow_hit)
        note_regret(budget, totals, (double)request->size, hit);
    return shadow_hit;
}

void budget_note_copy(struct budget *budget, const struct cache_offer *offer)
{
    if (copy_cause_is_prediction(offer->cause))
        budget_pay(budget, offer->size);
    else if (offer->cause != CAUSE_READ && offer->cause != CAUSE_FLOOR)
        cache_admit(
            budget->shadow,
            &(struct cache_offer){offer->time, offer->file, offer->size, .cause = CAUSE_WARM},
            NULL);
}

void budget_note_removal(struct budget *budget, uint64_t file)
{
    cache_remove(budget->shadow, file);
}

bool budget_affords(const struct budget *budget, uint64_t size, double chance)
{
    return chance >= CHANCE_MIN && (1 - chance) * (double)size <= chance * budget->price;
}

double budget_confidence(const struct budget *budget, double outstanding)
{
    return exp2(fmin(budget_left(budget) + outstanding, 0) / tolerance(budget));
}

/* Like a slow start: a round trip's worth of files is reached within a few steps. In debt, a
 * reader must go far to earn a little, so that what is wasted at its end hardly counts. */
unsigned budget_lead(const struct budget *budget, unsigned steps, double outstanding)
{
    return (unsigned)(MIN(steps, 1U << 20) *
                      fmax(4 * budget_confidence(budget, outstanding), 1. / 16));
}
