/* The calls to a peer: filling them, keeping them within the window, and taking in their results.
 */
#include "common/log.h"
#include "metadata/cluster.h"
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

uint64_t lane_key(uint32_t node, bool relay)
{
    return (uint64_t)node << 1 | relay;
}

struct lane *lane_get(struct fetcher *fetcher, uint32_t node, bool relay)
{
    uint64_t key = lane_key(node, relay);
    struct lane *lane = g_hash_table_lookup(fetcher->lanes, &key);
    if (!lane) {
        lane = g_memdup2(&(struct lane){.key = key, .node = node, .relay = relay}, sizeof *lane);
        g_hash_table_insert(fetcher->lanes, &lane->key, lane);
    }
    return lane;
}

static uint64_t lane_window(const struct lane *lane)
{
    return lane->relay ? RELAY_WINDOW : link_window(&lane->link);
}

static uint64_t rate_limit(const struct fetcher *fetcher, const struct lane *lane, enum rank rank)
{
    return rank > RANK_SYNC && !lane->relay ? fetcher->roster.bandwidth_limit : 0;
}

static uint64_t call_size(const struct fetcher *fetcher, const struct lane *lane, enum rank rank)
{
    if (rank == RANK_WAITED)
        return WAITED_CALL_SIZE;
    uint64_t size = lane_window(lane) / CALLS_PER_WINDOW;
    uint64_t limit = rate_limit(fetcher, lane, rank);
    return limit > 0 ? MIN(size, limit / 16) : size;
}

bool lane_has_room(const struct fetcher *fetcher, const struct lane *lane, enum rank rank)
{
    if (lane->open[rank])
        return true;
    if (rank == RANK_WAITED)
        return lane->calls < WAITED_CALL_LIMIT && lane->flying < lane_window(lane) + WAITED_EXTRA;
    if (rate_limit(fetcher, lane, rank) > 0 && fetcher->paid_until > fetcher->now)
        return false;
    return lane->calls < CALL_LIMIT &&
           lane->flying + call_size(fetcher, lane, rank) / 2 < lane_window(lane);
}

static struct call *open_call(struct fetcher *fetcher, struct lane *lane, enum rank rank)
{
    if (!lane->open[rank]) {
        struct call *call = lane->open[rank] = g_new0(struct call, 1);
        call->fetcher = fetcher;
        call->lane = lane;
        call->node = lane->node;
        call->relayed = g_array_new(false, false, sizeof(bool));
        request_init(&call->request);
        call->request.rank = rank;
        call->request.relay = lane->relay;
        lane->calls++;
        fetcher->calls++;
    }
    return lane->open[rank];
}

static struct ask *add_ask(struct call *call, struct file *file, const struct need *need)
{
    bool relayed = need->kind == NEED_RANGE_FOR_PEER || need->kind == NEED_PIECES_FOR_PEER;
    g_array_append_val(call->relayed, relayed);
    file->asks++;
    fetcher_count_busy(call->fetcher, file->inode, 1);
    return request_add(&call->request, need->inode, &need->version);
}

static void add_piece(struct call *call, struct file *file, const struct piece *piece,
                      uint64_t cost)
{
    struct request *request = &call->request;
    g_array_append_vals(request_ask(request, request->asks->len - 1)->pieces, piece, 1);
    struct flight *flight = g_hash_table_lookup(file->flights, piece);
    if (!flight) {
        flight = g_memdup2(&(struct flight){.piece = *piece}, sizeof *flight);
        g_hash_table_add(file->flights, flight);
    }
    flight->call = call;
    call->flying += MAX(cost, LEAST_COST);
    call->lane->flying += MAX(cost, LEAST_COST);
    if (++call->piece_count == REQUEST_PIECE_LIMIT ||
        call->flying >= call_size(call->fetcher, call->lane, request->rank))
        lane_dispatch(call->fetcher, call->lane, request->rank);
}

/* About how long a piece is. */
static uint64_t piece_cost(const struct version *version, uint64_t index)
{
    if (index < INDEX_PAGES)
        return MIN(version->size - MIN(version->size, index * BLOCK_SIZE), BLOCK_SIZE);
    uint64_t listing = block_count(version->bytes) * sizeof(struct checksum);
    return index == INDEX_TOP ? listing / PAGE_BLOCKS : MIN(listing, piece_limit(index));
}

void lane_ask(struct fetcher *fetcher, struct lane *lane, struct file *file,
              const struct need *need, const struct piece *piece)
{
    struct call *call = open_call(fetcher, lane, need->rank);
    unsigned count = call->request.asks->len;
    const struct ask *last = count > 0 ? request_ask(&call->request, count - 1) : NULL;
    if (!last || last->along || last->inode != need->inode ||
        !version_equal(&last->version, &need->version))
        add_ask(call, file, need);
    add_piece(call, file, piece, piece_cost(&need->version, piece->index));
}

static void ask_for_share(struct fetcher *fetcher, struct lane *lane, struct file *file,
                          const struct need *need, const struct piece *root, struct share *share)
{
    share->call = open_call(fetcher, lane, need->rank);
    struct ask *ask = add_ask(share->call, file, need);
    ask->along = true;
    ask->first = share->first;
    ask->count = share->end - share->first;
    uint64_t pages = MIN(block_count(need->version.bytes) * sizeof(struct checksum),
                         ALONG_PAGE_LIMIT * piece_limit(INDEX_PAGES));
    add_piece(share->call, file, root, pages + MIN(ask->count * BLOCK_SIZE, need->version.bytes));
}

void lanes_ask_along(struct fetcher *fetcher, struct lane *const *lanes, size_t count,
                     struct file *file, const struct need *need, const struct piece *root)
{
    uint64_t first = need->first;
    uint64_t blocks = MIN(need->end - first, FIRST_BLOCKS);
    /* Whoever starts at the beginning, or opens a small file, is likely to want this much. */
    uint64_t all = block_count(need->version.size);
    if (need->kind == NEED_READ && (first == 0 || all <= FIRST_BLOCKS)) {
        first = 0;
        blocks = MIN(all, FIRST_BLOCKS);
    }
    if (rate_limit(fetcher, lanes[0], need->rank) > 0)
        blocks = MIN(blocks, call_size(fetcher, lanes[0], need->rank) / BLOCK_SIZE);
    count = CLAMP(blocks / LEAST_SHARE, 1, count);
    for (size_t i = 0; i < count; i++) {
        file->shares[i] = (struct share){.first = first + blocks * i / count,
                                         .end = first + blocks * (i + 1) / count};
        ask_for_share(fetcher, lanes[i], file, need, root, &file->shares[i]);
    }
}

bool lane_is_slow(const struct fetcher *fetcher, const struct lane *lane)
{
    uint32_t self = fetcher->node->state->id;
    return topology_hops(fetcher->roster.topology, self, lane->node) > HOPS_SITE &&
           lane->link.wire_rate < SLOW_RATE;
}

void lane_dispatch(struct fetcher *fetcher, struct lane *lane, enum rank rank)
{
    struct call *call = g_steal_pointer(&lane->open[rank]);
    if (!call)
        return;
    uint64_t limit = rate_limit(fetcher, lane, rank);
    if (limit > 0)
        fetcher->paid_until = MAX(fetcher->paid_until, fetcher->now - 10 * MILLISECOND) +
                              (int64_t)((double)call->flying / (double)limit * SECOND);
    const struct member *member = roster_lookup(&fetcher->roster, lane->node);
    call->address = g_strdup(member ? member->address : "");
    call->request.compress = lane_is_slow(fetcher, lane);
    call->patience = link_patience(&lane->link);
    call->store_statuses = g_new0(int, call->request.asks->len);
    call->probe = link_begin(&lane->link, clock_now(), lane->flying - call->flying, call->flying);
    g_thread_pool_push(fetcher->callers, call, NULL);
}

void lane_keep_spare(struct fetcher *fetcher, struct lane *lane)
{
    bool fresh = lane->calls <= lane->connections && fetcher->now - lane->spare_at < SPARE_LIFE;
    if (fresh || lane->calls < CALLS_PER_WINDOW || lane->calls > CALL_LIMIT ||
        lane->link.failures > 0 || !lane_is_slow(fetcher, lane))
        return;
    /* Calls that ask for nothing. Two, since the transfer may yet grow by one call. */
    for (int i = 0; i < 2; i++) {
        open_call(fetcher, lane, RANK_WAITED);
        lane_dispatch(fetcher, lane, RANK_WAITED);
    }
    lane->connections = lane->calls;
    lane->spare_at = fetcher->now;
}

static void release_flying(struct call *call, uint64_t bytes)
{
    bytes = MIN(bytes, call->flying);
    call->flying -= bytes;
    call->lane->flying -= bytes;
}

static void take_delivery(struct fetcher *fetcher, struct call *call,
                          const struct delivery *delivery)
{
    const struct ask *ask = request_ask(&call->request, delivery->ask);
    struct file *file = file_obtain(fetcher, ask->inode);
    for (unsigned i = 0; i < delivery->pieces->len; i++) {
        const struct piece *piece = &g_array_index(delivery->pieces, struct piece, i);
        const struct flight *flight = g_hash_table_lookup(file->flights, piece);
        if (flight && flight->call == call)
            g_hash_table_remove(file->flights, piece);
    }
    file->received += delivery->bytes;
    for (GList *link = file->needs.head; link; link = link->next)
        if (((struct need *)link->data)->ticket)
            ticket_advance(((struct need *)link->data)->ticket, file->received);
    release_flying(call, delivery->bytes);
    link_note_delivery(&call->lane->link, delivery->bytes, 0);
    struct arrival arrival = {
        .inode = ask->inode,
        .version = ask->version,
        .urgency = urgency_of(call->request.rank),
        .source = call->node,
        .bytes = delivery->bytes,
        .whole = ask->version.size <= BLOCK_SIZE || file_is_whole(file, &ask->version),
        .relayed = g_array_index(call->relayed, bool, delivery->ask),
    };
    fetcher_announce(fetcher, &arrival);
    file_wake(fetcher, file);
}

void lane_take_deliveries(struct fetcher *fetcher, const struct event *event)
{
    g_autoptr(GArray) deliveries = event->deliveries;
    link_note_delivery(&event->call->lane->link, 0, event->wire_bytes);
    for (unsigned i = 0; i < deliveries->len; i++)
        take_delivery(fetcher, event->call, &g_array_index(deliveries, struct delivery, i));
}

/* A peer that lacks one piece of a version is likely to lack the others. */
static void demote_source(struct file *file, const struct ask *ask, const struct lane *lane)
{
    for (GList *link = file->needs.head; link; link = link->next) {
        const struct need *need = link->data;
        if (!need->sources || !version_equal(&need->version, &ask->version))
            continue;
        for (unsigned i = 0; i + 1 < need->sources->len; i++) {
            struct source source = g_array_index(need->sources, struct source, i);
            if (lane_key(source.node, source.relay) == lane->key) {
                source.tier = UINT_MAX;
                g_array_remove_index(need->sources, i);
                g_array_append_val(need->sources, source);
                break;
            }
        }
    }
}

static void end_ask(struct fetcher *fetcher, struct call *call, const struct ask *ask,
                    int store_status)
{
    struct file *file = file_obtain(fetcher, ask->inode);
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
        g_array_append_val(flight->refusers, call->lane->key);
        refused = true;
    }
    if (refused)
        demote_source(file, ask, call->lane);
    for (size_t i = 0; i < SHARE_LIMIT; i++)
        if (file->shares[i].call == call)
            file->shares[i].call = NULL;
    file->asks--;
    fetcher_count_busy(fetcher, ask->inode, -1);
    /* A more urgent need tries for itself: more may be evicted for its sake. */
    if (store_status < 0)
        file_end_needs(fetcher, file, UINT_MAX, UINT_MAX << call->request.rank,
                       store_status == -ENOSPC ? -ENOSPC : -EIO);
    file_wake(fetcher, file);
}

static void note_failure(struct fetcher *fetcher, const struct call *call)
{
    struct lane *lane = call->lane;
    const struct member *member = roster_lookup(&fetcher->roster, lane->node);
    if (lane->link.failures == 0 && member)
        log_info("cannot fetch from %s: %s", member->name, call->error.message);
    link_note_failure(&lane->link, fetcher->now);
    for (enum rank rank = 0; rank < RANK_COUNT; rank++)
        while (lane->parked[rank].head)
            file_wake(fetcher, lane->parked[rank].head->data);
}

void lane_end_call(struct fetcher *fetcher, struct call *call)
{
    struct lane *lane = call->lane;
    release_flying(call, call->flying);
    lane->calls--;
    fetcher->calls--;
    if (call->status == 0)
        link_note_success(&lane->link, &call->probe, call->first_byte_at, call->ended_at);
    else if (call->status != -ECANCELED)
        note_failure(fetcher, call);
    if (!lane->relay)
        fetcher_publish_link(fetcher, lane->node, &lane->link);
    for (unsigned i = 0; i < call->request.asks->len; i++)
        end_ask(fetcher, call, request_ask(&call->request, i), call->store_statuses[i]);
    request_clear(&call->request);
    g_array_unref(call->relayed);
    g_free(call->store_statuses);
    g_free(call->address);
    g_free(call);
}
