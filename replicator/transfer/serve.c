/* Serving pieces to peers: from the store, or as the gateway of a site, by fetching them first. */
#include "common/log.h"
#include "metadata/tables/catalog.h"
#include "replicator/transfer/internal.h"

/* The first chunk is short, so that a reader's first block does not wait for the others. */
#define FIRST_CHUNK_SIZE BLOCK_SIZE

/* While a gateway waits it sends an empty chunk this often, to show that it is alive. */
#define KEEP_ALIVE_TIME (250 * MILLISECOND)

struct serving {
    struct fetcher *fetcher;
    uint32_t caller;
    struct block_request request;
    struct completion **completions; /* of each ask, while the gateway is fetching for it */
    struct packer packer;
    size_t chunk_size;

    /* Where it has come to. Pieces that come along are appended to the ask's own. */
    size_t ask;
    unsigned piece;
    struct replica *replica;
    struct replica *original; /* if the file is a conflict copy; looked up at the first miss */
    bool missed;
    uint64_t progress;
};

static void serving_free(void *context)
{
    struct serving *serving = context;
    for (unsigned i = 0; serving->completions && i < serving->request.asks->len; i++)
        g_clear_pointer(&serving->completions[i], completion_abandon);
    g_free(serving->completions);
    replica_close(serving->replica);
    replica_close(serving->original);
    request_clear(&serving->request);
    packer_clear(&serving->packer);
    g_free(serving);
}

static struct completion *fetch_for_peer(struct serving *serving, const struct ask *ask)
{
    struct fetch *fetch = fetch_new(ask->along ? FETCH_RANGE_FOR_PEER : FETCH_PIECES_FOR_PEER,
                                    serving->request.rank, ask->inode, &ask->version);
    fetch->first = ask->first;
    fetch->end = ask->first + ask->count;
    if (!ask->along)
        fetch->missing = g_array_copy(ask->pieces);
    return fetcher_submit(serving->fetcher, fetch);
}

/* A conflict copy's pieces lie under the inode of its original, until some node has gathered
 * them. */
static int read_piece(struct serving *serving, uint64_t inode, const struct piece *piece,
                      GByteArray *out, struct error *error)
{
    struct node *node = serving->fetcher->node;
    int status = replica_read_piece(serving->replica, piece->index, piece->checksum, out, error);
    if (status == -ENOENT && !serving->missed) {
        auto_view struct view view = view_read(node->database);
        struct conflict_copy conflict_copy;
        if (conflict_copy_get(&view, inode, &conflict_copy))
            serving->original = replica_open(node->store, conflict_copy.original);
        serving->missed = true;
    }
    if (status == -ENOENT && serving->original)
        return replica_read_piece(serving->original, piece->index, piece->checksum, out, error);
    return status;
}

static int pack_piece(struct serving *serving, const struct ask *ask, GByteArray *out)
{
    struct piece piece = g_array_index(ask->pieces, struct piece, serving->piece);
    struct error error;
    size_t item = packer_open_item(out, serving->ask, piece.index);
    int status = read_piece(serving, ask->inode, &piece, out, &error);
    struct slice bytes = packer_close_item(out, item);
    if (status < 0 && status != -ENOENT)
        log_warning("%s", error.message);
    if (status < 0)
        return status;
    piece.data = bytes.data;
    piece.length = bytes.length;
    ask_list_along(ask, &piece, ask->pieces);
    return 0;
}

/* Packs the next piece or passes over it. Returns false if it has to be waited for any longer. */
static bool serve_piece(struct serving *serving, GByteArray *out, struct deadline deadline)
{
    struct node *node = serving->fetcher->node;
    const struct ask *ask = request_ask(&serving->request, serving->ask);
    struct completion **completion = &serving->completions[serving->ask];
    if (!serving->replica)
        serving->replica = replica_open(node->store, ask->inode);
    int status;
    while ((status = pack_piece(serving, ask, out)) == -ENOENT && *completion) {
        if (deadline_passed(deadline))
            return false;
        if (completion_wait(*completion, &serving->progress, deadline) <= 0)
            g_clear_pointer(completion, completion_release);
    }
    if (status == -ENOENT &&
        (ask->version.size <= BLOCK_SIZE || replica_is_empty(serving->replica)) &&
        serving->piece == 0)
        sources_note_lack(node, ask->inode, &ask->version);
    if (++serving->piece == ask->pieces->len) {
        replica_clear(&serving->replica);
        replica_clear(&serving->original);
        serving->missed = false;
        serving->ask++;
        serving->piece = 0;
        serving->progress = 0;
    }
    return true;
}

static int produce_chunk(GByteArray *out, void *context)
{
    struct serving *serving = context;
    size_t start = out->len;
    struct deadline keep_alive = deadline_in(KEEP_ALIVE_TIME);
    packer_open_chunk(&serving->packer, out);
    size_t empty = out->len;
    /* What is packed already is sent rather than kept waiting for more. */
    while (serving->ask < serving->request.asks->len && out->len - start < serving->chunk_size &&
           serve_piece(serving, out, out->len > empty ? deadline_in(0) : keep_alive) &&
           !deadline_passed(keep_alive))
        continue;
    packer_close_chunk(&serving->packer, out);
    serving->chunk_size = MIN(serving->chunk_size * 2, CHUNK_SIZE);
    fetcher_count_traffic(serving->fetcher, serving->caller,
                          (struct link_measure){.bytes_sent = out->len - start});
    return serving->ask < serving->request.asks->len;
}

int serve_blocks(struct http_exchange *exchange, void *context, struct error *error)
{
    struct serving *serving = g_new0(struct serving, 1);
    struct block_request *request = &serving->request;
    request_init(request);
    if (!request_decode(exchange->body, request)) {
        serving_free(serving);
        return error_set(error, EBADMSG, "the request for blocks is malformed");
    }
    serving->fetcher = context;
    serving->caller = exchange->caller.member;
    serving->packer.compress = request->compress;
    serving->chunk_size = FIRST_CHUNK_SIZE;
    serving->completions = g_new0(struct completion *, request->asks->len);
    for (unsigned i = 0; request->relay && i < request->asks->len; i++)
        serving->completions[i] = fetch_for_peer(serving, request_ask(request, i));
    http_exchange_stream(exchange, produce_chunk, serving, serving_free);
    return 0;
}
