#include "replicator/policy/auto/value.h"

#include <math.h>

#define SHARED_WEIGHT 1
#define HOT 1.5           /* heat that takes more than one request */
#define HOT_SECONDS 600.0 /* after which an idle copy may yield to a scan's fetch-ahead */
#define SMALL_SIZE 256    /* below which a file is no cheaper to keep */
#define SPENT_RANK (-1e9)

enum {
    NOTE_HEAT,   /* of this node's requests, as of the last */
    NOTE_REGRET, /* when it was last requested or fetched */
    NOTE_RANK,   /* if unread, the rank that it was promised; if spent, its rank; else 0 */
};

static bool is_spent(const struct cache_entry *entry)
{
    return entry->notes[NOTE_RANK] <= SPENT_RANK;
}

static double local_heat(const struct cache_entry *entry, double now)
{
    if (!entry || entry->notes[NOTE_HEAT] == 0)
        return 0;
    return entry->notes[NOTE_HEAT] * exp2(fmin(entry->last_request - now, 0) / KNOWLEDGE_HALF_LIFE);
}

double value_local_heat(const struct valuer *valuer, const struct cache_entry *entry)
{
    return entry ? local_heat(entry, cache_now(valuer->cache)) *
                       exp2(entry->notes[NOTE_REGRET] - valuer->budget->regret)
                 : 0;
}

/* Reads of a file that is often rewritten are less likely to find the copy current. */
static double heat_of(const struct valuer *valuer, uint64_t file, double local)
{
    struct knowledge_file known;
    if (!knowledge_find(cache_setup(valuer->cache)->knowledge, file, cache_now(valuer->cache),
                        &known))
        return local;
    double heat = local + SHARED_WEIGHT * known.reads;
    return heat > 0 ? heat * heat / (heat + fmax(known.writes - 1, 0)) : 0;
}

static double rank_of(const struct valuer *valuer, double heat, uint64_t size, double regret)
{
    return log2((heat + 1e-3) *
                (1 + valuer->budget->keeping_price * 2 / ((double)size + SMALL_SIZE))) +
           regret + cache_now(valuer->cache) / KNOWLEDGE_HALF_LIFE;
}

/* The latest goes first: a loop over more than fits then keeps a part, where LRU keeps nothing. */
void value_spend(struct valuer *valuer, struct cache_entry *entry)
{
    entry->notes[NOTE_RANK] = SPENT_RANK - (double)valuer->spent_count++;
}

void value_note_request(struct valuer *valuer, struct cache_entry *entry,
                        const struct policy_request *request, bool spent)
{
    double faded =
        local_heat(entry, request->time) * exp2(entry->notes[NOTE_REGRET] - valuer->budget->regret);
    double added = request->write ? 0.5 : spent ? 0.25 : MAX(request->count, 1);
    entry->notes[NOTE_HEAT] = request->write ? fmax(faded, added) : faded + added;
    entry->notes[NOTE_REGRET] = valuer->budget->regret;
    entry->notes[NOTE_RANK] = 0;
    if (spent && faded < HOT)
        value_spend(valuer, entry);
}

/* The rank that a copy which nobody here has asked for would come with. */
static double promise(const struct valuer *valuer, const struct cache_entry *entry,
                      const struct cache_offer *offer)
{
    double regret = valuer->budget->regret;
    if (offer->cause == CAUSE_WALK || offer->cause == CAUSE_WARM || offer->cause == CAUSE_HOPS)
        return rank_of(valuer, 2 * HOT, 0, regret);
    double local = local_heat(entry, cache_now(valuer->cache));
    local *= entry ? exp2(entry->notes[NOTE_REGRET] - regret) : 1;
    double heat = heat_of(valuer, offer->file, local);
    if (offer->cause == CAUSE_SUCCESSOR)
        heat += 4 * offer->chance;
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

double value_rank(const struct valuer *valuer, const struct cache_entry *entry)
{
    if (is_spent(entry))
        return entry->notes[NOTE_RANK];
    double heat = heat_of(valuer, entry->file, local_heat(entry, cache_now(valuer->cache)));
    double rank = rank_of(valuer, heat, entry->size, entry->notes[NOTE_REGRET]);
    return entry->unread ? fmax(rank, entry->notes[NOTE_RANK]) : rank;
}

static bool yields_to_scan(const struct valuer *valuer, const struct cache_entry *victim)
{
    double now = cache_now(valuer->cache);
    if (is_spent(victim))
        return true;
    if (victim->unread && victim->cause == CAUSE_WALK)
        return false;
    return now - victim->last_request > HOT_SECONDS ||
           local_heat(victim, now) * exp2(victim->notes[NOTE_REGRET] - valuer->budget->regret) <
               HOT;
}

/* A file that was just read tends to be read again soon, more than its count would say. */
static double claim_of(const struct valuer *valuer, const struct cache_entry *entry,
                       const struct cache_offer *offer)
{
    if (offer->cause != CAUSE_READ || !entry)
        return promise(valuer, entry, offer) - 0.5;
    double heat = heat_of(valuer, entry->file, local_heat(entry, cache_now(valuer->cache)));
    return rank_of(valuer, heat, offer->size, valuer->budget->regret) + 1.5;
}

bool value_beats(const struct valuer *valuer, const struct cache_entry *entry,
                 const struct cache_offer *offer, const struct cache_entry *const *victims,
                 size_t victim_count)
{
    if (!victim_count)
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
