#include "replicator/repair/health/fsck_step.h"

#include "replicator/repair/gc/replica_gc.h"
#include "replicator/repair/health/scrub.h"

#define ROUTE "/repair/audit"
#define STEP_TIME SECOND
#define PATIENCE (30 * SECOND)
#define RUN_BLOCKS 1024
#define FLAW_LIMIT 4096 /* in one step */

/* The catalog moves on meanwhile, and ordinary copies go before it is told. */
static bool is_excused(struct repair *repair, uint64_t inode, const struct version *held)
{
    struct file_state state;
    const struct copy *own =
        repair_read(repair, inode, &state) ? file_state_copy(&state, repair->self) : NULL;
    return !own || own->role != ROLE_PRIMARY || own->held.number > held->number;
}

/* Returns as replica_verify() does, and says where to go on, or NO_BLOCK. */
static int read_run(struct replica *replica, const struct version *held, struct fsck_step *step,
                    uint64_t *next)
{
    auto_manifest struct manifest *manifest = NULL;
    int status = manifest_load(replica, held, &manifest, NULL);
    uint64_t first = status < 0 ? NO_BLOCK : manifest_next_data(manifest, step->block);
    if (first == NO_BLOCK)
        return status;
    *next = manifest_next_data(manifest, first + RUN_BLOCKS);
    return replica_verify(replica, held, first, RUN_BLOCKS, NULL);
}

static void check_replica(struct repair *repair, uint64_t inode, const struct version *held,
                          struct fsck_step *step)
{
    struct store *store = repair->node->store;
    auto_replica struct replica *replica = replica_open(store, inode);
    uint64_t next = NO_BLOCK, damaged = store_usage(store).damaged_blocks;
    int status =
        step->deep ? read_run(replica, held, step, &next) : replica_check(replica, held, NULL);
    if (status < 0) {
        struct replica_summary summary = {0};
        replica_summarize(replica, &summary, NULL);
        struct flaw flaw = {inode, summary.used ? FLAW_DAMAGED : FLAW_MISSING};
        if (!is_excused(repair, inode, held) || store_usage(store).damaged_blocks != damaged)
            g_array_append_val(step->flaws, flaw);
        if (step->mend)
            replica_gc_inspect(repair->replica_gc, inode);
    }
    bool last = next == NO_BLOCK;
    step->done = last ? inode : inode - 1;
    step->block = last ? 0 : next;
    step->replicas += last;
    step->bytes += last ? held->bytes : 0;
}

static void encode_request(GByteArray *out, const struct fsck_step *step)
{
    encode_number(out, step->deep);
    encode_number(out, step->mend);
    encode_number(out, step->done);
    encode_number(out, step->block);
}

static bool decode_request(struct slice bytes, struct fsck_step *step)
{
    struct decoder in = decoder_of(bytes);
    step->deep = decode_number(&in, 1);
    step->mend = decode_number(&in, 1);
    step->done = decode_number(&in, UINT64_MAX);
    step->block = decode_number(&in, INDEX_PAGES);
    return decoder_finished(&in);
}

static void encode_reply(GByteArray *out, const struct fsck_step *step)
{
    encode_number(out, step->finished);
    encode_number(out, step->done);
    encode_number(out, step->block);
    encode_number(out, step->replicas);
    encode_number(out, step->bytes);
    encode_number(out, step->flaws->len);
    for (unsigned i = 0; i < step->flaws->len; i++) {
        encode_number(out, g_array_index(step->flaws, struct flaw, i).inode);
        encode_number(out, g_array_index(step->flaws, struct flaw, i).kind);
    }
}

static bool decode_reply(struct slice bytes, struct fsck_step *step)
{
    struct decoder in = decoder_of(bytes);
    step->finished = decode_number(&in, 1);
    step->done = decode_number(&in, UINT64_MAX);
    step->block = decode_number(&in, INDEX_PAGES);
    step->replicas += decode_number(&in, UINT64_MAX);
    step->bytes += decode_number(&in, UINT64_MAX);
    for (uint64_t count = decode_number(&in, FLAW_LIMIT); count > 0 && !in.failed; count--) {
        struct flaw flaw = {.inode = decode_number(&in, UINT64_MAX)};
        flaw.kind = decode_number(&in, FLAW_DAMAGED);
        g_array_append_val(step->flaws, flaw);
    }
    return decoder_finished(&in);
}

static int answer(struct http_exchange *exchange, void *context, struct error *error)
{
    struct repair *repair = context;
    g_autoptr(GArray) flaws = g_array_new(false, false, sizeof(struct flaw));
    struct fsck_step step = {.flaws = flaws};
    if (!decode_request(exchange->body, &step))
        return error_set(error, EBADMSG, "malformed request for an audit");
    struct deadline deadline = deadline_in(STEP_TIME);
    while (!step.finished && !deadline_passed(deadline) && flaws->len < FLAW_LIMIT) {
        uint64_t inode = step.done;
        struct version held;
        step.finished = !scrub_next_held(repair, &inode, &held);
        if (!step.finished)
            check_replica(repair, inode, &held, &step);
    }
    if (repair->node->stopping)
        return error_set(error, ESHUTDOWN, "it is stopping");
    /* So that whoever leads finds the reports in the journal. */
    if (step.mend && flaws->len > 0)
        journal_flush(repair->node->journal, deadline_in(PATIENCE / 2), NULL);
    if (step.mend && step.finished)
        scrub_request_shallow(repair->scrub);
    encode_reply(exchange->reply, &step);
    return 0;
}

int fsck_step_take(struct repair *repair, uint32_t member, struct fsck_step *step,
                   struct error *error)
{
    g_autoptr(GByteArray) body = g_byte_array_new();
    g_autoptr(GByteArray) reply = g_byte_array_new();
    encode_request(body, step);
    struct http_call call = {
        .path = ROUTE, .body = slice_of_array(body), .patience = PATIENCE, .reply = reply};
    int status = peers_call(repair->node, member, &call, error);
    if (status == 0 && !decode_reply(slice_of_array(reply), step))
        return error_set(error, EBADMSG, "its answer is malformed");
    return status;
}

void fsck_step_register(struct repair *repair)
{
    struct http_route route = {
        .path = ROUTE, .body_limit = 64, .handle = answer, .context = repair};
    http_server_route(repair->node->server, &route);
}
