#include "replicator/repair/recover/missing_pieces.h"

#include "metadata/tables/abandoned.h"

#define ROUTE "/repair/lacks"
#define PIECE_LIMIT 4096 /* in one question */
#define BODY_LIMIT (32 * (PIECE_LIMIT + 1))
#define PATIENCE (10 * SECOND)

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

static int filter_replica(struct repair *repair, uint64_t inode, GArray *pieces,
                          struct error *error)
{
    auto_replica struct replica *replica = replica_open(repair->node->store, inode);
    return replica_filter_missing(replica, pieces, error);
}

/* A conflict copy's pieces move from its original's replica to its own, so they are sought in that
 * order. */
static int filter_here(struct repair *repair, uint64_t inode, GArray *pieces, struct error *error)
{
    struct view view = view_read(repair->node->database);
    struct conflict_copy conflict_copy;
    bool forked = conflict_copy_get(&view, inode, &conflict_copy);
    view_end(&view);
    int status = forked ? filter_replica(repair, conflict_copy.original, pieces, error) : 0;
    return status ?: filter_replica(repair, inode, pieces, error);
}

static bool has_heard_of(struct repair *repair, uint64_t inode)
{
    auto_view struct view view = view_read(repair->node->database);
    g_autoptr(GArray) abandoned = abandoned_list(&view, inode);
    return inode_get(&view, inode, &(struct inode){0}) || abandoned->len > 0;
}

static int answer(struct http_exchange *exchange, void *context, struct error *error)
{
    struct repair *repair = context;
    struct decoder in = decoder_of(exchange->body);
    uint64_t inode = decode_number(&in, UINT64_MAX);
    g_autoptr(GArray) pieces = pieces_new();
    if (!decode_pieces(&in, pieces))
        return error_set(error, EBADMSG, "malformed list of pieces");
    if (journal_is_merging(repair->node->journal))
        return error_set(error, EAGAIN, "it has yet to report what it holds");
    /* Else it could not tell where a conflict copy's pieces lie. */
    if (!has_heard_of(repair, inode))
        return error_set(error, ENOENT, "it has not heard of the file");
    int status = filter_here(repair, inode, pieces, error);
    if (status == 0)
        encode_pieces(exchange->reply, pieces);
    return status;
}

void missing_pieces_register(struct repair *repair)
{
    struct http_route route = {
        .path = ROUTE, .body_limit = BODY_LIMIT, .handle = answer, .context = repair};
    http_server_route(repair->node->server, &route);
}

/* Leaves in `pieces` those that the member lacks too. */
static int filter_there(struct repair *repair, uint32_t member, uint64_t inode, GArray *pieces,
                        struct error *error)
{
    g_autoptr(GByteArray) body = g_byte_array_new();
    g_autoptr(GByteArray) reply = g_byte_array_new();
    encode_number(body, inode);
    encode_pieces(body, pieces);
    struct http_call call = {
        .path = ROUTE, .body = slice_of_array(body), .patience = PATIENCE, .reply = reply};
    int status = peers_call(repair->node, member, &call, error);
    struct decoder in = decoder_of(slice_of_array(reply));
    if (status == 0 && !decode_pieces(&in, pieces))
        return error_set(error, EBADMSG, "a peer's list of pieces is malformed");
    return status;
}

int missing_pieces_filter(struct repair *repair, uint32_t member, uint64_t inode, GArray *pieces,
                          struct error *error)
{
    return member == repair->self ? filter_here(repair, inode, pieces, error)
                                  : filter_there(repair, member, inode, pieces, error);
}

struct walk {
    struct replica *replica;
    missing_pieces_visitor *visit;
    void *context;
    struct error *error;
};

static int walk_pieces(const struct walk *walk, const struct piece *pieces, size_t count);

static int walk_below(const struct walk *walk, struct piece parent)
{
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    g_autoptr(GArray) children = pieces_new();
    int status =
        replica_read_piece(walk->replica, parent.index, parent.checksum, bytes, walk->error);
    if (status < 0)
        return status == -ENOENT ? 0 : status;
    parent.data = bytes->data;
    parent.length = bytes->len;
    manifest_list_children(&parent, children);
    for (unsigned at = 0; at < children->len && status == 0; at += PIECE_LIMIT)
        status = walk_pieces(walk, &g_array_index(children, struct piece, at),
                             MIN(children->len - at, PIECE_LIMIT));
    return status;
}

static int walk_pieces(const struct walk *walk, const struct piece *pieces, size_t count)
{
    g_autoptr(GArray) missing = pieces_new();
    g_array_append_vals(missing, pieces, count);
    int status = replica_filter_missing(walk->replica, missing, walk->error);
    if (status == 0 && missing->len > 0)
        status = walk->visit(missing, walk->context, walk->error);
    for (size_t i = 0; i < count && status == 0; i++)
        if (pieces[i].index >= INDEX_PAGES && !checksum_is_zero(pieces[i].checksum))
            status = walk_below(walk, pieces[i]);
    return status;
}

int missing_pieces_visit(struct replica *replica, const struct version *version,
                         missing_pieces_visitor *visit, void *context, struct error *error)
{
    struct piece root = {.index = manifest_root_index(version->size), .checksum = version->root};
    return walk_pieces(&(struct walk){replica, visit, context, error}, &root, 1);
}

struct search {
    struct repair *repair;
    const struct cluster_view *cluster;
    uint64_t inode;
    size_t enough;
    GArray *gone;
};

/* This node is asked last, in case a piece has come to it meanwhile. */
static int look_everywhere(GArray *pieces, void *context, struct error *error)
{
    const struct search *search = context;
    const struct cluster_view *cluster = search->cluster;
    int status = 0;
    for (unsigned i = 0; i < cluster->count && pieces->len > 0 && status == 0; i++) {
        const struct member *member = &cluster->entries[i].member;
        if (member->id != search->repair->self && member->state == MEMBER_UP)
            status = filter_there(search->repair, member->id, search->inode, pieces, error);
    }
    status = status ?: filter_here(search->repair, search->inode, pieces, error);
    if (status < 0)
        return status;
    g_array_append_vals(search->gone, pieces->data, pieces->len);
    return search->gone->len >= search->enough;
}

int missing_pieces_seek(struct repair *repair, const struct cluster_view *cluster,
                        const struct inode *file, size_t enough, GArray *gone, struct error *error)
{
    auto_replica struct replica *replica = replica_open(repair->node->store, file->number);
    struct search search = {repair, cluster, file->number, enough, gone};
    int status = missing_pieces_visit(replica, &file->version, look_everywhere, &search, error);
    return MIN(status, 0);
}
