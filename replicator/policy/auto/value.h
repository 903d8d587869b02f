/* What a copy is worth to `auto`.
 *
 * A file's heat is its requests here plus a part of everyone's, each fading with time. A hit saves
 * its bytes and a miss, which has a price in bytes (budget.h), so its value for the room that it
 * takes is
 *
 *     heat * (1 + 2 * price / size)
 *
 * where a kept copy counts double, as it may be read many times, and a tiny file counts as a 50th
 * of the mean miss. At a price of 0 that saves the most bytes, and at a high one the most misses. A
 * rank is its logarithm, to which the passing half-lives are added, so that fading reorders
 * nothing.
 *
 * Counting favours the past. When demand moves on, LRU starts to hit where this cache misses, and
 * that regret ages every copy just as time does. A scan causes none, as LRU misses there too. If
 * the losses go on, ranks are no longer trusted, and the cache evicts in LRU's order. */
#pragma once

#include "replicator/policy/auto/budget.h"

struct valuer {
    const struct cache *cache;
    const struct budget *budget;
    const struct half_life *half_life;
    uint64_t spent_count;
    unsigned haste; /* reads of a scan that are yet to be taken for ordinary ones */
};

/* A copy that is `spent`, read in passing by a scan, goes before all others unless read again. */
void value_note_request(struct valuer *valuer, struct cache_entry *entry,
                        const struct policy_request *request, bool spent);
void value_note_copy(struct valuer *valuer, struct cache_entry *entry,
                     const struct cache_offer *offer);

/* For a miss that LRU would not have had. */
void value_note_regret(struct valuer *valuer, const struct cache_entry *entry);

void value_spend(struct valuer *valuer, struct cache_entry *entry);

/* Whether the record against LRU allows the file to be let go on its value alone. */
bool value_is_trusted(const struct valuer *valuer, const struct cache_entry *entry);

double value_rank(const struct valuer *valuer, const struct cache_entry *entry);

/* Of its requests at this node. Here and below, `entry` may be NULL if nothing is known. */
double value_local_heat(const struct valuer *valuer, const struct cache_entry *entry);

/* Whether an offer is worth its victims, which come in rising order of rank. */
bool value_beats(const struct valuer *valuer, const struct cache_entry *entry,
                 const struct cache_offer *offer, const struct cache_entry *const *victims,
                 size_t victim_count);
