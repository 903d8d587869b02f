/* The copies that may be evicted, as a binary heap: the lowest rank first, then the least recently
 * touched. An entry's `position` is its index plus one, or 0 while it is not in the heap. */
#pragma once

#include "replicator/policy/cache.h"

void heap_push(GPtrArray *heap, struct cache_entry *entry);

/* Each does nothing to an entry that is not in the heap. */
void heap_remove(GPtrArray *heap, struct cache_entry *entry);
void heap_reorder(GPtrArray *heap, struct cache_entry *entry);
