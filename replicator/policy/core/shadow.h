/* Plain LRU, run on paper beside a cache, and the bound that it sets on that cache.
 *
 * A cache can fall behind LRU in two ways only: a file is read that LRU holds and the cache lacks,
 * or the cache fetches a copy that is never read. So it keeps, in misses and in bytes alike,
 *
 *     spent + lacking <= (1 + allowance) * spent by LRU + one store
 *
 * where `lacking` counts the files that LRU holds and the cache does not, as if each were read
 * next. A read of such a file only moves it from one term to the other, and a read that both miss
 * adds no more to the left than to the right. Only a choice can break the bound: to decline a file
 * or evict one that LRU holds, or to fetch ahead. Each asks shadow_affords() first. There is always
 * a way that needs no such choice, since all that LRU holds fits in the store.
 *
 * One store is the room in bytes, and in misses the most files that LRU has held at once. The
 * shadow is a list through the cache's own entries, so it costs no lookup. */
#pragma once

#include "replicator/policy/core/cache.h"

struct traffic {
    double misses, bytes;
};

struct shadow {
    struct cache_entry *newest, *oldest;
    struct cache_entry *cursor; /* the search for the oldest held copy starts here */
    uint64_t room, used;
    uint64_t files, most_files;
    double allowance;
    struct traffic spent, spent_by_lru, lacking;
};

/* Each of these may push the oldest entries out. It then returns them, chained by `newer`. */

/* Counts a read, before the cache acts on it. */
struct cache_entry *shadow_read(struct shadow *shadow, struct cache_entry *entry, uint64_t size);

/* Makes the entry the newest, at that size. */
struct cache_entry *shadow_put(struct shadow *shadow, struct cache_entry *entry, uint64_t size);
struct cache_entry *shadow_set_room(struct shadow *shadow, uint64_t room);

void shadow_remove(struct shadow *shadow, struct cache_entry *entry);

/* Call it when `held` has changed. */
void shadow_note_held(struct shadow *shadow, const struct cache_entry *entry);

/* The copy that LRU would evict first, of those that are in a heap; or NULL. */
struct cache_entry *shadow_oldest_evictable(struct shadow *shadow);

/* Whether the bound would hold with `more` spent or lacking. */
bool shadow_affords(const struct shadow *shadow, struct traffic more);
