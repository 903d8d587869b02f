#include "replicator/demand/history/exchange.h"

#include "common/log.h"
#include "common/thread/lock.h"
#include "common/thread/timed_mutex.h"
#include "replicator/demand/cache/node_cache.h"
#include "replicator/demand/history/history.h"
#include "replicator/peers.h"

#define ROUTE "/demand/exchange"
#define MESSAGE_FORMAT 1
#define GAP SECOND
#define GAP_AFTER_MISS (200 * MILLISECOND)
#define PATIENCE (10 * SECOND)
#define DELIVERY_PATIENCE SECOND
#define MESSAGE_BYTES (1024 * 1024) /* no further batch is added past it */
#define MESSAGE_LIMIT (MESSAGE_BYTES + 2 * ACCESS_BATCH_BYTES)
#define PENDING_LIMIT (1 << 20)
#define AMEND_DEPTH 256

/* Older requests have all but faded from the policies' access statistics. */
#define HORIZON (SECOND * 24 * 3600)

struct exchange {
    struct demand *demand;
    struct worker *worker;
    struct marks inherited; /* what the history had at the start, until that has been learned */
    _Atomic int64_t last_run;

    struct mutex lock;
    GArray *pending; /* of struct access */

    struct timed_mutex mutex; /* to seal and trade; it guards the rest */
    uint32_t head;
    uint64_t head_has; /* the last of our batches, as that head last said */
};

static uint64_t serial_now(void)
{
    return clock_wall() / 1000;
}

/* Moves a cursor past all that lies beyond the horizon. */
static void skip_old(struct marks *cursor, const struct marks *until)
{
    for (unsigned i = 0; i < until->count; i++)
        marks_raise(cursor, until->list[i].node, serial_now() - HORIZON / 1000);
}

static bool amend_read(GArray *pending, uint64_t file)
{
    for (unsigned back = 1; back <= MIN(pending->len, AMEND_DEPTH); back++) {
        struct access *read = &g_array_index(pending, struct access, pending->len - back);
        if (read->file == file && read->kind == ACCESS_READ && read->count == 1) {
            read->kind = ACCESS_WRITE;
            return true;
        }
    }
    return false;
}

static bool repeat_last(GArray *pending, const struct access *access)
{
    if (pending->len == 0)
        return false;
    struct access *last = &g_array_index(pending, struct access, pending->len - 1);
    if (last->file != access->file || last->previous != access->previous ||
        last->kind != access->kind || last->count + access->count > ACCESS_COUNT_LIMIT)
        return false;
    last->count += access->count;
    return true;
}

void exchange_note(struct exchange *exchange, struct access access, bool missed)
{
    mutex_lock(&exchange->lock);
    GArray *pending = exchange->pending;
    bool amended =
        access.kind == ACCESS_REWRITE && access.count == 1 && amend_read(pending, access.file);
    if (!amended && !repeat_last(pending, &access) && pending->len < PENDING_LIMIT)
        g_array_append_val(pending, access);
    mutex_unlock(&exchange->lock);

    int64_t due = exchange->last_run + (missed ? GAP_AFTER_MISS : GAP);
    worker_schedule(exchange->worker, MAX(due - clock_now(), 0));
}

void exchange_wake(struct exchange *exchange)
{
    worker_schedule(exchange->worker, 0);
}

static void seal(struct exchange *exchange)
{
    mutex_lock(&exchange->lock);
    g_autoptr(GArray) pending = exchange->pending;
    exchange->pending = g_array_new(false, false, sizeof(struct access));
    mutex_unlock(&exchange->lock);

    struct demand *demand = exchange->demand;
    struct marks marks;
    history_marks(demand->history, &marks);
    uint64_t serial = MAX(marks_get(&marks, demand->self), exchange->head_has);
    for (unsigned done = 0; done < pending->len; done += ACCESS_BATCH_LIMIT) {
        g_autoptr(GByteArray) bytes = g_byte_array_new();
        accesses_encode(bytes, &g_array_index(pending, struct access, done),
                        MIN(ACCESS_BATCH_LIMIT, pending->len - done));
        serial = MAX(serial + 1, serial_now());
        struct error error;
        if (history_append(demand->history,
                           &(struct batch){demand->self, serial, slice_of_array(bytes)},
                           &error) < 0)
            log_debug("requests are lost: %s", error.message);
    }
}

/* A message is the format, its sender's marks, and then batches to its end. */
static void begin_message(GByteArray *out, const struct marks *marks)
{
    encode_number(out, MESSAGE_FORMAT);
    encode_marks(out, marks);
}

static void add_batches(GByteArray *out, struct history *history, struct marks *cursor,
                        const struct marks *until)
{
    g_autoptr(GByteArray) buffer = g_byte_array_new();
    skip_old(cursor, until);
    for (struct batch batch;
         out->len < MESSAGE_BYTES && history_next(history, cursor, until, buffer, &batch);) {
        encode_number(out, batch.node);
        encode_number(out, batch.serial);
        encode_bytes(out, batch.bytes);
    }
}

/* Returns how many of its batches were new. */
static int absorb(struct demand *demand, struct slice message, struct marks *marks,
                  struct error *error)
{
    struct decoder in = decoder_of(message);
    decode_number(&in, MESSAGE_FORMAT);
    decode_marks(&in, marks);
    int fresh = 0;
    while (in.left > 0 && !in.failed) {
        struct batch batch = {.node = decode_number(&in, INT32_MAX)};
        batch.serial = decode_number(&in, INT64_MAX);
        batch.bytes = decode_bytes(&in, ACCESS_BATCH_BYTES);
        g_autoptr(GArray) accesses = g_array_new(false, false, sizeof(struct access));
        if (!accesses_decode(batch.bytes, accesses)) {
            in.failed = true;
        } else if (history_append(demand->history, &batch, NULL) == 0) {
            node_cache_learn(demand->node_cache, batch.node, accesses);
            fresh++;
        }
    }
    return in.failed ? error_set(error, EBADMSG, "a batch of requests is malformed") : fresh;
}

static int handle_exchange(struct http_exchange *call, void *context, struct error *error)
{
    struct demand *demand = context;
    struct marks theirs, ours;
    int status = absorb(demand, call->body, &theirs, error);
    if (status < 0)
        return status;
    history_marks(demand->history, &ours);
    begin_message(call->reply, &ours);
    add_batches(call->reply, demand->history, &theirs, &ours);
    return 0;
}

/* Returns 1 if there is more to trade, and this has got somewhere. */
static int trade_once(struct exchange *exchange, struct deadline deadline, struct error *error)
{
    struct demand *demand = exchange->demand;
    struct marks ours, theirs, cursor = {0}, own = {0};
    history_marks(demand->history, &ours);
    uint64_t last = marks_get(&ours, demand->self), had = exchange->head_has;
    g_autoptr(GByteArray) request = g_byte_array_new();
    g_autoptr(GByteArray) reply = g_byte_array_new();
    begin_message(request, &ours);

    /* A head that has not yet said what it has is sent nothing. */
    uint32_t head = journal_head(demand->node->journal);
    bool acquainted = head == exchange->head;
    marks_raise(&cursor, demand->self, acquainted ? had : last);
    marks_raise(&own, demand->self, last);
    add_batches(request, demand->history, &cursor, &own);

    struct http_call call = {ROUTE, slice_of_array(request), .deadline = deadline, .reply = reply,
                             .reply_limit = MESSAGE_LIMIT};
    int status = peers_call(demand->node, head, &call, error);
    status = status ?: absorb(demand, slice_of_array(reply), &theirs, error);
    if (status < 0)
        return status;
    exchange->head = head;
    exchange->head_has = marks_get(&theirs, demand->self);
    return (status > 0 && reply->len >= MESSAGE_BYTES) ||
           (exchange->head_has < last && (!acquainted || exchange->head_has != had));
}

static int seal_and_trade(struct exchange *exchange, struct deadline deadline, struct error *error)
{
    struct journal *journal = exchange->demand->node->journal;
    if (!timed_mutex_lock(&exchange->mutex, deadline))
        return error_set(error, ETIMEDOUT, "the head is slow to take this node's requests");
    exchange->last_run = clock_now();
    seal(exchange);
    int status = !journal_is_head(journal);
    if (status && !journal_is_connected(journal))
        status = error_set(error, ENOTCONN, "this node is cut off from the head");
    while (status > 0)
        status = trade_once(exchange, deadline, error);
    timed_mutex_unlock(&exchange->mutex);
    return status;
}

void exchange_await_mount(struct exchange *exchange, struct deadline deadline)
{
    struct shared_page *shared_page = exchange->demand->node->shared_page;
    struct deadline brief = deadline_earlier(deadline, deadline_in(DELIVERY_PATIENCE));
    uint64_t counted = shared_page->requests_counted;
    while (shared_page->requests_delivered < counted && !deadline_passed(brief))
        g_usleep(1000);
}

int exchange_flush(struct exchange *exchange, struct deadline deadline, struct error *error)
{
    exchange_await_mount(exchange, deadline);
    return seal_and_trade(exchange, deadline, error);
}

static void learn_inherited(struct exchange *exchange)
{
    struct demand *demand = exchange->demand;
    struct marks cursor = {0};
    skip_old(&cursor, &exchange->inherited);
    g_autoptr(GByteArray) buffer = g_byte_array_new();
    struct batch batch;
    while (!demand->node->stopping &&
           history_next(demand->history, &cursor, &exchange->inherited, buffer, &batch)) {
        g_autoptr(GArray) accesses = g_array_new(false, false, sizeof(struct access));
        if (accesses_decode(batch.bytes, accesses))
            node_cache_learn(demand->node_cache, batch.node, accesses);
    }
    exchange->inherited.count = 0;
}

static struct deadline run(void *context)
{
    struct exchange *exchange = context;
    learn_inherited(exchange);
    int status = seal_and_trade(exchange, deadline_in(PATIENCE), NULL);
    return status < 0 ? deadline_in(GAP) : DEADLINE_NEVER;
}

struct exchange *exchange_new(struct demand *demand)
{
    struct exchange *exchange = g_new0(struct exchange, 1);
    exchange->demand = demand;
    exchange->worker = workers_add(demand->node, WORKER_EXCHANGE, run, exchange);
    exchange->pending = g_array_new(false, false, sizeof(struct access));
    mutex_init(&exchange->lock);
    timed_mutex_init(&exchange->mutex);
    history_marks(demand->history, &exchange->inherited);
    http_server_route(
        demand->node->server,
        &(struct http_route){ROUTE, MESSAGE_LIMIT, .handle = handle_exchange, .context = demand});
    return exchange;
}

void exchange_free(struct exchange *exchange)
{
    seal(exchange);
    g_array_unref(exchange->pending);
    mutex_clear(&exchange->lock);
    timed_mutex_clear(&exchange->mutex);
    g_free(exchange);
}
