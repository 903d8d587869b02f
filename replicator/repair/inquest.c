#include "replicator/repair/inquest.h"

#include "replicator/repair/duty.h"

#define ROUTE "/repair/lacks"
#define PIECE_LIMIT 4096 /* in one question */
#define BODY_LIMIT (32 * (PIECE_LIMIT + 1))
#define PATIENCE (10 * SECOND)

struct inquests {
    struct repair *repair;
    struct agenda *agenda;
    GThread *thread;
};

static GArray *pieces_new(void)
{
    return g_array_new(false, true, sizeof(struct piece));
}

static void encode_pieces(GByteArray *out, const GArray *pieces)
{
    encode_number(out, pieces->len);
    for (unsigned i = 0; i < pieces->len; i++) {
        encode_number(out, g_array_index(pieces, struct piece, i).index);
        encode_checksum(out, g_array_index(pieces, struct piece, i).checksum);
    }
}

static bool decode_pieces(struct decoder *in, GArray *pieces)
{
    g_array_set_size(pieces, decode_number(in, PIECE_LIMIT));
    for (unsigned i = 0; i < pieces->len; i++) {
        g_array_index(pieces, struct piece, i).index = decode_number(in, INDEX_TOP);
        g_array_index(pieces, struct piece, i).checksum = decode_checksum(in);
    }
    return decoder_finished(in);
}

static int answer(struct http_exchange *exchange, void *context, struct error *error)
{
    struct repair *repair = context;
    struct decoder in = decoder_of(exchange->body);
    uint64_t inode = decode_number(&in, UINT64_MAX);
    g_autoptr(GArray) pieces = pieces_new();
    if (!decode_pieces(&in, pieces))
        return error_set(error, EBADMSG, "malformed list of pieces");
    auto_replica struct replica *replica = replica_open(repair->node->store, inode);
    int status = replica_filter_missing(replica, pieces, error);
    if (status == 0)
        encode_pieces(exchange->reply, pieces);
    return status;
}

/* Leaves in `pieces` those that the member lacks too. False if it does not answer. */
static bool ask(struct repair *repair, uint32_t member, uint64_t inode, GArray *pieces)
{
    g_autoptr(GByteArray) body = g_byte_array_new();
    g_autoptr(GByteArray) reply = g_byte_array_new();
    encode_number(body, inode);
    encode_pieces(body, pieces);
    struct http_call call = {
        .path = ROUTE, .body = slice_of_array(body), .patience = PATIENCE, .reply = reply};
    if (journal_call(repair->node->journal, member, &call, NULL) < 0)
        return false;
    struct decoder in = decoder_of(slice_of_array(reply));
    return decode_pieces(&in, pieces);
}

struct inquiry {
    struct repair *repair;
    const struct roster *roster;
    const struct holding *holding;
    struct replica *replica;
    bool proved, abandoned;
};

/* This node is asked last, in case a piece has come to it meanwhile. */
static void look_everywhere(struct inquiry *inquiry, GArray *pieces)
{
    const struct roster *roster = inquiry->roster;
    for (unsigned i = 0; i < roster->count && pieces->len > 0 && !inquiry->abandoned; i++) {
        const struct member *member = &roster->entries[i].member;
        if (member->id != inquiry->repair->self && member->state == MEMBER_UP)
            inquiry->abandoned =
                !ask(inquiry->repair, member->id, inquiry->holding->file.number, pieces);
    }
    inquiry->abandoned |= replica_filter_missing(inquiry->replica, pieces, NULL) < 0;
    inquiry->proved = !inquiry->abandoned && pieces->len > 0;
}

/* Looks for each of the pieces that this node lacks, and then below those that it has. */
static void search(struct inquiry *inquiry, const struct piece *pieces, size_t count)
{
    g_autoptr(GArray) missing = pieces_new();
    g_array_append_vals(missing, pieces, count);
    if (replica_filter_missing(inquiry->replica, missing, NULL) == 0 && missing->len > 0)
        look_everywhere(inquiry, missing);

    for (size_t i = 0; i < count && !inquiry->proved && !inquiry->abandoned; i++) {
        struct piece parent = pieces[i];
        if (parent.index < INDEX_PAGES)
            continue;
        g_autoptr(GByteArray) bytes = g_byte_array_new();
        g_autoptr(GArray) children = pieces_new();
        if (replica_read_piece(inquiry->replica, parent.index, parent.checksum, bytes, NULL) < 0)
            continue;
        parent.data = bytes->data;
        parent.length = bytes->len;
        manifest_list_children(&parent, children);
        for (unsigned at = 0; at < children->len && !inquiry->proved; at += PIECE_LIMIT)
            search(inquiry, &g_array_index(children, struct piece, at),
                   MIN(children->len - at, PIECE_LIMIT));
    }
}

/* The blocks of a fork may still lie under another inode. Its writer sees to it: see forks.c. */
static bool is_fork(struct repair *repair, uint64_t inode)
{
    auto_view struct view view = view_read(repair->node->database);
    g_autoptr(GArray) conflicts = conflict_list(&view);
    for (unsigned i = 0; i < conflicts->len; i++) {
        const struct conflict *conflict = &g_array_index(conflicts, struct conflict, i);
        if (conflict->kind == CONFLICT_CONTENT && conflict->inode == inode)
            return true;
    }
    return false;
}

/* Fills in the record that reverts the file, if that is called for. */
static bool hold_inquest(struct repair *repair, uint64_t inode, struct record *record)
{
    auto_roster struct roster *roster = repair_roster(repair);
    struct holding holding;
    *record = (struct record){.type = RECORD_REVERT, .revert.inode = inode};
    if (!journal_is_connected(repair->node->journal) || !repair_read(repair, inode, &holding) ||
        !holding_needs_copies(&holding) || !holding_copies_are_up(&holding, roster) ||
        !duty_fallback(&holding, roster, &record->revert.to))
        return false;

    const struct version *version = &holding.file.version;
    auto_replica struct replica *replica = replica_open(repair->node->store, inode);
    struct inquiry inquiry = {repair, roster, &holding, replica, false, false};
    struct piece root = {.index = manifest_root_index(version->size), .checksum = version->root};
    search(&inquiry, &root, 1);
    record->revert.lost = version->number;
    return inquiry.proved && !is_fork(repair, inode);
}

static void *run(void *context)
{
    struct inquests *inquests = context;
    struct repair *repair = inquests->repair;
    g_autoptr(GArray) inodes = g_array_new(false, false, sizeof(uint64_t));
    while (agenda_take(inquests->agenda, inodes, 1, DEADLINE_NEVER)) {
        struct record record;
        if (inodes->len == 0 || !hold_inquest(repair, g_array_index(inodes, uint64_t, 0), &record))
            continue;
        if (journal_submit(repair->node->journal, &record, JOURNAL_APPLIED, deadline_in(PATIENCE),
                           NULL) == 0)
            log_warning("version %" G_GUINT64_FORMAT " of inode %" G_GUINT64_FORMAT
                        " is nowhere whole, and the file has gone back: see `aspenfs conflicts`",
                        record.revert.lost, record.revert.inode);
    }
    return NULL;
}

struct inquests *inquests_new(struct repair *repair)
{
    struct inquests *inquests = g_new0(struct inquests, 1);
    inquests->repair = repair;
    inquests->agenda = agenda_new();
    struct http_route route = {
        .path = ROUTE, .body_limit = BODY_LIMIT, .handle = answer, .context = repair};
    http_server_route(repair->node->server, &route);
    return inquests;
}

void inquests_start(struct inquests *inquests)
{
    inquests->thread = g_thread_new("inquests", run, inquests);
}

void inquests_stop(struct inquests *inquests)
{
    agenda_close(inquests->agenda);
    g_thread_join(inquests->thread);
}

void inquests_free(struct inquests *inquests)
{
    agenda_free(inquests->agenda);
    g_free(inquests);
}

bool inquest_has_reverted(const GArray *conflicts, uint64_t inode, uint64_t since)
{
    for (unsigned i = conflicts->len; i-- > 0;) {
        const struct conflict *conflict = &g_array_index(conflicts, struct conflict, i);
        if (conflict->position <= since)
            break;
        if (conflict->kind == CONFLICT_REVERTED && conflict->inode == inode)
            return true;
    }
    return false;
}

void inquest_open(struct inquests *inquests, uint64_t inode)
{
    agenda_add(inquests->agenda, inode, clock_now());
}
