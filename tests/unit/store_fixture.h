/* What the tests of the store share: a store in a scratch directory, and a writer that treats a
 * replica as the mount does while it keeps the file's content in memory too. */
#pragma once

#include <ftw.h>
#include <stdio.h>
#include <string.h>

#include "common/store/internal.h"
#include "tests/unit/unit.h"

#define INODE 42

static inline int remove_entry(const char *path, G_GNUC_UNUSED const struct stat *status,
                               G_GNUC_UNUSED int type, G_GNUC_UNUSED struct FTW *place)
{
    return remove(path);
}

static inline void remove_tree(const char *path)
{
    assert_int_equal(nftw(path, remove_entry, 8, FTW_DEPTH | FTW_PHYS), 0);
}

static inline struct store *open_store(const char *path)
{
    struct store *store;
    assert_int_equal(store_open(path, &store, NULL), 0);
    return store;
}

static inline struct store *new_store(void)
{
    g_autofree char *path = g_dir_make_tmp("aspenfs-store-XXXXXX", NULL);
    return open_store(path);
}

static inline void discard_store(struct store **store)
{
    g_autofree char *path = g_strdup((*store)->path);
    store_close(*store);
    remove_tree(path);
}

#define scratch_store __attribute__((cleanup(discard_store)))

static inline char *path_in(const struct store *store, uint64_t inode, enum replica_file file)
{
    return g_build_filename(store->path, store_file_name(inode, file).text, NULL);
}

/* Bytes that follow from the seed; zeroes for seed 0. */
static inline void fill(uint8_t *bytes, size_t length, unsigned seed)
{
    for (size_t i = 0; i < length; i++)
        bytes[i] = seed == 0 ? 0 : (uint8_t)((seed >> i % 4 * 8) + i / 4) | (i + 1 == length);
}

/* A version, and what it must read as. */
struct edition {
    struct version version;
    GBytes *content;
};

struct writer {
    struct replica *replica;
    struct manifest *draft;
    uint64_t tag;
    GByteArray *content;
    GPtrArray *editions;
};

static inline void edition_free(void *edition)
{
    g_bytes_unref(((struct edition *)edition)->content);
    g_free(edition);
}

static inline struct writer writer_open(struct store *store, uint64_t inode)
{
    return (struct writer){replica_open(store, inode), manifest_new(), FIRST_TAG,
                           g_byte_array_new(), g_ptr_array_new_with_free_func(edition_free)};
}

static inline void writer_close(struct writer *writer)
{
    replica_close(writer->replica);
    manifest_unref(writer->draft);
    g_byte_array_unref(writer->content);
    g_ptr_array_unref(writer->editions);
}

#define auto_writer __attribute__((cleanup(writer_close)))

static inline void writer_put_block(struct writer *writer, uint64_t index)
{
    size_t offset = index * BLOCK_SIZE;
    struct checksum checksum;
    assert_int_equal(replica_write(writer->replica, writer->tag, index,
                                   writer->content->data + offset,
                                   MIN(BLOCK_SIZE, writer->content->len - offset), &checksum, NULL),
                     0);
    manifest_set(writer->draft, index, checksum);
}

static inline void writer_resize(struct writer *writer, size_t size)
{
    size_t old = writer->content->len;
    g_byte_array_set_size(writer->content, size);
    manifest_resize(writer->draft, size);
    if (size > old)
        memset(writer->content->data + old, 0, size - old);
    else if (size % BLOCK_SIZE != 0)
        writer_put_block(writer, size / BLOCK_SIZE);
}

static inline void writer_write(struct writer *writer, size_t offset, size_t length, unsigned seed)
{
    if (offset + length > writer->content->len)
        writer_resize(writer, offset + length);
    fill(writer->content->data + offset, length, seed);
    for (uint64_t index = offset / BLOCK_SIZE; index < block_count(offset + length); index++)
        writer_put_block(writer, index);
}

static inline const struct edition *writer_commit(struct writer *writer)
{
    struct edition *edition = g_new(struct edition, 1);
    auto_manifest struct manifest *sealed = writer->draft;
    assert_int_equal(manifest_seal(sealed, writer->replica, writer->tag++, &edition->version, NULL),
                     0);
    writer->draft = manifest_draft(sealed);
    edition->content = g_bytes_new(writer->content->data, writer->content->len);
    g_ptr_array_add(writer->editions, edition);
    return edition;
}

/* False if something is missing. Wrong bytes fail the test. */
static inline bool reads_as(struct replica *replica, const struct edition *edition)
{
    auto_manifest struct manifest *manifest = NULL;
    g_autofree uint8_t *block = g_malloc(BLOCK_SIZE);
    size_t size;
    const uint8_t *content = g_bytes_get_data(edition->content, &size);
    int status = manifest_load(replica, &edition->version, &manifest, NULL);
    for (size_t at = 0; at < size && status == 0; at += BLOCK_SIZE) {
        uint64_t index = at / BLOCK_SIZE;
        status = replica_read(replica, index, manifest_get(manifest, index), block, NULL);
        assert_true(status < 0 || memcmp(block, content + at, MIN(BLOCK_SIZE, size - at)) == 0);
    }
    assert_true(status == 0 || status == -ENOENT);
    return status == 0;
}

static inline void settle_to(struct replica *replica, const struct edition *edition)
{
    assert_int_equal(replica_settle(replica, &edition->version, NULL), 0);
}
