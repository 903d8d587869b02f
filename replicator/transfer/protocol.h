/* What a node sends to ask a peer for pieces, and what comes back.
 *
 * A request is a list of asks, each for pieces of one file. The reply is a stream of chunks, each
 * with some of the pieces, in the order asked. A piece that the peer lacks is left out. */
#pragma once

#include "common/error.h"
#include "common/store/block.h"
#include "common/version.h"

#define BLOCKS_PATH "/blocks"

/* Ceilings on one request. */
#define REQUEST_PIECE_LIMIT 1024
#define REQUEST_SIZE_LIMIT ((size_t)REQUEST_PIECE_LIMIT * 128)
#define ALONG_BLOCK_LIMIT 64
#define ALONG_PAGE_LIMIT 1024

/* A chunk is closed once it has this many bytes, so only a long top makes it much longer. */
#define CHUNK_SIZE ((size_t)256 << 10)
#define CHUNK_LIMIT (CHUNK_SIZE + TOP_LIMIT + 64)

/* The order in which fetches are served. Sent: never renumber. */
enum rank {
    RANK_WAITED = 0, /* a reader is waiting for it */
    RANK_AHEAD = 1,  /* a reader is heading for it */
    RANK_SYNC = 2,
    RANK_ENDANGERED = 3,
    RANK_FLOOR = 4,
    RANK_PREDICTION = 5,
    RANK_COUNT,
};

struct ask {
    uint64_t inode;
    struct version version;
    GArray *pieces; /* struct piece, with no data */
    /* If `along`, the one piece is the version's root, and with it come the pages below it and the
     * blocks [first, first + count). The asker does not know their checksums yet. */
    bool along;
    uint64_t first, count;
};

struct block_request {
    enum rank rank;
    bool relay;    /* the peer is to fetch what it lacks */
    bool compress; /* the way is slow enough for that to pay */
    GArray *asks;  /* struct ask */
};

void request_init(struct block_request *request);
void request_clear(struct block_request *request);
struct ask *request_ask(const struct block_request *request, size_t position);
struct ask *request_add(struct block_request *request, uint64_t inode,
                        const struct version *version);
void request_encode(GByteArray *out, const struct block_request *request);

/* Into an initialized request. False unless the bytes are exactly one, within the ceilings. */
bool request_decode(struct slice bytes, struct block_request *request);

/* Appends to `pieces` the names of those that come along with `parent`, which has its data. Both
 * ends derive them alike, so the asker can check each against a checksum that it trusts. */
void ask_list_along(const struct ask *ask, const struct piece *parent, GArray *pieces);

/* A piece in a chunk. Its checksum does not travel: the receiver computes it. */
struct item {
    size_t ask; /* the position in the request */
    struct piece piece;
};

/* Packs chunks. Start with zeroes. */
struct packer {
    bool compress;
    size_t start;        /* of the open chunk in the output */
    unsigned skip, idle; /* chunks not to try, after those that would not shrink */
    void *zstd;
};

/* A chunk is made in place at the end of `out`. After packer_open_item(), append the piece's
 * bytes and call packer_close_item(), which takes the item back if there were none. */
void packer_open_chunk(struct packer *packer, GByteArray *out);
size_t packer_open_item(GByteArray *out, size_t ask, uint64_t index);
struct slice packer_close_item(GByteArray *out, size_t item);
void packer_close_chunk(struct packer *packer, GByteArray *out);
void packer_clear(struct packer *packer);

/* Gets the items of one chunk, with their checksums computed. There may be none. */
typedef int chunk_handler(const struct item *items, size_t count, void *context,
                          struct error *error);

/* Unpacks a stream of chunks. Start with zeroes but for the handler and its context. */
struct unpacker {
    chunk_handler *handle;
    void *context;
    GByteArray *pending, *expanded;
};

/* Takes the next bytes, cut anywhere. Returns the handler's failure, or -EBADMSG. */
int unpacker_feed(struct unpacker *unpacker, struct slice bytes, struct error *error);
bool unpacker_is_between_chunks(const struct unpacker *unpacker);
/* Whether `next`, if it were fed now, would be one chunk with nothing in it. */
bool unpacker_is_at_empty_chunk(const struct unpacker *unpacker, struct slice next);
void unpacker_clear(struct unpacker *unpacker);
