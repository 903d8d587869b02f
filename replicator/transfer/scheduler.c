/* The fetcher's one deciding thread: takes events, then gives out room in order of rank. */
#include "replicator/transfer/internal.h"

/* Background wants that come in a burst wait this long for each other, to share a call. */
#define GATHER_TIME MILLISECOND

/* After this many events or files the scheduler looks up, so that a reader is not kept waiting. */
#define TURN_LIMIT 1024

#define EVERY UINT_MAX

static void end_all_needs(struct fetcher *fetcher)
{
    fetcher->interrupted = true;
    GHashTableIter each;
    g_hash_table_iter_init(&each, fetcher->files);
    for (void *file; g_hash_table_iter_next(&each, NULL, &file);)
        file_end_needs(fetcher, file, EVERY, EVERY, -ECANCELED);
}

static void take_need(struct fetcher *fetcher, struct need *need)
{
    if (fetcher->interrupted) {
        need_finish(fetcher, need, -ECANCELED);
        return;
    }
    struct file *file = file_obtain(fetcher, need->inode);
    if (need->kind == NEED_READ)
        reader_look_ahead(fetcher, file, need);
    file_add_need(fetcher, file, need);
}

static void cancel_file(struct fetcher *fetcher, uint64_t inode)
{
    struct file *file = g_hash_table_lookup(fetcher->files, &inode);
    if (file)
        file_end_needs(fetcher, file, 1U << NEED_WHOLE | 1U << NEED_AHEAD, EVERY, -ECANCELED);
}

static void handle_event(struct fetcher *fetcher, const struct event *event)
{
    switch (event->kind) {
    case EVENT_NEED:
        take_need(fetcher, event->need);
        break;
    case EVENT_CANCEL:
        cancel_file(fetcher, event->inode);
        break;
    case EVENT_DELIVERED:
        lane_take_deliveries(fetcher, event);
        break;
    case EVENT_CALL_ENDED:
        lane_end_call(fetcher, event->call);
        break;
    case EVENT_INTERRUPT:
        end_all_needs(fetcher);
        break;
    case EVENT_STOP:
        fetcher->stopping = true;
        break;
    }
}

/* Handles the events that come before `until`, but returns as soon as one of them is pressing. */
static void take_events(struct fetcher *fetcher, struct deadline until)
{
    for (unsigned count = 0; count < TURN_LIMIT; count++) {
        int64_t microseconds = MIN(deadline_left(until), 60 * SECOND) / 1000;
        g_autofree struct event *event = g_async_queue_timeout_pop(fetcher->inbox, microseconds);
        fetcher->now = clock_now();
        if (!event)
            return;
        bool can_wait = event->kind == EVENT_NEED && event->need->rank > RANK_SYNC;
        until = deadline_earlier(until, deadline_in(can_wait ? GATHER_TIME : 0));
        handle_event(fetcher, event);
    }
}

static struct file *first_file(const GQueue *queue)
{
    return queue->head ? queue->head->data : NULL;
}

/* Files that have waited for a lane go before those that have just come, so big ones take turns. */
static void serve_rank(struct fetcher *fetcher, const GPtrArray *lanes, enum rank rank)
{
    for (unsigned i = 0; i < lanes->len; i++) {
        struct lane *lane = lanes->pdata[i];
        GQueue *parked = &lane->parked[rank];
        for (unsigned left = parked->length;
             left > 0 && parked->head && lane_has_room(fetcher, lane, rank); left--)
            file_advance(fetcher, first_file(parked));
    }
    GQueue *runnable = &fetcher->runnable[rank];
    for (unsigned left = MIN(runnable->length, TURN_LIMIT); left > 0 && runnable->head; left--)
        file_advance(fetcher, first_file(runnable));
}

static GPtrArray *list_lanes(struct fetcher *fetcher)
{
    GPtrArray *lanes = g_ptr_array_new();
    GHashTableIter each;
    g_hash_table_iter_init(&each, fetcher->lanes);
    for (void *lane; g_hash_table_iter_next(&each, NULL, &lane);)
        g_ptr_array_add(lanes, lane);
    return lanes;
}

static void dispatch_open_calls(struct fetcher *fetcher)
{
    GHashTableIter each;
    g_hash_table_iter_init(&each, fetcher->lanes);
    for (void *lane; g_hash_table_iter_next(&each, NULL, &lane);)
        for (enum rank rank = 0; rank < RANK_COUNT; rank++)
            lane_dispatch(fetcher, lane, rank);
}

static void take_turn(struct fetcher *fetcher)
{
    for (struct file *file; (file = first_file(&fetcher->resting)) && file->due <= fetcher->now;)
        file_wake(fetcher, file);
    for (struct file *file; (file = first_file(&fetcher->idle)) && file->due <= fetcher->now;)
        g_hash_table_remove(fetcher->files, &file->inode);
    roster_refresh(fetcher);
    g_autoptr(GPtrArray) lanes = list_lanes(fetcher);
    for (enum rank rank = 0; rank < RANK_COUNT; rank++) {
        serve_rank(fetcher, lanes, rank);
        if (rank == RANK_WAITED || rank == RANK_COUNT - 1)
            dispatch_open_calls(fetcher);
    }
    for (unsigned i = 0; i < lanes->len; i++)
        lane_keep_spare(fetcher, lanes->pdata[i]);
}

static struct deadline next_turn(struct fetcher *fetcher)
{
    struct deadline next = DEADLINE_NEVER;
    for (enum rank rank = 0; rank < RANK_COUNT; rank++)
        if (fetcher->runnable[rank].head)
            next.at = fetcher->now;
    if (fetcher->resting.head)
        next.at = MIN(next.at, first_file(&fetcher->resting)->due);
    if (fetcher->idle.head)
        next.at = MIN(next.at, first_file(&fetcher->idle)->due);
    /* At least every second meanwhile, in case the limit has been raised. */
    if (fetcher->paid_until > fetcher->now)
        next.at = MIN(next.at, MIN(fetcher->paid_until, fetcher->now + SECOND));
    return next;
}

void *scheduler_run(void *context)
{
    struct fetcher *fetcher = context;
    while (!fetcher->stopping || fetcher->calls > 0 || g_async_queue_length(fetcher->inbox) > 0) {
        take_events(fetcher, next_turn(fetcher));
        take_turn(fetcher);
    }
    return NULL;
}
