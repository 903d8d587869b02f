/* The calls to a peer: filling them, keeping them within the window, and taking in their results.
 */
#include "common/log.h"
#include "metadata/tables/cluster.h"
#include "replicator/transfer/internal.h"

/* A window is spread over this many calls, so that the link does not idle between them. */
#define CALLS_PER_WINDOW 4
#define CALL_LIMIT 8

/* What a waiting reader may have on top of the window, and of the limit on calls. */
#define WAITED_EXTRA (UINT64_C(4) << 20)
#define WAITED_CALL_LIMIT 24
#define WAITED_CALL_SIZE (UINT64_C(2) << 20)

/* A gateway keeps to its own window on the slow link. This need only keep it supplied. */
#define RELAY_WINDOW (UINT64_C(8) << 20)

/* However small a piece is, handling it costs about as much as this many bytes. */
#define LEAST_COST 512

#define SPARE_LIFE (30 * SECOND)

/* In bytes a second. */
#define SLOW_RATE 100e6

/* Fewer blocks than this are not worth a call to another peer. */
#define LEAST_SHARE 4

uint64_t peer_queue_key(uint32_t node, bool relay)
{
    return (uint64_t)node << 1 | relay;
}

struct peer_queue *peer_queue_get(struct fetcher *fetcher, uint32_t node, bool relay)
{
    uint64_t key = peer_queue_key(node, relay);
    struct peer_queue *peer = g_hash_table_lookup(fetcher->peers, &key);
    if (!peer) {
        peer =
            g_memdup2(&(struct peer_queue){.key = key, .node = node, .relay = relay}, sizeof *peer);
        g_hash_table_insert(fetcher->peers, &peer->key, peer);
    }
    return peer;
}

static uint64_t peer_queue_window(const struct peer_queue *peer)
{
    return peer->relay ? RELAY_WINDOW : link_estimate_window(&peer->link);
}

static uint64_t rate_limit(const struct fetcher *fetcher, const struct peer_queue *peer,
                           enum rank rank)
{
    return rank > RANK_SYNC && !peer->relay ? fetcher->cluster->settings.bandwidth_limit : 0;
}

static uint64_t call_size(const struct fetcher *fetcher, const struct peer_queue *peer,
                          enum rank rank)
{
    if (rank == RANK_WAITED)
        return WAITED_CALL_SIZE;
    uint64_t size = peer_queue_window(peer) / CALLS_PER_WINDOW;
    uint64_t limit = rate_limit(fetcher, peer, rank);
    return limit > 0 ? MIN(size, limit / 16) : size;
}

bool peer_queue_has_room(const struct fetcher *fetcher, const struct peer_queue *peer,
                         enum rank rank)
{
    if (peer->open[rank])
        return true;
    if (rank == RANK_WAITED)
        return peer->calls < WAITED_CALL_LIMIT &&
               peer->flying < peer_queue_window(peer) + WAITED_EXTRA;
    if (rate_limit(fetcher, peer, rank) > 0 && fetcher->paid_until > fetcher->now)
        return false;
    return peer->calls < CALL_LIMIT &&
           peer->flying + call_size(fetcher, peer, rank) / 2 < peer_queue_window(peer);
}

static struct call *open_call(struct fetcher *fetcher, struct peer_queue *peer, enum rank rank)
{
    if (!peer->open[rank]) {
        struct call *call = peer->open[rank] = g_new0(struct call, 1);
        call->fetcher = fetcher;
        call->peer = peer;
        call->node = peer->node;
        call->relayed = g_array_new(false, false, sizeof(bool));
        request_init(&call->request);
        call->request.rank = rank;
        call->request.relay = peer->relay;
        peer->calls++;
        fetcher->calls++;
    }
    return peer->open[rank];
}

static struct ask *add_ask(struct call *call, struct file_queue *file, const struct fetch *fetch)
{
    bool relayed = fetch->kind == FETCH_RANGE_FOR_PEER || fetch->kind == FETCH_PIECES_FOR_PEER;
    g_array_append_val(call->relayed, relayed);
    file->asks++;
    fetcher_count_busy(call->fetcher, file->inode, 1);
    return request_add(&call->request, fetch->inode, &fetch->version);
}

static void add_piece(struct call *call, struct file_queue *file, const struct piece *piece,
                      uint64_t cost)
{
    struct block_request *request = &call->request;
    g_array_append_vals(request_ask(request, request->asks->len - 1)->pieces, piece, 1);
    struct flight *flight = g_hash_table_lookup(file->flights, piece);
    if (!flight) {
        flight = g_memdup2(&(struct flight){.piece = *piece}, sizeof *flight);
        g_hash_table_add(file->flights, flight);
    }
    flight->call = call;
    call->flying += MAX(cost, LEAST_COST);
    call->peer->flying += MAX(cost, LEAST_COST);
    if (++call->piece_count == REQUEST_PIECE_LIMIT ||
        call->flying >= call_size(call->fetcher, call->peer, request->rank))
        peer_queue_dispatch(call->fetcher, call->peer, request->rank);
}

/* About how long a piece is. */
static uint64_t piece_cost(const struct version *version, uint64_t index)
{
    if (index < INDEX_PAGES)
        return MIN(version->size - MIN(version->size, index * BLOCK_SIZE), BLOCK_SIZE);
    uint64_t listing = block_count(version->bytes) * sizeof(struct checksum);
    return index == INDEX_TOP ? listing / PAGE_BLOCKS : MIN(listing, piece_limit(index));
}

void peer_queue_ask(struct fetcher *fetcher, struct peer_queue *peer, struct file_queue *file,
                    const struct fetch *fetch, const struct piece *piece)
{
    struct call *call = open_call(fetcher, peer, fetch->rank);
    unsigned count = call->request.asks->len;
    const struct ask *last = count > 0 ? request_ask(&call->request, count - 1) : NULL;
    if (!last || last->along || last->inode != fetch->inode ||
        !version_equal(&last->version, &fetch->version))
        add_ask(call, file, fetch);
    add_piece(call, file, piece, piece_cost(&fetch->version, piece->index));
}

static void ask_for_share(struct fetcher *fetcher, struct peer_queue *peer, struct file_queue *file,
                          const struct fetch *fetch, const struct piece *root, struct share *share)
{
    share->call = open_call(fetcher, peer, fetch->rank);
    struct ask *ask = add_ask(share->call, file, fetch);
    ask->along = true;
    ask->first = share->first;
    ask->count = share->end - share->first;
    uint64_t pages = MIN(block_count(fetch->version.bytes) * sizeof(struct checksum),
                         ALONG_PAGE_LIMIT * piece_limit(INDEX_PAGES));
    add_piece(share->call, file, root, pages + MIN(ask->count * BLOCK_SIZE, fetch->version.bytes));
}

void peer_queues_ask_along(struct fetcher *fetcher, struct peer_queue *const *peers, size_t count,
                           struct file_queue *file, const struct fetch *fetch,
                           const struct piece *root)
{
    uint64_t first = fetch->first;
    uint64_t blocks = MIN(fetch->end - first, FIRST_BLOCKS);
    /* Whoever starts at the beginning, or opens a small file, is likely to want this much. */
    uint64_t all = block_count(fetch->version.size);
    if (fetch->kind == FETCH_READ && (first == 0 || all <= FIRST_BLOCKS)) {
        first = 0;
        blocks = MIN(all, FIRST_BLOCKS);
    }
    if (rate_limit(fetcher, peers[0], fetch->rank) > 0)
        blocks = MIN(blocks, call_size(fetcher, peers[0], fetch->rank) / BLOCK_SIZE);
    count = CLAMP(blocks / LEAST_SHARE, 1, count);
    for (size_t i = 0; i < count; i++) {
        file->shares[i] = (struct share){.first = first + blocks * i / count,
                                         .end = first + blocks * (i + 1) / count};
        ask_for_share(fetcher, peers[i], file, fetch, root, &file->shares[i]);
    }
}

bool peer_queue_is_slow(const struct fetcher *fetcher, const struct peer_queue *peer)
{
    uint32_t self = fetcher->node->state->id;
    return topology_hops(fetcher->cluster->topology, self, peer->node) > HOPS_SITE &&
           peer->link.wire_rate < SLOW_RATE;
}

void peer_queue_dispatch(struct fetcher *fetcher, struct peer_queue *peer, enum rank rank)
{
    struct call *call = g_steal_pointer(&peer->open[rank]);
    if (!call)
        return;
    uint64_t limit = rate_limit(fetcher, peer, rank);
    if (limit > 0)
        fetcher->paid_until = MAX(fetcher->paid_until, fetcher->now - 10 * MILLISECOND) +
                              (int64_t)((double)call->flying / (double)limit * SECOND);
    const struct member_view *entry = cluster_view_find(fetcher->cluster, peer->node);
    call->address = g_strdup(entry ? entry->member.address : "");
    call->request.compress = peer_queue_is_slow(fetcher, peer);
    call->patience = link_estimate_patience(&peer->link);
    call->store_statuses = g_new0(int, call->request.asks->len);
    call->probe =
        link_estimate_begin(&peer->link, clock_now(), peer->flying - call->flying, call->flying);
    g_thread_pool_push(fetcher->callers, call, NULL);
}

void peer_queue_keep_spare(struct fetcher *fetcher, struct peer_queue *peer)
{
    bool fresh = peer->calls <= peer->connections && fetcher->now - peer->spare_at < SPARE_LIFE;
    if (fresh || peer->calls < CALLS_PER_WINDOW || peer->calls > CALL_LIMIT ||
        peer->link.failures > 0 || !peer_queue_is_slow(fetcher, peer))
        return;
    /* Calls that ask for nothing. Two, since the transfer may yet grow by one call. */
    for (int i = 0; i < 2; i++) {
        open_call(fetcher, peer, RANK_WAITED);
        peer_queue_dispatch(fetcher, peer, RANK_WAITED);
    }
    peer->connections = peer->calls;
    peer->spare_at = fetcher->now;
}

static void release_flying(struct call *call, uint64_t bytes)
{
    g_assert(call->flying <= call->peer->flying);
    bytes = MIN(bytes, call->flying);
    call->flying -= bytes;
    call->peer->flying -= bytes;
}

static void take_delivery(struct fetcher *fetcher, struct call *call,
                          const struct delivery *delivery)
{
    const struct ask *ask = request_ask(&call->request, delivery->ask);
    struct file_queue *file = file_queue_obtain(fetcher, ask->inode);
    for (unsigned i = 0; i < delivery->pieces->len; i++) {
        const struct piece *piece = &g_array_index(delivery->pieces, struct piece, i);
        const struct flight *flight = g_hash_table_lookup(file->flights, piece);
        if (flight && flight->call == call)
            g_hash_table_remove(file->flights, piece);
    }
    file->received += delivery->bytes;
    for (GList *link = file->fetches.head; link; link = link->next)
        if (((struct fetch *)link->data)->completion)
            completion_advance(((struct fetch *)link->data)->completion, file->received);
    release_flying(call, delivery->bytes);
    link_estimate_note_delivery(&call->peer->link, delivery->bytes, 0);
    struct arrival arrival = {
        .inode = ask->inode,
        .version = ask->version,
        .urgency = urgency_of(call->request.rank),
        .source = call->node,
        .bytes = delivery->bytes,
        .whole = ask->version.size <= BLOCK_SIZE || file_queue_is_whole(file, &ask->version),
        .relayed = g_array_index(call->relayed, bool, delivery->ask),
    };
    fetcher_announce(fetcher, &arrival);
    file_queue_wake(fetcher, file);
}

void peer_queue_take_deliveries(struct fetcher *fetcher, const struct event *event)
{
    g_autoptr(GArray) deliveries = event->deliveries;
    link_estimate_note_delivery(&event->call->peer->link, 0, event->wire_bytes);
    for (unsigned i = 0; i < deliveries->len; i++)
        take_delivery(fetcher, event->call, &g_array_index(deliveries, struct delivery, i));
}

/* A peer that lacks one piece of a version is likely to lack the others. */
static void demote_source(struct file_queue *file, const struct ask *ask,
                          const struct peer_queue *peer)
{
    for (GList *link = file->fetches.head; link; link = link->next) {
        const struct fetch *fetch = link->data;
        if (!fetch->sources || !version_equal(&fetch->version, &ask->version))
            continue;
        for (unsigned i = 0; i + 1 < fetch->sources->len; i++) {
            struct source source = g_array_index(fetch->sources, struct source, i);
            if (peer_queue_key(source.node, source.relay) == peer->key) {
                source.tier = UINT_MAX;
                g_array_remove_index(fetch->sources, i);
                g_array_append_val(fetch->sources, source);
                break;
            }
        }
    }
}

static void end_ask(struct fetcher *fetcher, struct call *call, const struct ask *ask,
                    int store_status)
{
    struct file_queue *file = file_queue_obtain(fetcher, ask->inode);
    bool refused = false;
    for (unsigned i = 0; i < ask->pieces->len; i++) {
        struct flight *flight =
            g_hash_table_lookup(file->flights, &g_array_index(ask->pieces, struct piece, i));
        if (!flight || flight->call != call)
            continue;
        flight->call = NULL;
        if (store_status < 0)
            continue;
        if (!flight->refusers)
            flight->refusers = g_array_new(false, false, sizeof(uint64_t));
        g_array_append_val(flight->refusers, call->peer->key);
        refused = true;
    }
    if (refused)
        demote_source(file, ask, call->peer);
    for (size_t i = 0; i < SHARE_LIMIT; i++)
        if (file->shares[i].call == call)
            file->shares[i].call = NULL;
    g_assert(file->asks > 0);
    file->asks--;
    fetcher_count_busy(fetcher, ask->inode, -1);
    /* A more urgent fetch tries for itself: more may be evicted for its sake. */
    if (store_status < 0)
        file_queue_end(fetcher, file, UINT_MAX, UINT_MAX << call->request.rank,
                       store_status == -ENOSPC ? -ENOSPC : -EIO);
    file_queue_wake(fetcher, file);
}

static void note_failure(struct fetcher *fetcher, const struct call *call)
{
    struct peer_queue *peer = call->peer;
    const struct member_view *entry = cluster_view_find(fetcher->cluster, peer->node);
    if (peer->link.failures == 0 && entry)
        log_info("cannot fetch from %s: %s", entry->member.name, call->error.message);
    link_estimate_note_failure(&peer->link, fetcher->now);
    for (enum rank rank = 0; rank < RANK_COUNT; rank++)
        while (peer->parked[rank].head)
            file_queue_wake(fetcher, peer->parked[rank].head->data);
}

void peer_queue_end_call(struct fetcher *fetcher, struct call *call)
{
    struct peer_queue *peer = call->peer;
    release_flying(call, call->flying);
    g_assert(peer->calls > 0 && fetcher->calls >= peer->calls);
    peer->calls--;
    fetcher->calls--;
    g_assert(peer->calls > 0 || peer->flying == 0);
    if (call->status == 0)
        link_estimate_note_success(&peer->link, &call->probe, call->first_byte_at, call->ended_at);
    else if (call->status != -ECANCELED)
        note_failure(fetcher, call);
    if (!peer->relay)
        fetcher_publish_link(fetcher, peer->node, &peer->link);
    for (unsigned i = 0; i < call->request.asks->len; i++)
        end_ask(fetcher, call, request_ask(&call->request, i), call->store_statuses[i]);
    request_clear(&call->request);
    g_array_unref(call->relayed);
    g_free(call->store_statuses);
    g_free(call->address);
    g_free(call);
}
