/* The copies that may be evicted, as a heap: the lowest rank first, then the least recently
 * touched. An entry's `position` is its index plus one, or 0 while it is not in the heap. */
#pragma once

#include "replicator/policy/core/cache.h"

/* Free it with g_array_unref. Its `len` is the number of entries. */
GArray *heap_new(void);

void heap_push(GArray *heap, struct cache_entry *entry);

/* The heap must not be empty. */
struct cache_entry *heap_first(GArray *heap);

/* Each does nothing to an entry that is not in the heap. */
void heap_remove(GArray *heap, struct cache_entry *entry);
void heap_reorder(GArray *heap, struct cache_entry *entry);
