#include "tools/sim/engine/event_queue.h"

#include <math.h>
#include <stdint.h>

struct event_queue {
    GSequence *items;
    uint64_t added;
    double next;
};

struct item {
    double due;
    uint64_t serial;
    void *thing;
};

struct event_queue *event_queue_new(void)
{
    struct event_queue *event_queue = g_new(struct event_queue, 1);
    *event_queue = (struct event_queue){.items = g_sequence_new(g_free), .next = INFINITY};
    return event_queue;
}

void event_queue_free(struct event_queue *event_queue, GDestroyNotify discard)
{
    while (discard && !g_sequence_is_empty(event_queue->items))
        discard(event_queue_take(event_queue));
    g_sequence_free(event_queue->items);
    g_free(event_queue);
}

static int compare_items(const void *a, const void *b, void *unused G_GNUC_UNUSED)
{
    const struct item *first = a, *second = b;
    if (first->due != second->due)
        return first->due < second->due ? -1 : 1;
    return first->serial < second->serial ? -1 : 1;
}

void event_queue_add(struct event_queue *event_queue, double due, void *thing)
{
    struct item item = {due, event_queue->added++, thing};
    g_sequence_insert_sorted(event_queue->items, g_memdup2(&item, sizeof item), compare_items,
                             NULL);
    event_queue->next = MIN(event_queue->next, due);
}

double event_queue_next(const struct event_queue *event_queue)
{
    return event_queue->next;
}

void *event_queue_take(struct event_queue *event_queue)
{
    GSequenceIter *first = g_sequence_get_begin_iter(event_queue->items);
    GSequenceIter *second = g_sequence_iter_next(first);
    void *thing = ((struct item *)g_sequence_get(first))->thing;
    event_queue->next =
        g_sequence_iter_is_end(second) ? INFINITY : ((struct item *)g_sequence_get(second))->due;
    g_sequence_remove(first);
    return thing;
}
