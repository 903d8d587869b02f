#include "replicator/demand/history/timeline.h"

/* One node's requests. */
struct strand {
    struct mark end;
    GArray *accesses;
    unsigned next;
};

struct timeline {
    struct history *history;
    struct marks cursor;
    GByteArray *buffer;
    unsigned damaged;
    unsigned count;
    struct strand strands[];
};

/* Leaves the strand empty at its end. */
static void refill(struct timeline *timeline, struct strand *strand)
{
    const struct marks until = {1, {strand->end}};
    struct batch batch;
    strand->next = 0;
    g_array_set_size(strand->accesses, 0);
    while (strand->accesses->len == 0 &&
           history_next(timeline->history, &timeline->cursor, &until, timeline->buffer, &batch))
        timeline->damaged += !accesses_decode(batch.bytes, strand->accesses);
}

struct timeline *timeline_new(struct history *history, const struct marks *until)
{
    struct timeline *timeline = g_malloc0(sizeof *timeline + until->count * sizeof(struct strand));
    timeline->history = history;
    timeline->buffer = g_byte_array_new();
    timeline->count = until->count;
    for (unsigned i = 0; i < until->count; i++) {
        timeline->strands[i] =
            (struct strand){until->list[i], g_array_new(false, false, sizeof(struct access)), 0};
        refill(timeline, &timeline->strands[i]);
    }
    return timeline;
}

void timeline_free(struct timeline *timeline)
{
    for (unsigned i = 0; i < timeline->count; i++)
        g_array_unref(timeline->strands[i].accesses);
    g_byte_array_unref(timeline->buffer);
    g_free(timeline);
}

static const struct access *head_of(const struct strand *strand)
{
    return &g_array_index(strand->accesses, struct access, strand->next);
}

bool timeline_next(struct timeline *timeline, uint32_t *node, struct access *access)
{
    struct strand *first = NULL;
    for (struct strand *each = timeline->strands; each < timeline->strands + timeline->count;
         each++)
        if (each->accesses->len > 0 && (!first || head_of(each)->time < head_of(first)->time))
            first = each;
    if (!first)
        return false;
    *node = first->end.node;
    *access = *head_of(first);
    if (++first->next == first->accesses->len)
        refill(timeline, first);
    return true;
}

unsigned timeline_damaged(const struct timeline *timeline)
{
    return timeline->damaged;
}
