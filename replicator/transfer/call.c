/* One call to a peer, on a thread of its own: checks what arrives, and puts it into the store. */
#include <inttypes.h>

#include "common/log.h"
#include "common/net/client.h"
#include "replicator/transfer/internal.h"

/* Others may take the room that was made. */
#define ROOM_ATTEMPTS 8

/* A copy that is going to be synced is sent on to the disk after this many blocks. */
#define WRITE_BEHIND_BLOCKS 64

/* Calls that share a thin link starve each other for a while. So one is given up only when the peer
 * has sent nothing to any of them within its patience, or nothing to this one for so long. */
#define STARVATION_LIMIT (30 * SECOND)

struct reception {
    struct call *call;
    struct unpacker unpacker;
    uint64_t wire_bytes; /* since the last chunk */
    uint64_t peer_bytes; /* that all calls had received from the peer, when that last changed */
    int64_t heard_at;
    /* The ask that is being answered, and the pieces of it that may still come, in order. */
    size_t ask;
    GArray *expected;
    unsigned next;
};

static void expect_ask(struct reception *reception, size_t position)
{
    const GArray *pieces = request_ask(&reception->call->request, position)->pieces;
    reception->ask = position;
    reception->next = 0;
    g_array_set_size(reception->expected, 0);
    g_array_append_vals(reception->expected, pieces->data, pieces->len);
}

/* The item's checksum was computed here, so to be expected is to be the right bytes. */
static bool accept_item(struct reception *reception, const struct item *item)
{
    const struct block_request *request = &reception->call->request;
    if (item->ask < reception->ask || item->ask >= request->asks->len)
        return false;
    if (item->ask > reception->ask)
        expect_ask(reception, item->ask);
    GArray *expected = reception->expected;
    while (reception->next < expected->len) {
        if (piece_equal(&g_array_index(expected, struct piece, reception->next++), &item->piece)) {
            ask_list_along(request_ask(request, item->ask), &item->piece, expected);
            return true;
        }
    }
    return false;
}

static int put_delivery(struct replica *replica, const struct ask *ask, const GArray *delivered)
{
    const struct piece *pieces = (struct piece *)delivered->data;
    bool sole = ask->version.size <= BLOCK_SIZE && delivered->len == 1 && pieces->index == 0;
    struct error error;
    int status = sole ? replica_put_sole(replica, ask->version.number, pieces, &error)
                      : replica_put(replica, ask->version.number, pieces, delivered->len, &error);
    if (status < 0 && status != -ENOSPC)
        log_warning("%s", error.message);
    return status;
}

static bool ends_stretch(const GArray *pieces)
{
    for (unsigned i = 0; i < pieces->len; i++)
        if ((g_array_index(pieces, struct piece, i).index + 1) % WRITE_BEHIND_BLOCKS == 0)
            return true;
    return false;
}

static int store_delivery(struct call *call, const struct delivery *delivery)
{
    struct store *store = call->fetcher->node->store;
    const struct ask *ask = request_ask(&call->request, delivery->ask);
    enum rank rank = call->request.rank;
    bool waited = rank == RANK_WAITED;
    uint64_t bytes = delivery->bytes + (uint64_t)delivery->pieces->len * PIECE_OVERHEAD;
    auto_replica struct replica *replica = replica_open(store, ask->inode);
    int status = -ENOSPC;
    for (int attempt = 0; attempt < ROOM_ATTEMPTS; attempt++) {
        bool overdrawn = store_is_overdrawn(store);
        if ((overdrawn && !waited) ||
            (status = put_delivery(replica, ask, delivery->pieces)) != -ENOSPC)
            break;
        if (fetcher_make_room(call->fetcher, ask->inode, bytes, urgency_of(rank)) == 0)
            continue;
        if (!waited || (overdrawn && store_is_overdrawn(store)))
            break;
        store_overdraw(store);
    }
    if (status == 0 && rank >= RANK_SYNC && ends_stretch(delivery->pieces))
        replica_write_behind(replica);
    return status;
}

static void delivery_clear(void *delivery)
{
    g_array_unref(((struct delivery *)delivery)->pieces);
}

static void deliver(struct call *call, const struct item *items, size_t count, GArray *deliveries)
{
    int *status = &call->store_statuses[items->ask];
    struct delivery delivery = {items->ask, g_array_new(false, false, sizeof(struct piece)), 0};
    for (size_t i = 0; i < count; i++) {
        g_array_append_val(delivery.pieces, items[i].piece);
        delivery.bytes += items[i].piece.length;
    }
    if (*status == 0)
        *status = store_delivery(call, &delivery);
    if (*status == 0)
        g_array_append_val(deliveries, delivery);
    else
        delivery_clear(&delivery);
}

static int take_chunk(const struct item *items, size_t count, void *context, struct error *error)
{
    struct reception *reception = context;
    for (size_t i = 0; i < count; i++)
        if (!accept_item(reception, &items[i]))
            return error_set(error, EBADMSG, "it sent a piece that fails its checksum");
    GArray *deliveries = g_array_new(false, false, sizeof(struct delivery));
    g_array_set_clear_func(deliveries, delivery_clear);
    for (size_t start = 0, end = 0; start < count; start = end) {
        while (end < count && items[end].ask == items[start].ask)
            end++;
        deliver(reception->call, items + start, end - start, deliveries);
    }
    fetcher_post(reception->call->fetcher, (struct event){.kind = EVENT_DELIVERED,
                                                          .call = reception->call,
                                                          .deliveries = deliveries,
                                                          .wire_bytes = reception->wire_bytes});
    reception->wire_bytes = 0;
    return 0;
}

static int take_bytes(struct slice bytes, void *context, struct error *error)
{
    struct reception *reception = context;
    struct call *call = reception->call;
    if (call->first_byte_at == 0)
        call->first_byte_at = clock_now();
    reception->wire_bytes += bytes.length;
    /* A relay's empty chunks are no progress. */
    if (!unpacker_is_at_empty_chunk(&reception->unpacker, bytes))
        fetcher_count_traffic(call->fetcher, call->node,
                              (struct link_measure){.bytes_received = bytes.length});
    int status = unpacker_feed(&reception->unpacker, bytes, error);
    if (!unpacker_is_between_chunks(&reception->unpacker) && call->request.asks->len > 0)
        fetcher_count_received(call->fetcher, request_ask(&call->request, reception->ask)->inode,
                               bytes.length);
    reception->heard_at = clock_now();
    return status;
}

static bool is_out_of_patience(void *context)
{
    struct reception *reception = context;
    const struct call *call = reception->call;
    int64_t now = clock_now();
    uint64_t bytes = fetcher_link(call->fetcher, call->node).bytes_received;
    if (bytes != reception->peer_bytes)
        reception->heard_at = now;
    reception->peer_bytes = bytes;
    return now - reception->heard_at > call->patience;
}

void call_run(void *task, void *context)
{
    struct call *call = task;
    struct fetcher *fetcher = context;
    g_autoptr(GByteArray) body = g_byte_array_new();
    g_autoptr(GArray) expected = g_array_new(false, false, sizeof(struct piece));
    struct reception reception = {.call = call,
                                  .expected = expected,
                                  .heard_at = clock_now(),
                                  .peer_bytes = fetcher_link(fetcher, call->node).bytes_received};
    reception.unpacker = (struct unpacker){.handle = take_chunk, .context = &reception};
    if (call->request.asks->len > 0)
        expect_ask(&reception, 0);
    request_encode(body, &call->request);
    fetcher_count_traffic(fetcher, call->node, (struct link_measure){.requests = 1});

    struct http_call http = {.path = BLOCKS_PATH,
                             .body = slice_of_array(body),
                             .patience = STARVATION_LIMIT,
                             .timed_out = is_out_of_patience,
                             .cancellation = fetcher->cancellation,
                             .consume = take_bytes,
                             .context = &reception};
    call->status = http_call(fetcher->node->client, call->node, call->address, &http, &call->error);
    if (call->status == 0 && !unpacker_is_between_chunks(&reception.unpacker))
        call->status = error_set(&call->error, EBADMSG, "its reply was cut short");
    unpacker_clear(&reception.unpacker);
    call->ended_at = clock_now();
    if (call->first_byte_at == 0)
        call->first_byte_at = call->ended_at;
    fetcher_post(fetcher, (struct event){.kind = EVENT_CALL_ENDED, .call = call});
}
