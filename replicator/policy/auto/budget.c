#include "replicator/policy/auto/budget.h"

#include <float.h>
#include <math.h>

#define MEMORY 4096                  /* misses */
#define HEAD_START 64                /* misses that a new node is taken to have had */
#define HALF_LIFE (7 * 24 * 3600.0)  /* of savings and debts */
#define PLAN_HALF_LIFE (24 * 3600.0) /* of the hope that a planned copy will be read */
#define CHANCE_MIN 0.02

/* The price and the bonus are in mean misses. */
#define BASE_PRICE 0.4
#define KEEPING_PRICE_MIN 0.1
#define BONUS 0.5
#define TOLERANCE 0.04
#define TOLERANCE_MIN 16 /* mean misses */
#define DOUBLINGS_MAX 6

#define NOISE 0.25         /* standard deviations of LRU's bytes */
#define OVERDRAFT_MAX 0.03 /* of LRU's bytes */
#define OVERDRAFT_MIN 2    /* mean misses */
#define PLANNED_MAX 0.025  /* of LRU's bytes, that may await their first read */
#define COLLATERAL 8       /* times its size that a guess must leave of the overdraft */

#define LEVERAGE 32   /* what the cache may lack of LRU's files, for each that eviction has saved */
#define EDGE_MAX 0.25 /* of the store: a good past must not pay for a long run of losses */
#define REGRET_RATE 8 /* half-lives, for falling behind by one hit on every copy */
#define LEAD_MAX 0.1

/* The shares of LRU's misses and bytes that are forgiven, so that eviction is tried again. */
#define RETRY_MISSES 0.0002
#define RETRY_BYTES 0.003

void budget_open(struct budget *budget, const struct cache *cache, double allowance)
{
    *budget = (struct budget){.cache = cache, .allowance = allowance};
}

static double standing(const struct budget *budget)
{
    return budget->balance + budget->planned + fmin(budget->reserve, 0);
}

/* One large file makes for much noise, and must not open the purse of a node that has read little.
 */
static double overdraft(const struct budget *budget)
{
    return fmin(budget->noise,
                (OVERDRAFT_MAX * budget->misses + OVERDRAFT_MIN) * budget->mean_miss);
}

double budget_left(const struct budget *budget)
{
    if (!budget->misses)
        return (double)cache_setup(budget->cache)->capacity / REACH_SHARE;
    return standing(budget) - CLAMP(standing(budget), 0, budget->granted);
}

bool budget_trusts(const struct budget *budget, double stake, uint64_t size)
{
    const struct shadow *shadow = cache_shadow(budget->cache);
    return shadow->lacking.misses <=
               stake * (double)shadow->files + LEVERAGE * budget->edge.misses + 1 &&
           shadow->lacking.bytes + (double)size <=
               stake * (double)shadow->room + LEVERAGE * (budget->edge.bytes + budget->noise);
}

/* The bytes that double or halve the price: a few percent of what LRU has fetched lately. */
static double tolerance(const struct budget *budget)
{
    return (TOLERANCE * budget->misses + TOLERANCE_MIN) * budget->mean_miss + DBL_MIN;
}

static double price_at(const struct budget *budget, double bytes)
{
    return BASE_PRICE * budget->mean_miss * exp2(fmin(bytes / tolerance(budget), DOUBLINGS_MAX));
}

/* Neither one wasted walk nor one good month may rule for ever. */
static void fade(struct budget *budget, double now)
{
    double passed = fmax(now - budget->time, 0), fading = exp2(-passed / HALF_LIFE);
    double most = 2 * DOUBLINGS_MAX * tolerance(budget);
    budget->time += passed;
    budget->balance = fmin(budget->balance * fading, most);
    budget->granted *= fading;
    budget->reserve = fmin(budget->reserve * fading, 4 * most);
    if (budget->planned > 0)
        budget->planned *= exp2(-passed / PLAN_HALF_LIFE);
}

void budget_pay(struct budget *budget, uint64_t bytes)
{
    budget->balance -= (double)bytes;
    budget->price = price_at(budget, standing(budget));
}

bool budget_is_early_plan(const struct cache_entry *entry, enum copy_cause cause)
{
    return cause == CAUSE_PLAN && !(entry && entry->requests);
}

void budget_note_copy(struct budget *budget, const struct cache_entry *entry,
                      const struct cache_offer *offer)
{
    if (budget_is_early_plan(entry, offer->cause)) {
        fade(budget, offer->time);
        budget->planned += (double)offer->ahead;
    }
    if (offer->ahead)
        budget_pay(budget, offer->ahead);
}

void budget_note_loss(struct budget *budget, const struct cache_entry *entry)
{
    if (entry && entry->unread && budget_is_early_plan(entry, entry->cause))
        budget->planned = fmax(budget->planned - (double)entry->size, 0);
}

void budget_refund(struct budget *budget, const struct cache_entry *entry)
{
    budget->balance += (double)entry->size;
    if (budget_is_early_plan(entry, entry->cause))
        budget->planned = fmax(budget->planned - (double)entry->size, 0);
}

bool budget_takes_plan(const struct budget *budget, const struct cache_entry *entry, uint64_t size)
{
    if (!budget_is_early_plan(entry, CAUSE_PLAN))
        return standing(budget) >= (double)size;
    return standing(budget) + overdraft(budget) >= 0 &&
           budget->planned + (double)size <= fmin((double)cache_setup(budget->cache)->capacity / 4,
                                                  PLANNED_MAX * budget->misses * budget->mean_miss);
}

static void set_prices(struct budget *budget)
{
    budget->price = price_at(budget, standing(budget));
    double keeping = fmax(price_at(budget, budget->balance + budget->reserve),
                          KEEPING_PRICE_MIN * budget->mean_miss);
    budget->keeping_price += (keeping - budget->keeping_price) / fmin(budget->misses + 1, 256);
}

static void note_lru_miss(struct budget *budget, double size)
{
    budget->misses += budget->misses < MEMORY;
    budget->mean_miss += (size - budget->mean_miss) / budget->misses;
    budget->mean_square += (size * size - budget->mean_square) / budget->misses;
    budget->noise = NOISE * sqrt((budget->misses + HEAD_START) * budget->mean_square);
    budget->reserve += size;
    budget->balance += budget->allowance * size;
    budget->granted += budget->allowance * size;
    budget->edge.misses += RETRY_MISSES;
    budget->edge.bytes += RETRY_BYTES * size;
}

/* In debt there may be no prediction to claim a bonus, so the reserve pays debts by itself. */
static void settle(struct budget *budget, const struct cache_entry *entry, double size)
{
    bool foreseen = cache_entry_is_guess(entry);
    if (foreseen || !entry->held)
        budget->reserve -= size;
    if (foreseen)
        budget_refund(budget, entry);
    double claim = fmax(foreseen ? BONUS * budget->mean_miss : 0, -budget->balance);
    claim = CLAMP(budget->reserve, 0, claim);
    budget->balance += claim;
    budget->reserve -= claim;
}

/* A hit that only one of the two had. For regret it counts as a share of what all the copies would
 * be worth in one hit each, so that the pace suits the size of the store. */
static void note_difference(struct budget *budget, double size, bool hit)
{
    const struct shadow *shadow = cache_shadow(budget->cache);
    double sign = hit ? 1 : -1, files = (double)shadow->files, price = budget->keeping_price;
    budget->edge.misses = fmin(budget->edge.misses + sign, EDGE_MAX * files + 1);
    budget->edge.bytes = fmin(budget->edge.bytes + sign * size, EDGE_MAX * (double)shadow->room);

    double share = (size + price) / ((double)shadow->used + files * price + DBL_MIN);
    budget->lead = fmin(budget->lead + sign * fmin(share, 1. / 16), LEAD_MAX);
    if (budget->lead < 0) {
        budget->regret -= budget->lead * REGRET_RATE;
        budget->lead = 0;
    }
}

void budget_note_read(struct budget *budget, const struct cache_entry *entry,
                      const struct policy_request *request)
{
    bool hit = entry->held && !cache_entry_is_guess(entry);
    if (cache_entry_is_reserved(entry) || (hit && entry->shadowed))
        return;
    if (!entry->shadowed)
        note_lru_miss(budget, (double)request->size);
    settle(budget, entry, (double)request->size);
    fade(budget, request->time);
    set_prices(budget);
    if (hit != entry->shadowed)
        note_difference(budget, (double)request->size, hit);
}

/* The collateral stops large guesses first, so that the last of the overdraft buys the most hits.
 */
bool budget_affords(const struct budget *budget, uint64_t size, double chance)
{
    double bytes = (double)size;
    return chance >= CHANCE_MIN && (1 - chance) * bytes <= chance * budget->price &&
           bytes + COLLATERAL * MIN(bytes, 2 * budget->mean_miss) <=
               standing(budget) + overdraft(budget);
}

/* A long lead can lose much at one stroke, so it is cut well before the overdraft is used up: by
 * half at a debt of a 25th of the standard deviation that equal files would give. */
double budget_confidence(const struct budget *budget, double outstanding)
{
    double debt = -(standing(budget) + outstanding);
    if (debt <= 0)
        return 1;
    double depth = 25 * debt / (sqrt(budget->misses + HEAD_START) * budget->mean_miss + DBL_MIN);
    return exp2(-fmin(depth * depth, 12));
}

/* Like a slow start: a round trip's worth of files is reached within a few steps. In debt, a
 * reader must go far to earn a little, so that what is wasted at its end hardly counts. */
unsigned budget_lead(const struct budget *budget, unsigned steps, double outstanding)
{
    return (unsigned)(MIN(steps, 1U << 20) *
                      fmax(4 * budget_confidence(budget, outstanding), 1. / 16));
}
