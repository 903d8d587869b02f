#include "replicator/repair/audit.h"

#include "replicator/repair/scrub.h"
#include "replicator/repair/sweeper.h"

#define ROUTE "/repair/audit"
#define STEP_TIME SECOND
#define PATIENCE (30 * SECOND)
#define RUN_BLOCKS 1024
#define FLAW_LIMIT 4096 /* in one step */

/* The catalog moves on meanwhile, and ordinary copies go before it is told. */
static bool is_excused(struct repair *repair, uint64_t inode, const struct version *held)
{
    struct holding holding;
    const struct copy *own =
        repair_read(repair, inode, &holding) ? holding_copy(&holding, repair->self) : NULL;
    return !own || own->role != ROLE_PRIMARY || own->held.number > held->number;
}

/* Returns as replica_verify() does, and says where to go on, or NO_BLOCK. */
static int read_run(struct replica *replica, const struct version *held, struct audit *audit,
                    uint64_t *next)
{
    auto_manifest struct manifest *manifest = NULL;
    int status = manifest_load(replica, held, &manifest, NULL);
    uint64_t first = status < 0 ? NO_BLOCK : manifest_next_data(manifest, audit->block);
    if (first == NO_BLOCK)
        return status;
    *next = manifest_next_data(manifest, first + RUN_BLOCKS);
    return replica_verify(replica, held, first, RUN_BLOCKS, NULL);
}

static void check_replica(struct repair *repair, uint64_t inode, const struct version *held,
                          struct audit *audit)
{
    struct store *store = repair->node->store;
    auto_replica struct replica *replica = replica_open(store, inode);
    uint64_t next = NO_BLOCK, damaged = store_usage(store).damaged_blocks;
    int status =
        audit->deep ? read_run(replica, held, audit, &next) : replica_check(replica, held, NULL);
    if (status < 0) {
        struct replica_summary summary = {0};
        replica_summarize(replica, &summary, NULL);
        struct flaw flaw = {inode, summary.used ? FLAW_DAMAGED : FLAW_MISSING};
        if (!is_excused(repair, inode, held) || store_usage(store).damaged_blocks != damaged)
            g_array_append_val(audit->flaws, flaw);
        if (audit->mend)
            sweeper_inspect(repair->sweeper, inode);
    }
    bool last = next == NO_BLOCK;
    audit->done = last ? inode : inode - 1;
    audit->block = last ? 0 : next;
    audit->replicas += last;
    audit->bytes += last ? held->bytes : 0;
}

static void encode_request(GByteArray *out, const struct audit *audit)
{
    encode_number(out, audit->deep);
    encode_number(out, audit->mend);
    encode_number(out, audit->done);
    encode_number(out, audit->block);
}

static bool decode_request(struct slice bytes, struct audit *audit)
{
    struct decoder in = decoder_of(bytes);
    audit->deep = decode_number(&in, 1);
    audit->mend = decode_number(&in, 1);
    audit->done = decode_number(&in, UINT64_MAX);
    audit->block = decode_number(&in, INDEX_PAGES);
    return decoder_finished(&in);
}

static void encode_reply(GByteArray *out, const struct audit *audit)
{
    encode_number(out, audit->finished);
    encode_number(out, audit->done);
    encode_number(out, audit->block);
    encode_number(out, audit->replicas);
    encode_number(out, audit->bytes);
    encode_number(out, audit->flaws->len);
    for (unsigned i = 0; i < audit->flaws->len; i++) {
        encode_number(out, g_array_index(audit->flaws, struct flaw, i).inode);
        encode_number(out, g_array_index(audit->flaws, struct flaw, i).kind);
    }
}

static bool decode_reply(struct slice bytes, struct audit *audit)
{
    struct decoder in = decoder_of(bytes);
    audit->finished = decode_number(&in, 1);
    audit->done = decode_number(&in, UINT64_MAX);
    audit->block = decode_number(&in, INDEX_PAGES);
    audit->replicas += decode_number(&in, UINT64_MAX);
    audit->bytes += decode_number(&in, UINT64_MAX);
    for (uint64_t count = decode_number(&in, FLAW_LIMIT); count > 0 && !in.failed; count--) {
        struct flaw flaw = {.inode = decode_number(&in, UINT64_MAX)};
        flaw.kind = decode_number(&in, FLAW_DAMAGED);
        g_array_append_val(audit->flaws, flaw);
    }
    return decoder_finished(&in);
}

static int answer(struct http_exchange *exchange, void *context, struct error *error)
{
    struct repair *repair = context;
    g_autoptr(GArray) flaws = g_array_new(false, false, sizeof(struct flaw));
    struct audit audit = {.flaws = flaws};
    if (!decode_request(exchange->body, &audit))
        return error_set(error, EBADMSG, "malformed request for an audit");
    struct deadline deadline = deadline_in(STEP_TIME);
    while (!audit.finished && !deadline_passed(deadline) && flaws->len < FLAW_LIMIT) {
        uint64_t inode = audit.done;
        struct version held;
        audit.finished = !scrub_next_held(repair, &inode, &held);
        if (!audit.finished)
            check_replica(repair, inode, &held, &audit);
    }
    if (repair->node->stopping)
        return error_set(error, ESHUTDOWN, "it is stopping");
    /* So that whoever leads finds the reports in the journal. */
    if (audit.mend && flaws->len > 0)
        journal_flush(repair->node->journal, deadline_in(PATIENCE / 2), NULL);
    if (audit.mend && audit.finished)
        scrub_call_roll(repair->scrub);
    encode_reply(exchange->reply, &audit);
    return 0;
}

int audit_step(struct repair *repair, uint32_t member, struct audit *audit, struct error *error)
{
    g_autoptr(GByteArray) body = g_byte_array_new();
    g_autoptr(GByteArray) reply = g_byte_array_new();
    encode_request(body, audit);
    struct http_call call = {
        .path = ROUTE, .body = slice_of_array(body), .patience = PATIENCE, .reply = reply};
    int status = journal_call(repair->node->journal, member, &call, error);
    if (status == 0 && !decode_reply(slice_of_array(reply), audit))
        return error_set(error, EBADMSG, "its answer is malformed");
    return status;
}

void audit_register(struct repair *repair)
{
    struct http_route route = {
        .path = ROUTE, .body_limit = 64, .handle = answer, .context = repair};
    http_server_route(repair->node->server, &route);
}
