/* A request for blocks, and the stream of chunks that answers one, cut in two anywhere. */
#include "replicator/transfer/protocol.h"
#include "tests/fuzz/target.h"

#define auto_request __attribute__((cleanup(request_clear)))

static void check_request(struct slice input)
{
    auto_request struct block_request request, again;
    request_init(&request);
    request_init(&again);
    if (!request_decode(input, &request))
        return;
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    request_encode(bytes, &request);
    g_assert_true(request_decode(slice_of_array(bytes), &again));
    g_assert_cmpuint(again.asks->len, ==, request.asks->len);

    /* The input stands in for the root, too. */
    g_autoptr(GArray) along = g_array_new(false, false, sizeof(struct piece));
    for (size_t i = 0; i < request.asks->len; i++) {
        const struct ask *ask = request_ask(&request, i);
        if (!ask->along)
            continue;
        struct piece root =
            piece_of(g_array_index(ask->pieces, struct piece, 0).index, input.data, input.length);
        ask_list_along(ask, &root, g_array_set_size(along, 0));
        g_assert_cmpuint(along->len, <=, ALONG_PAGE_LIMIT + ALONG_BLOCK_LIMIT);
    }
}

static int take(const struct item *items, size_t count, void *context,
                G_GNUC_UNUSED struct error *error)
{
    for (size_t i = 0; i < count; i++) {
        const struct piece *piece = &items[i].piece;
        g_assert_cmpuint(piece->length, <=, piece_limit(piece->index));
        g_assert_true(checksum_equal(piece->checksum,
                                     piece_of(piece->index, piece->data, piece->length).checksum));
        encode_number(context, items[i].ask);
        encode_checksum(context, piece->checksum);
    }
    return 0;
}

/* Returns the items of the stream, followed by its status. */
static GByteArray *unpack(struct slice stream, size_t cut)
{
    struct unpacker unpacker = {.handle = take, .context = g_byte_array_new()};
    GByteArray *items = unpacker.context;
    struct slice rest = {(const char *)stream.data + cut, stream.length - cut};
    encode_signed(items, unpacker_feed(&unpacker, (struct slice){stream.data, cut}, NULL)
                             ?: unpacker_feed(&unpacker, rest, NULL));
    unpacker_clear(&unpacker);
    return items;
}

static void run(struct slice input)
{
    size_t cut = input_choose(&input, 256);
    check_request(input);
    g_autoptr(GByteArray) whole = unpack(input, input.length);
    g_autoptr(GByteArray) halves = unpack(input, MIN(cut, input.length));
    g_assert_true(slice_equal(slice_of_array(whole), slice_of_array(halves)));
}

static void sow_request(GByteArray *seed)
{
    auto_request struct block_request request;
    request_init(&request);
    struct piece block = piece_of(3, "data", 4), root = piece_of(INDEX_PAGES, "page", 4);
    struct version version = {2, root.checksum, 5 * BLOCK_SIZE, 5 * BLOCK_SIZE};
    g_array_append_val(request_add(&request, 7, &version)->pieces, block);
    struct ask *ask = request_add(&request, 8, &version);
    g_array_append_val(ask->pieces, root);
    ask->along = true;
    ask->count = 4;
    request_encode(seed, &request);
}

static void sow_chunk(GByteArray *seed, bool compress)
{
    struct packer packer = {.compress = compress};
    g_autofree char *text = g_strnfill(compress ? 4096 : 9, 'x');
    packer_open_chunk(&packer, seed);
    for (size_t ask = 0; ask < 2; ask++) {
        size_t item = packer_open_item(seed, ask, ask * INDEX_PAGES);
        encode_string(seed, text);
        packer_close_item(seed, item);
    }
    packer_close_chunk(&packer, seed);
    packer_clear(&packer);
}

static void sow(GPtrArray *seeds)
{
    sow_request(seed_add(seeds, "0"));
    GByteArray *stream = seed_add(seeds, "5");
    sow_chunk(stream, false);
    sow_chunk(stream, true);
}

const struct target target_transfer = {"transfer", run, sow};
