/* The fetcher as other threads see it, and its start and stop. */
#include "common/id_table.h"
#include "common/net/cancellation.h"
#include "common/thread/lock.h"
#include "metadata/mount_calls.h"
#include "replicator/transfer/internal.h"
#include "replicator/transfer/transfer.h"

struct busy {
    uint64_t inode;
    int count;
    uint64_t received;
};

void fetcher_post(struct fetcher *fetcher, struct event event)
{
    g_async_queue_push(fetcher->inbox, g_memdup2(&event, sizeof event));
}

struct fetch *fetch_new(enum fetch_kind kind, enum rank rank, uint64_t inode,
                        const struct version *version)
{
    struct fetch *fetch = g_new(struct fetch, 1);
    *fetch = (struct fetch){.kind = kind, .rank = rank, .inode = inode, .version = *version};
    return fetch;
}

static void post_fetch(struct fetcher *fetcher, struct fetch *fetch)
{
    fetcher_count_busy(fetcher, fetch->inode, 1);
    fetcher_post(fetcher, (struct event){.kind = EVENT_FETCH, .fetch = fetch});
}

struct completion *fetcher_submit(struct fetcher *fetcher, struct fetch *fetch)
{
    struct completion *completion = completion_new();
    fetch->completion = g_atomic_rc_box_acquire(completion);
    post_fetch(fetcher, fetch);
    return completion;
}

enum urgency urgency_of(enum rank rank)
{
    return rank <= RANK_AHEAD ? URGENCY_READER : URGENCY_SYNC + (rank - RANK_SYNC);
}

void fetcher_want(struct fetcher *fetcher, uint64_t inode, const struct version *version,
                  enum urgency urgency, fetch_callback *done, void *context)
{
    G_STATIC_ASSERT(RANK_COUNT - RANK_AHEAD == URGENCY_COUNT);
    struct fetch *fetch = fetch_new(FETCH_WHOLE, RANK_AHEAD + urgency, inode, version);
    fetch->end = block_count(version->size);
    fetch->done = done;
    fetch->context = context;
    post_fetch(fetcher, fetch);
}

void fetcher_cancel(struct fetcher *fetcher, uint64_t inode)
{
    fetcher_post(fetcher, (struct event){.kind = EVENT_CANCEL, .inode = inode});
}

void fetcher_count_busy(struct fetcher *fetcher, uint64_t inode, int change)
{
    hold_mutex(&fetcher->mutex);
    struct busy *busy = g_hash_table_lookup(fetcher->busy, &inode);
    if (!busy) {
        busy = g_memdup2(&(struct busy){.inode = inode}, sizeof *busy);
        g_hash_table_add(fetcher->busy, busy);
    }
    busy->count += change;
    g_assert(busy->count >= 0);
    if (busy->count == 0)
        g_hash_table_remove(fetcher->busy, &inode);
}

bool fetcher_is_busy(struct fetcher *fetcher, uint64_t inode)
{
    hold_mutex(&fetcher->mutex);
    return g_hash_table_contains(fetcher->busy, &inode);
}

void fetcher_count_received(struct fetcher *fetcher, uint64_t inode, uint64_t bytes)
{
    hold_mutex(&fetcher->mutex);
    struct busy *busy = g_hash_table_lookup(fetcher->busy, &inode);
    if (busy)
        busy->received += bytes;
}

uint64_t fetcher_received(struct fetcher *fetcher, uint64_t inode)
{
    hold_mutex(&fetcher->mutex);
    const struct busy *busy = g_hash_table_lookup(fetcher->busy, &inode);
    return busy ? busy->received : 0;
}

size_t fetcher_backlog(struct fetcher *fetcher)
{
    hold_mutex(&fetcher->mutex);
    return g_hash_table_size(fetcher->busy);
}

static struct link_measure *measure_of(struct fetcher *fetcher, uint32_t node)
{
    struct link_measure *measure = g_hash_table_lookup(fetcher->measures, GUINT_TO_POINTER(node));
    if (!measure) {
        measure = g_new0(struct link_measure, 1);
        g_hash_table_insert(fetcher->measures, GUINT_TO_POINTER(node), measure);
    }
    return measure;
}

struct link_measure fetcher_link(struct fetcher *fetcher, uint32_t node)
{
    hold_mutex(&fetcher->mutex);
    return *measure_of(fetcher, node);
}

void fetcher_count_traffic(struct fetcher *fetcher, uint32_t node, struct link_measure more)
{
    hold_mutex(&fetcher->mutex);
    struct link_measure *measure = measure_of(fetcher, node);
    measure->bytes_received += more.bytes_received;
    measure->bytes_sent += more.bytes_sent;
    measure->requests += more.requests;
}

void fetcher_publish_link(struct fetcher *fetcher, uint32_t node, const struct link_estimate *link)
{
    hold_mutex(&fetcher->mutex);
    struct link_measure *measure = measure_of(fetcher, node);
    measure->round_trip = (double)link->round_trip / SECOND;
    measure->throughput = link->wire_rate;
}

void fetcher_set_hooks(struct fetcher *fetcher, const struct fetch_hooks *hooks)
{
    hold_exclusive(&fetcher->hooks_lock);
    fetcher->hooks = hooks ? *hooks : (struct fetch_hooks){0};
}

int fetcher_make_room(struct fetcher *fetcher, uint64_t inode, uint64_t bytes, enum urgency urgency)
{
    hold_shared(&fetcher->hooks_lock);
    const struct fetch_hooks *hooks = &fetcher->hooks;
    if (!hooks->make_room)
        return -ENOSPC;
    return hooks->make_room(hooks->context, inode, bytes, urgency);
}

void fetcher_announce(struct fetcher *fetcher, const struct arrival *arrival)
{
    hold_shared(&fetcher->hooks_lock);
    if (fetcher->hooks.arrived)
        fetcher->hooks.arrived(fetcher->hooks.context, arrival);
}

void fetcher_order_sources(struct fetcher *fetcher, uint32_t *holders, size_t count)
{
    hold_shared(&fetcher->hooks_lock);
    if (fetcher->hooks.order_sources)
        fetcher->hooks.order_sources(fetcher->hooks.context, holders, count);
}

static void report_transfers(void *context, struct report *report)
{
    struct fetcher *fetcher = context;
    struct link_measure total = {0};
    mutex_lock(&fetcher->mutex);
    GHashTableIter each;
    g_hash_table_iter_init(&each, fetcher->measures);
    for (void *value; g_hash_table_iter_next(&each, NULL, &value);) {
        const struct link_measure *measure = value;
        total.bytes_received += measure->bytes_received;
        total.bytes_sent += measure->bytes_sent;
        total.requests += measure->requests;
    }
    mutex_unlock(&fetcher->mutex);
    report_metric(report, "transfer_received_bytes_total", "File data received from peers",
                  (double)total.bytes_received);
    report_metric(report, "transfer_sent_bytes_total", "File data sent to peers",
                  (double)total.bytes_sent);
    report_metric(report, "transfer_requests_total", "Requests made to peers for file data",
                  (double)total.requests);
    report_metric(report, "transfer_backlog_files", "Files that are wanted or on their way",
                  (double)fetcher_backlog(fetcher));
}

int transfer_start(struct node *node, G_GNUC_UNUSED struct error *error)
{
    struct fetcher *fetcher = g_new0(struct fetcher, 1);
    fetcher->node = node;
    fetcher->cluster = peers_view(node);
    fetcher->inbox = g_async_queue_new_full(g_free);
    fetcher->cancellation = cancellation_new();
    rwlock_init(&fetcher->hooks_lock);
    mutex_init(&fetcher->mutex);
    fetcher->busy = id_table_new(g_free);
    fetcher->measures = g_hash_table_new_full(NULL, NULL, NULL, g_free);
    fetcher->files = g_hash_table_new_full(id_table_hash, g_int64_equal, NULL, file_queue_free);
    fetcher->peers = g_hash_table_new_full(id_table_hash, g_int64_equal, NULL, g_free);
    /* No limit here: each peer queue has its own, so that a silent peer cannot use up the
     * threads. */
    fetcher->callers = g_thread_pool_new(call_run, fetcher, -1, false, NULL);
    g_thread_pool_set_max_unused_threads(16);
    fetcher->scheduler = g_thread_new("scheduler", scheduler_run, fetcher);

    http_server_route(node->server, &(struct http_route){.path = BLOCKS_PATH,
                                                         .body_limit = REQUEST_SIZE_LIMIT,
                                                         .handle = serve_blocks,
                                                         .context = fetcher});
    control_server_add(node->control, MOUNT_FETCH, handle_fetch, fetcher);
    reporters_add(node->reporters, report_transfers, fetcher);
    node->fetcher = fetcher;
    return 0;
}

void transfer_interrupt(struct node *node)
{
    fetcher_post(node->fetcher, (struct event){.kind = EVENT_INTERRUPT});
    cancellation_trigger(node->fetcher->cancellation);
}

void transfer_stop(struct node *node)
{
    struct fetcher *fetcher = node->fetcher;
    transfer_interrupt(node);
    fetcher_post(fetcher, (struct event){.kind = EVENT_STOP});
    g_thread_join(fetcher->scheduler);
    g_thread_pool_free(fetcher->callers, false, true);
    g_hash_table_unref(fetcher->files);
    g_hash_table_unref(fetcher->peers);
    g_hash_table_unref(fetcher->measures);
    g_hash_table_unref(fetcher->busy);
    cluster_view_unref(fetcher->cluster);
    mutex_clear(&fetcher->mutex);
    rwlock_clear(&fetcher->hooks_lock);
    cancellation_free(fetcher->cancellation);
    g_async_queue_unref(fetcher->inbox);
    g_clear_pointer(&node->fetcher, g_free);
}
