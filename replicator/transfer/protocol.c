#include "replicator/transfer/protocol.h"

#include <endian.h>
#include <string.h>
#include <zstd.h>

#include "common/store/manifest.h"

/* Both as sent, little-endian. */
struct chunk_header {
    uint32_t length;
    uint32_t expanded; /* 0 unless it is compressed */
};

struct item_header {
    uint32_t ask;
    uint32_t length;
    uint64_t index;
};

#define COMPRESSION_LEVEL 1
#define SKIP_LIMIT 32
#define CHUNK_ITEM_LIMIT (CHUNK_SIZE / sizeof(struct item_header) + 1)

static void ask_clear(void *ask)
{
    g_array_unref(((struct ask *)ask)->pieces);
}

void request_init(struct block_request *request)
{
    *request = (struct block_request){.asks = g_array_new(false, false, sizeof(struct ask))};
    g_array_set_clear_func(request->asks, ask_clear);
}

void request_clear(struct block_request *request)
{
    g_clear_pointer(&request->asks, g_array_unref);
}

struct ask *request_ask(const struct block_request *request, size_t position)
{
    return &g_array_index(request->asks, struct ask, position);
}

struct ask *request_add(struct block_request *request, uint64_t inode,
                        const struct version *version)
{
    struct ask ask = {.inode = inode,
                      .version = *version,
                      .pieces = g_array_new(false, false, sizeof(struct piece))};
    g_array_append_val(request->asks, ask);
    return request_ask(request, request->asks->len - 1);
}

static void ask_encode(GByteArray *out, const struct ask *ask)
{
    encode_number(out, ask->inode);
    encode_version(out, &ask->version);
    encode_number(out, ask->along);
    if (ask->along) {
        encode_number(out, ask->first);
        encode_number(out, ask->count);
        return;
    }
    encode_number(out, ask->pieces->len);
    for (unsigned i = 0; i < ask->pieces->len; i++) {
        const struct piece *piece = &g_array_index(ask->pieces, struct piece, i);
        encode_number(out, piece->index);
        encode_checksum(out, piece->checksum);
    }
}

void request_encode(GByteArray *out, const struct block_request *request)
{
    encode_number(out, request->rank);
    encode_number(out, request->relay);
    encode_number(out, request->compress);
    encode_number(out, request->asks->len);
    for (unsigned i = 0; i < request->asks->len; i++)
        ask_encode(out, request_ask(request, i));
}

/* `room` is how many more pieces the request may name. */
static bool ask_decode(struct decoder *in, struct block_request *request, size_t *room)
{
    uint64_t inode = decode_number(in, UINT64_MAX);
    struct version version = decode_version(in);
    struct ask *ask = request_add(request, inode, &version);
    ask->along = decode_number(in, 1);
    if (ask->along) {
        ask->first = decode_number(in, INDEX_PAGES);
        ask->count = decode_number(in, ALONG_BLOCK_LIMIT);
    }
    size_t count = ask->along ? 1 : decode_number(in, *room);
    if (count == 0 || count > *room || version.size > INT64_MAX)
        return false;
    *room -= count;
    for (size_t i = 0; i < count; i++) {
        struct piece piece = {.index = manifest_root_index(version.size), .checksum = version.root};
        if (!ask->along) {
            piece.index = decode_number(in, INDEX_TOP);
            piece.checksum = decode_checksum(in);
        }
        if (piece_limit(piece.index) == 0 || checksum_is_zero(piece.checksum))
            return false;
        g_array_append_val(ask->pieces, piece);
    }
    return true;
}

bool request_decode(struct slice bytes, struct block_request *request)
{
    struct decoder in = decoder_of(bytes);
    request->rank = decode_number(&in, RANK_COUNT - 1);
    request->relay = decode_number(&in, 1);
    request->compress = decode_number(&in, 1);
    size_t room = REQUEST_PIECE_LIMIT;
    for (size_t count = decode_number(&in, room); count > 0; count--)
        if (!ask_decode(&in, request, &room))
            return false;
    return decoder_finished(&in);
}

void ask_list_along(const struct ask *ask, const struct piece *parent, GArray *pieces)
{
    if (!ask->along || parent->index < INDEX_PAGES)
        return;
    g_autoptr(GArray) children = g_array_new(false, false, sizeof(struct piece));
    if (!manifest_list_children(parent, children))
        return;
    for (unsigned i = 0; i < children->len; i++) {
        struct piece child = g_array_index(children, struct piece, i);
        if (parent->index == INDEX_TOP ? i < ALONG_PAGE_LIMIT
                                       : child.index - ask->first < ask->count)
            g_array_append_val(pieces, child);
    }
}

void packer_open_chunk(struct packer *packer, GByteArray *out)
{
    packer->start = out->len;
    g_byte_array_set_size(out, out->len + sizeof(struct chunk_header));
}

size_t packer_open_item(GByteArray *out, size_t ask, uint64_t index)
{
    struct item_header header = {.ask = htole32(ask), .index = htole64(index)};
    g_byte_array_append(out, (const uint8_t *)&header, sizeof header);
    return out->len - sizeof header;
}

struct slice packer_close_item(GByteArray *out, size_t item)
{
    size_t start = item + sizeof(struct item_header);
    struct slice bytes = {out->data + start, out->len - start};
    uint32_t length = htole32(bytes.length);
    memcpy(out->data + item + offsetof(struct item_header, length), &length, sizeof length);
    if (bytes.length == 0)
        g_byte_array_set_size(out, item);
    return bytes;
}

/* Returns the new length. It is the old one unless a tenth is saved; the more often that happens in
 * a row, the longer the next attempt is put off. */
static size_t compress_in_place(struct packer *packer, uint8_t *bytes, size_t length)
{
    if (packer->idle > 0) {
        packer->idle--;
        return length;
    }
    if (!packer->zstd)
        packer->zstd = ZSTD_createCCtx();
    size_t worthwhile = length - length / 10 - 1;
    g_autofree void *packed = g_malloc(worthwhile);
    size_t size = packer->zstd ? ZSTD_compressCCtx(packer->zstd, packed, worthwhile, bytes, length,
                                                   COMPRESSION_LEVEL)
                               : length;
    if (ZSTD_isError(size) || size > worthwhile) {
        packer->idle = packer->skip;
        packer->skip = MIN(packer->skip * 2 + 1, SKIP_LIMIT);
        return length;
    }
    packer->skip = 0;
    memcpy(bytes, packed, size);
    return size;
}

void packer_close_chunk(struct packer *packer, GByteArray *out)
{
    size_t start = packer->start + sizeof(struct chunk_header);
    size_t length = out->len - start;
    size_t packed = length;
    if (packer->compress && length > 256)
        packed = compress_in_place(packer, out->data + start, length);
    struct chunk_header header = {htole32(packed), htole32(packed < length ? length : 0)};
    memcpy(out->data + packer->start, &header, sizeof header);
    g_byte_array_set_size(out, start + packed);
}

void packer_clear(struct packer *packer)
{
    ZSTD_freeCCtx(g_steal_pointer(&packer->zstd));
}

static bool parse_items(struct slice chunk, GArray *items)
{
    const uint8_t *at = chunk.data;
    for (size_t left = chunk.length; left > 0;) {
        struct item_header header;
        if (left < sizeof header || items->len == CHUNK_ITEM_LIMIT)
            return false;
        memcpy(&header, at, sizeof header);
        at += sizeof header;
        left -= sizeof header;
        size_t length = le32toh(header.length);
        uint64_t index = le64toh(header.index);
        if (length == 0 || length > left || length > piece_limit(index))
            return false;
        struct item item = {le32toh(header.ask), piece_of(index, at, length)};
        g_array_append_val(items, item);
        at += length;
        left -= length;
    }
    return true;
}

static int unpack_chunk(struct unpacker *unpacker, struct slice chunk, size_t expanded,
                        struct error *error)
{
    if (expanded > 0) {
        g_byte_array_set_size(unpacker->expanded, expanded);
        if (ZSTD_decompress(unpacker->expanded->data, expanded, chunk.data, chunk.length) !=
            expanded)
            return error_set(error, EBADMSG, "a chunk of the reply does not decompress");
        chunk = slice_of_array(unpacker->expanded);
    }
    g_autoptr(GArray) items = g_array_new(false, false, sizeof(struct item));
    if (!parse_items(chunk, items))
        return error_set(error, EBADMSG, "a chunk of the reply is malformed");
    return unpacker->handle((struct item *)items->data, items->len, unpacker->context, error);
}

/* Moves bytes from `input` until `pending` has `wanted`. Returns whether it has. */
static bool gather(GByteArray *pending, struct slice *input, size_t wanted)
{
    size_t count = MIN(input->length, wanted - MIN(wanted, pending->len));
    g_byte_array_append(pending, input->data, count);
    *input = (struct slice){(const uint8_t *)input->data + count, input->length - count};
    return pending->len >= wanted;
}

int unpacker_feed(struct unpacker *unpacker, struct slice bytes, struct error *error)
{
    if (!unpacker->pending) {
        unpacker->pending = g_byte_array_new();
        unpacker->expanded = g_byte_array_new();
    }
    GByteArray *pending = unpacker->pending;
    struct chunk_header header;
    while (bytes.length > 0 && gather(pending, &bytes, sizeof header)) {
        memcpy(&header, pending->data, sizeof header);
        size_t length = le32toh(header.length);
        size_t expanded = le32toh(header.expanded);
        if (length > CHUNK_LIMIT || expanded > CHUNK_LIMIT)
            return error_set(error, EBADMSG, "a chunk of the reply is too long");
        if (!gather(pending, &bytes, sizeof header + length))
            break;
        int status = unpack_chunk(unpacker, (struct slice){pending->data + sizeof header, length},
                                  expanded, error);
        if (status < 0)
            return status;
        g_byte_array_set_size(pending, 0);
    }
    return 0;
}

bool unpacker_is_between_chunks(const struct unpacker *unpacker)
{
    return !unpacker->pending || unpacker->pending->len == 0;
}

bool unpacker_is_at_empty_chunk(const struct unpacker *unpacker, struct slice next)
{
    return unpacker_is_between_chunks(unpacker) &&
           slice_equal(next, (struct slice){(const uint8_t *)&(struct chunk_header){0},
                                            sizeof(struct chunk_header)});
}

void unpacker_clear(struct unpacker *unpacker)
{
    g_clear_pointer(&unpacker->pending, g_byte_array_unref);
    g_clear_pointer(&unpacker->expanded, g_byte_array_unref);
}
