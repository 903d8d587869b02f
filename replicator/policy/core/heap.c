#include "replicator/policy/core/heap.h"

enum {
    CHILDREN = 4
};

/* A slot has its own copy of the key, so that comparing two costs no visit to their entries. The
 * copy may be lower than the entry's: a key that rises, as it does at every hit, is left alone
 * until it comes to the top. */
struct slot {
    double rank;
    uint32_t touched;
    struct cache_entry *entry;
};

static struct slot slot_for(struct cache_entry *entry)
{
    return (struct slot){entry->rank, entry->touched, entry};
}

/* The counter of touches wraps, so compare by difference. */
static bool goes_before(struct slot a, struct slot b)
{
    return a.rank != b.rank ? a.rank < b.rank : (int32_t)(a.touched - b.touched) < 0;
}

static struct slot at(const GArray *heap, size_t index)
{
    return g_array_index(heap, struct slot, index);
}

static void put(GArray *heap, size_t index, struct slot slot)
{
    g_array_index(heap, struct slot, index) = slot;
    slot.entry->position = (uint32_t)index + 1;
}

static void sift_up(GArray *heap, size_t index, struct slot slot)
{
    for (size_t parent; index > 0; index = parent) {
        parent = (index - 1) / CHILDREN;
        if (!goes_before(slot, at(heap, parent)))
            break;
        put(heap, index, at(heap, parent));
    }
    put(heap, index, slot);
}

static void sift_down(GArray *heap, size_t index, struct slot slot)
{
    for (size_t least; (least = CHILDREN * index + 1) < heap->len; index = least) {
        size_t end = MIN(least + CHILDREN, heap->len);
        for (size_t child = least + 1; child < end; child++)
            if (goes_before(at(heap, child), at(heap, least)))
                least = child;
        if (!goes_before(at(heap, least), slot))
            break;
        put(heap, index, at(heap, least));
    }
    put(heap, index, slot);
}

GArray *heap_new(void)
{
    return g_array_new(false, false, sizeof(struct slot));
}

void heap_push(GArray *heap, struct cache_entry *entry)
{
    g_array_set_size(heap, heap->len + 1);
    sift_up(heap, heap->len - 1, slot_for(entry));
}

struct cache_entry *heap_first(GArray *heap)
{
    while (goes_before(at(heap, 0), slot_for(at(heap, 0).entry)))
        sift_down(heap, 0, slot_for(at(heap, 0).entry));
    return at(heap, 0).entry;
}

void heap_remove(GArray *heap, struct cache_entry *entry)
{
    if (!entry->position)
        return;
    size_t index = entry->position - 1;
    struct slot last = at(heap, heap->len - 1);
    g_array_set_size(heap, heap->len - 1);
    if (index < heap->len)
        (goes_before(last, at(heap, index)) ? sift_up : sift_down)(heap, index, last);
    entry->position = 0;
}

void heap_reorder(GArray *heap, struct cache_entry *entry)
{
    if (entry->position && goes_before(slot_for(entry), at(heap, entry->position - 1)))
        sift_up(heap, entry->position - 1, slot_for(entry));
}
