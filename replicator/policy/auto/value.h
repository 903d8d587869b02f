/* What a copy is worth to `auto`.
 *
 * A file's heat is its requests here plus a part of everyone's, each fading with time. Its value is
 * heat over a root of its size, since a small file saves a miss for less room. A rank is the
 * logarithm of that, to which the passing half-lives are added, so that fading reorders nothing.
 *
 * Counting favours the past. When demand moves on, LRU starts to hit where this cache misses, and
 * that regret ages every copy just as time does. A scan causes none, as LRU misses there too. */
#pragma once

#include "replicator/policy/auto/budget.h"

struct valuer {
    const struct cache *cache;
    const struct budget *budget;
    double size_weight;
    uint64_t spent_count;
};

/* A copy that is `spent`, read in passing by a scan, goes before all others unless read again. */
void value_note_request(struct valuer *valuer, struct cache_entry *entry,
                        const struct policy_request *request, bool spent);
void value_note_copy(struct valuer *valuer, struct cache_entry *entry,
                     const struct cache_offer *offer);
void value_spend(struct valuer *valuer, struct cache_entry *entry);

double value_rank(const struct valuer *valuer, const struct cache_entry *entry);

/* `entry` may be NULL if nothing is known of the file. */
bool value_beats(const struct valuer *valuer, const struct cache_entry *entry,
                 const struct cache_offer *offer, const struct cache_entry *victim);
