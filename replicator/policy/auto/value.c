#include "replicator/policy/auto/value.h"

#include <math.h>

#define SHARED_WEIGHT 0.3
#define PASSING_HEAT 0.25 /* of a read by a scan */
#define WRITE_HEAT 3.0    /* what is written tends to be read back */
#define IMMINENT_HEAT 4.0 /* of a file that is sure to be read next */
#define HOT 1.5           /* heat that takes more than one request */
#define HOT_SECONDS 600.0 /* after which an idle copy may yield to a scan's fetch-ahead */
#define SMALL_SIZE 0.02   /* of the mean miss, below which a file is no cheaper to keep */
#define PRICE_WEIGHT 2    /* a copy that is kept may be read many times for one fetch */
#define STAKE 0.25        /* of the store, that ranks may differ from LRU by before any record */
#define SPENT_RANK (-1e9)
#define HASTE 16
#define HASTE_MAX 512

/* In ranks. A file that was just read tends to be read again soon, more than its count would say;
 * and a guess that barely beats its victim would be the next to go. */
#define READ_BONUS 1.5
#define GUESS_MARGIN 0.5

enum {
    NOTE_HEAT,   /* of this node's requests, as of the last */
    NOTE_REGRET, /* as of then */
    NOTE_RANK,   /* if unread, the rank that it was promised; if spent, its rank; else 0 */
};

static bool is_spent(const struct cache_entry *entry)
{
    return entry->notes[NOTE_RANK] <= SPENT_RANK;
}

/* Faded by time, but not by regret. */
static double plain_heat(const struct valuer *valuer, const struct cache_entry *entry)
{
    double idle = cache_now(valuer->cache) - entry->last_request;
    return entry->notes[NOTE_HEAT] *
           (idle > 0 ? exp2(-idle / half_life_best(valuer->half_life)) : 1);
}

double value_local_heat(const struct valuer *valuer, const struct cache_entry *entry)
{
    if (!entry || entry->notes[NOTE_HEAT] == 0)
        return 0;
    return plain_heat(valuer, entry) * exp2(entry->notes[NOTE_REGRET] - valuer->budget->regret);
}

/* Reads of a file that is often rewritten are less likely to find the copy current. */
static double heat_of(const struct valuer *valuer, uint64_t file, double local)
{
    struct access_stats_file known;
    access_stats_find(cache_setup(valuer->cache)->stats, file, cache_now(valuer->cache), &known);
    double heat = local + SHARED_WEIGHT * known.demand, reads = fmax(known.reads, local);
    return known.writes > 1 ? heat * reads / (reads + known.writes - 1) : heat;
}

static double rank_of(const struct valuer *valuer, double heat, uint64_t size, double regret)
{
    double room = (double)size + SMALL_SIZE * valuer->budget->mean_miss;
    double saving = room > 0 ? 1 + PRICE_WEIGHT * valuer->budget->keeping_price / room : 1;
    return log2((heat + 1e-3) * saving) + regret +
           half_life_age(valuer->half_life, cache_now(valuer->cache));
}

/* The latest goes first: a loop over more than fits then keeps a part, where LRU keeps nothing. */
void value_spend(struct valuer *valuer, struct cache_entry *entry)
{
    entry->notes[NOTE_RANK] = SPENT_RANK - (double)valuer->spent_count++;
}

/* What looked like a scan was not, so the next few reads get the benefit of the doubt. */
void value_note_regret(struct valuer *valuer, const struct cache_entry *entry)
{
    if (is_spent(entry))
        valuer->haste = MIN(valuer->haste + HASTE, HASTE_MAX);
}

void value_note_request(struct valuer *valuer, struct cache_entry *entry,
                        const struct policy_request *request, bool spent)
{
    if (spent && valuer->haste) {
        valuer->haste--;
        spent = false;
    }
    double heat = value_local_heat(valuer, entry);
    entry->notes[NOTE_HEAT] = request->write ? fmax(heat, WRITE_HEAT)
                              : spent        ? heat + PASSING_HEAT
                                             : heat + MAX(request->count, 1);
    entry->notes[NOTE_REGRET] = valuer->budget->regret;
    entry->notes[NOTE_RANK] = 0;
    if (spent && heat < HOT)
        value_spend(valuer, entry);
}

/* The rank that a copy which nobody here has asked for would come with. */
static double promise(const struct valuer *valuer, const struct cache_entry *entry,
                      const struct cache_offer *offer)
{
    double regret = valuer->budget->regret;
    if (offer->cause == CAUSE_WALK || offer->cause == CAUSE_WARM || offer->cause == CAUSE_HOPS)
        return rank_of(valuer, 2 * HOT, 0, regret);
    double heat = heat_of(valuer, offer->file, value_local_heat(valuer, entry));
    if (offer->cause == CAUSE_SUCCESSOR || offer->cause == CAUSE_OUTPUT)
        heat += IMMINENT_HEAT * offer->chance;
    if (budget_is_early_plan(entry, offer->cause))
        heat += IMMINENT_HEAT;
    return rank_of(valuer, heat, offer->size, regret);
}

void value_note_copy(struct valuer *valuer, struct cache_entry *entry,
                     const struct cache_offer *offer)
{
    if (offer->cause == CAUSE_UNKNOWN && entry->notes[NOTE_HEAT] == 0) {
        entry->notes[NOTE_HEAT] = MAX(entry->requests, 1);
        entry->notes[NOTE_REGRET] = valuer->budget->regret;
        entry->last_request = entry->requests ? entry->last_request : offer->time;
    }
    if (entry->unread)
        entry->notes[NOTE_RANK] = promise(valuer, entry, offer);
}

/* To resist a scan is to lack all that LRU holds, so that stake is the whole store. */
bool value_is_trusted(const struct valuer *valuer, const struct cache_entry *entry)
{
    if (entry && is_spent(entry))
        return !entry->shadowed || budget_trusts(valuer->budget, 1, entry->size);
    return budget_trusts(valuer->budget, STAKE, entry && entry->shadowed ? entry->size : 0);
}

double value_rank(const struct valuer *valuer, const struct cache_entry *entry)
{
    if (is_spent(entry))
        return entry->notes[NOTE_RANK];
    double heat = heat_of(valuer, entry->file, plain_heat(valuer, entry));
    double rank = rank_of(valuer, heat, entry->size, entry->notes[NOTE_REGRET]);
    return entry->unread ? fmax(rank, entry->notes[NOTE_RANK]) : rank;
}

static bool yields_to_scan(const struct valuer *valuer, const struct cache_entry *victim)
{
    if (is_spent(victim))
        return true;
    if (victim->unread && victim->cause == CAUSE_WALK)
        return false;
    return cache_now(valuer->cache) - victim->last_request > HOT_SECONDS ||
           value_local_heat(valuer, victim) < HOT;
}

static double claim_of(const struct valuer *valuer, const struct cache_entry *entry,
                       const struct cache_offer *offer)
{
    if (offer->cause != CAUSE_READ || !entry)
        return promise(valuer, entry, offer) - GUESS_MARGIN;
    double heat = heat_of(valuer, entry->file, plain_heat(valuer, entry));
    return rank_of(valuer, heat, offer->size, valuer->budget->regret) + READ_BONUS;
}

bool value_beats(const struct valuer *valuer, const struct cache_entry *entry,
                 const struct cache_offer *offer, const struct cache_entry *const *victims,
                 size_t victim_count)
{
    if (!victim_count)
        return true;
    /* Ranks that are not trusted to choose a victim do not defend one either. */
    if (offer->chance > 0 && offer->cause != CAUSE_WALK && !value_is_trusted(valuer, NULL))
        return true;
    const struct cache_entry *dearest = victims[victim_count - 1];
    if (offer->cause == CAUSE_READ && entry && is_spent(entry))
        return is_spent(dearest);
    if (offer->cause != CAUSE_WALK)
        return claim_of(valuer, entry, offer) > dearest->rank;
    for (size_t i = 0; i < victim_count; i++)
        if (!yields_to_scan(valuer, victims[i]))
            return false;
    return true;
}
