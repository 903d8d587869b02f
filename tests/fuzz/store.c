/* The store's two formats. The input gives pieces and records, which get right checksums here. */
#include <fcntl.h>
#include <unistd.h>

#include "common/io.h"
#include "common/store/internal.h"
#include "tests/fuzz/target.h"

#define INODE 42

static struct store *emptied_store(void)
{
    static struct store *store;
    if (!store) {
        g_autofree char *path = scratch_path("store");
        g_assert_cmpint(store_open(path, &store, NULL), ==, 0);
    }
    auto_replica struct replica *replica = replica_open(store, INODE);
    g_assert_cmpint(replica_remove(replica, UINT64_MAX, NULL), ==, 0);
    return store;
}

static struct checksum put(struct replica *replica, uint64_t index, struct slice bytes)
{
    struct piece piece = piece_of(index, bytes.data, bytes.length);
    if (piece.length > 0)
        g_assert_cmpint(replica_put(replica, FIRST_TAG, &piece, 1, NULL), ==, 0);
    return piece.checksum;
}

/* A manifest that loads must come through a change of size, sealing and loading again. */
static void use_manifest(struct replica *replica, const struct manifest *manifest, uint64_t size)
{
    g_autoptr(GArray) pieces = g_array_new(false, false, sizeof(struct piece));
    manifest_list_pieces(manifest, pieces);
    for (unsigned i = 0; i < pieces->len; i++) {
        const struct piece *piece = &g_array_index(pieces, struct piece, i);
        g_assert_true(manifest_includes(manifest, piece->index, piece->checksum));
    }
    g_assert_cmpuint(manifest_bytes(manifest), <=, manifest_size(manifest));

    auto_manifest struct manifest *draft = manifest_draft(manifest), *again = NULL;
    struct version version;
    manifest_resize(draft, size);
    g_assert_cmpint(manifest_seal(draft, replica, FIRST_TAG + 1, &version, NULL), ==, 0);
    g_assert_cmpint(manifest_load(replica, &version, &again, NULL), ==, 0);
    for (uint64_t index = 0; (index = manifest_next_data(manifest, index)) < block_count(size);
         index++)
        g_assert_true(checksum_equal(manifest_get(again, index), manifest_get(manifest, index)));
}

/* Two sizes, the bytes that end the top, and then each page behind its distance from the last. */
static void run_manifest(struct slice input)
{
    auto_replica struct replica *replica = replica_open(emptied_store(), INODE);
    g_autoptr(GByteArray) top = g_byte_array_new();
    struct decoder in = decoder_of(input);
    struct version version = {.number = FIRST_TAG, .size = decode_number(&in, INT64_MAX)};
    uint64_t next_size = decode_number(&in, INT64_MAX);
    struct slice tail = decode_bytes(&in, TOP_LIMIT);
    for (uint64_t next = 0; in.left > 0 && !in.failed;) {
        uint64_t distance = decode_number(&in, UINT64_MAX);
        struct slice page = decode_bytes(&in, piece_limit(INDEX_PAGES));
        next += distance;
        version.root = put(replica, INDEX_PAGES + (next - 1) % (INDEX_PAGES / PAGE_BLOCKS), page);
        encode_checksum(top, version.root);
        encode_number(top, distance);
    }
    g_byte_array_append(top, tail.data, tail.length);
    if (manifest_root_index(version.size) == INDEX_TOP)
        version.root = put(replica, INDEX_TOP, slice_of_array(top));

    auto_manifest struct manifest *manifest = NULL;
    if (manifest_load(replica, &version, &manifest, NULL) == 0)
        use_manifest(replica, manifest, next_size);
}

static void sow_manifest(GPtrArray *seeds)
{
    for (unsigned pages = 0; pages <= 3; pages++) {
        GByteArray *seed = seed_add(seeds, "");
        encode_number(seed, 9 + (uint64_t)pages * pages * (PAGE_BLOCKS - 1) * BLOCK_SIZE);
        encode_number(seed, (UINT64_C(1) << 26) >> 4 * pages);
        encode_string(seed, "");
        for (unsigned page = 1; page <= MAX(pages, 1); page++) {
            encode_number(seed, page);
            encode_string(seed, "the checksum of a block, and of its neighbour");
        }
    }
}

const struct target target_manifest = {"manifest", run_manifest, sow_manifest};

/* Each record is a kind, whether it is of this boot, an index, a tag and the piece. Kind 0 stands
 * for bytes that go into the map as they are. */
static void write_replica(struct store *store, struct slice input)
{
    auto_close int map = store_open_file(store, INODE, FILE_MAP, O_CREAT);
    auto_close int plain = store_open_file(store, INODE, FILE_PLAIN, O_CREAT);
    struct map_writer writer = {.inode = INODE, .boot = store->boot};
    map_writer_start(&writer);
    for (struct decoder in = decoder_of(input); in.left > 0 && !in.failed;) {
        unsigned kind = decode_number(&in, 15);
        writer.boot = store->boot + decode_number(&in, 1);
        uint64_t index = decode_number(&in, UINT64_MAX), tag = decode_number(&in, INT64_MAX);
        struct slice bytes = decode_bytes(&in, BLOCK_SIZE);
        struct piece piece = piece_of(index, bytes.data, bytes.length);
        if (kind == 0)
            g_byte_array_append(writer.bytes, bytes.data, bytes.length);
        else
            map_writer_add(&writer, kind, &piece, tag);
        if (kind == MAP_HOME && index < PAGE_BLOCKS)
            g_assert_cmpint(io_write_at(plain, piece.data, piece.length, index * BLOCK_SIZE), ==,
                            0);
    }
    g_assert_cmpint(map_writer_flush(&writer, map), ==, 0);
}

/* Whatever the map says, a version that can be salvaged must stay whole through settling, and
 * through the rewrite that follows a failed sync. */
static void use_map(struct slice input, uint32_t failed_syncs)
{
    struct store *store = emptied_store();
    store->usage_page->failed_syncs = (uint64_t)store->boot << 32 | failed_syncs;
    write_replica(store, input);
    auto_replica struct replica *replica = replica_open(store, INODE);
    struct version version;
    g_assert_cmpint(replica_summarize(replica, &(struct replica_summary){0}, NULL), ==, 0);
    if (replica_find_version(replica, &version, NULL) == 0) {
        g_assert_cmpint(replica_verify(replica, &version, 0, UINT64_MAX, NULL), ==, 0);
        store_sync(store, &replica->inode, 1, NULL);
        g_assert_cmpint(replica_verify(replica, &version, 0, UINT64_MAX, NULL), ==, 0);
        if (replica_settle(replica, &version, NULL) == 0)
            g_assert_cmpint(replica_verify(replica, &version, 0, UINT64_MAX, NULL), ==, 0);
    }
    g_assert_cmpint(replica_shed(replica, FIRST_TAG, 1, NULL), >=, 0);
}

static void run_map(struct slice input)
{
    use_map(input, 1);
    use_map(input, 0);
}

static void add_record(GByteArray *seed, enum map_kind kind, uint64_t index, uint64_t tag,
                       struct slice piece)
{
    encode_number(seed, kind);
    encode_number(seed, tag % 2);
    encode_number(seed, index);
    encode_number(seed, tag);
    encode_bytes(seed, piece);
}

static void sow_map(GPtrArray *seeds)
{
    struct slice old = slice_of_string("old"), new = slice_of_string("new");
    struct checksum page[] = {checksum_of(old.data, old.length), checksum_of(new.data, new.length)};
    for (enum map_kind last = MAP_DROP_HOME; last <= MAP_SYNCED; last++) {
        GByteArray *seed = seed_add(seeds, "");
        add_record(seed, MAP_HOME, 0, 2, old);
        add_record(seed, MAP_HOME, 1, 2, old);
        add_record(seed, MAP_STAGED, 1, 3, new);
        add_record(seed, MAP_STAGED, INDEX_PAGES, 3, (struct slice){page, sizeof page});
        add_record(seed, last, 1, 4, old);
    }
}

const struct target target_map = {"map", run_map, sow_map};
