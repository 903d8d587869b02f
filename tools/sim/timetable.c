#include "tools/sim/timetable.h"

#include <math.h>
#include <stdint.h>

struct timetable {
    GSequence *items;
    uint64_t added;
    double next;
};

struct item {
    double due;
    uint64_t serial;
    void *thing;
};

struct timetable *timetable_new(void)
{
    struct timetable *timetable = g_new(struct timetable, 1);
    *timetable = (struct timetable){.items = g_sequence_new(g_free), .next = INFINITY};
    return timetable;
}

void timetable_free(struct timetable *timetable, GDestroyNotify discard)
{
    while (discard && !g_sequence_is_empty(timetable->items))
        discard(timetable_take(timetable));
    g_sequence_free(timetable->items);
    g_free(timetable);
}

static int compare_items(const void *a, const void *b, void *unused G_GNUC_UNUSED)
{
    const struct item *first = a, *second = b;
    if (first->due != second->due)
        return first->due < second->due ? -1 : 1;
    return first->serial < second->serial ? -1 : 1;
}

void timetable_add(struct timetable *timetable, double due, void *thing)
{
    struct item item = {due, timetable->added++, thing};
    g_sequence_insert_sorted(timetable->items, g_memdup2(&item, sizeof item), compare_items, NULL);
    timetable->next = MIN(timetable->next, due);
}

double timetable_next(const struct timetable *timetable)
{
    return timetable->next;
}

void *timetable_take(struct timetable *timetable)
{
    GSequenceIter *first = g_sequence_get_begin_iter(timetable->items);
    GSequenceIter *second = g_sequence_iter_next(first);
    void *thing = ((struct item *)g_sequence_get(first))->thing;
    timetable->next =
        g_sequence_iter_is_end(second) ? INFINITY : ((struct item *)g_sequence_get(second))->due;
    g_sequence_remove(first);
    return thing;
}
