/* The fetcher's one deciding thread: takes events, then gives out room in order of rank. */
#include "replicator/transfer/internal.h"

/* Background fetches that come in a burst wait this long for each other, to share a call. */
#define GATHER_TIME MILLISECOND

/* After this many events or files the scheduler looks up, so that a reader is not kept waiting. */
#define TURN_LIMIT 1024

#define EVERY UINT_MAX

static void end_all_fetches(struct fetcher *fetcher)
{
    fetcher->interrupted = true;
    GHashTableIter each;
    g_hash_table_iter_init(&each, fetcher->files);
    for (void *file; g_hash_table_iter_next(&each, NULL, &file);)
        file_queue_end(fetcher, file, EVERY, EVERY, -ECANCELED);
}

static void take_fetch(struct fetcher *fetcher, struct fetch *fetch)
{
    if (fetcher->interrupted) {
        fetch_finish(fetcher, fetch, -ECANCELED);
        return;
    }
    struct file_queue *file = file_queue_obtain(fetcher, fetch->inode);
    if (fetch->kind == FETCH_READ)
        readahead_plan(fetcher, file, fetch);
    file_queue_add(fetcher, file, fetch);
}

static void cancel_file(struct fetcher *fetcher, uint64_t inode)
{
    struct file_queue *file = g_hash_table_lookup(fetcher->files, &inode);
    if (file)
        file_queue_end(fetcher, file, 1U << FETCH_WHOLE | 1U << FETCH_AHEAD, EVERY, -ECANCELED);
}

static void handle_event(struct fetcher *fetcher, const struct event *event)
{
    switch (event->kind) {
    case EVENT_FETCH:
        take_fetch(fetcher, event->fetch);
        break;
    case EVENT_CANCEL:
        cancel_file(fetcher, event->inode);
        break;
    case EVENT_DELIVERED:
        peer_queue_take_deliveries(fetcher, event);
        break;
    case EVENT_CALL_ENDED:
        peer_queue_end_call(fetcher, event->call);
        break;
    case EVENT_INTERRUPT:
        end_all_fetches(fetcher);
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
        bool can_wait = event->kind == EVENT_FETCH && event->fetch->rank > RANK_SYNC;
        until = deadline_earlier(until, deadline_in(can_wait ? GATHER_TIME : 0));
        handle_event(fetcher, event);
    }
}

static struct file_queue *first_file(const GQueue *queue)
{
    return queue->head ? queue->head->data : NULL;
}

/* Files that have waited for a peer queue go before those that have just come, so big ones take
 * turns. */
static void serve_rank(struct fetcher *fetcher, const GPtrArray *peers, enum rank rank)
{
    for (unsigned i = 0; i < peers->len; i++) {
        struct peer_queue *peer = peers->pdata[i];
        GQueue *parked = &peer->parked[rank];
        for (unsigned left = parked->length;
             left > 0 && parked->head && peer_queue_has_room(fetcher, peer, rank); left--)
            file_queue_advance(fetcher, first_file(parked));
    }
    GQueue *runnable = &fetcher->runnable[rank];
    for (unsigned left = MIN(runnable->length, TURN_LIMIT); left > 0 && runnable->head; left--)
        file_queue_advance(fetcher, first_file(runnable));
}

static GPtrArray *list_peer_queues(struct fetcher *fetcher)
{
    GPtrArray *peers = g_ptr_array_new();
    GHashTableIter each;
    g_hash_table_iter_init(&each, fetcher->peers);
    for (void *peer; g_hash_table_iter_next(&each, NULL, &peer);)
        g_ptr_array_add(peers, peer);
    return peers;
}

static void dispatch_open_calls(struct fetcher *fetcher)
{
    GHashTableIter each;
    g_hash_table_iter_init(&each, fetcher->peers);
    for (void *peer; g_hash_table_iter_next(&each, NULL, &peer);)
        for (enum rank rank = 0; rank < RANK_COUNT; rank++)
            peer_queue_dispatch(fetcher, peer, rank);
}

static void take_turn(struct fetcher *fetcher)
{
    for (struct file_queue *file;
         (file = first_file(&fetcher->resting)) && file->due <= fetcher->now;)
        file_queue_wake(fetcher, file);
    for (struct file_queue *file; (file = first_file(&fetcher->idle)) && file->due <= fetcher->now;)
        g_hash_table_remove(fetcher->files, &file->inode);
    sources_follow_cluster(fetcher);
    g_autoptr(GPtrArray) peers = list_peer_queues(fetcher);
    for (enum rank rank = 0; rank < RANK_COUNT; rank++) {
        serve_rank(fetcher, peers, rank);
        if (rank == RANK_WAITED || rank == RANK_COUNT - 1)
            dispatch_open_calls(fetcher);
    }
    for (unsigned i = 0; i < peers->len; i++)
        peer_queue_keep_spare(fetcher, peers->pdata[i]);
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
