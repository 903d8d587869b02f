#include "replicator/policy/heap.h"

/* The counter of touches wraps, so compare by difference. */
static bool goes_before(const struct cache_entry *a, const struct cache_entry *b)
{
    return a->rank != b->rank ? a->rank < b->rank : (int32_t)(a->touched - b->touched) < 0;
}

static struct cache_entry *at(const GPtrArray *heap, size_t position)
{
    return heap->pdata[position - 1];
}

static void put(GPtrArray *heap, size_t position, struct cache_entry *entry)
{
    heap->pdata[position - 1] = entry;
    entry->position = (uint32_t)position;
}

void heap_reorder(GPtrArray *heap, struct cache_entry *entry)
{
    size_t position = entry->position;
    if (!position)
        return;
    for (; position > 1 && goes_before(entry, at(heap, position / 2)); position /= 2)
        put(heap, position, at(heap, position / 2));
    for (size_t child; (child = 2 * position) <= heap->len; position = child) {
        if (child < heap->len && goes_before(at(heap, child + 1), at(heap, child)))
            child++;
        if (!goes_before(at(heap, child), entry))
            break;
        put(heap, position, at(heap, child));
    }
    put(heap, position, entry);
}

void heap_push(GPtrArray *heap, struct cache_entry *entry)
{
    g_ptr_array_add(heap, entry);
    entry->position = heap->len;
    heap_reorder(heap, entry);
}

void heap_remove(GPtrArray *heap, struct cache_entry *entry)
{
    if (!entry->position)
        return;
    struct cache_entry *last = g_ptr_array_steal_index_fast(heap, heap->len - 1);
    if (last != entry) {
        put(heap, entry->position, last);
        heap_reorder(heap, last);
    }
    entry->position = 0;
}
