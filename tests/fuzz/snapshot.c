/* A snapshot or backup, as it is or compressed here so that its frames can be reached. One that
 * verifies must load, and nothing that then reads the state may crash or spin. */
#include <sys/mman.h>
#include <unistd.h>
#include <zstd.h>

#include "common/io.h"
#include "metadata/journal/snapshot.h"
#include "tests/fuzz/target.h"
#include "tests/fuzz/world.h"

#define SEED_LIMIT 65536

static void run(struct slice input)
{
    static struct database *database;
    database = database ?: world_open("snapshot");
    g_autofree void *packed = NULL;
    if (input_choose(&input, 2)) {
        size_t room = ZSTD_compressBound(input.length);
        packed = g_malloc(room);
        input = (struct slice){packed, ZSTD_compress(packed, room, input.data, input.length, 1)};
    }
    auto_close int fd = memfd_create("snapshot", 0);
    g_assert_cmpint(io_write_all(fd, input.data, input.length), ==, 0);

    struct snapshot_header header;
    atomic_bool torn = false;
    if (snapshot_verify(fd, &header, NULL) < 0)
        return;
    g_assert_cmpint(snapshot_load(database, fd, &torn, NULL), ==, 0);
    auto_view struct view view = view_read(database);
    g_assert_true(tip_equal(entries_tip(&view), header.tip));
    world_read(&view);
}

static void sow_state(GPtrArray *seeds, struct view *view, bool good)
{
    auto_close int fd = memfd_create("snapshot", 0);
    g_assert_cmpint(snapshot_write(view, fd, NULL), ==, 0);
    g_assert_cmpint(snapshot_verify(fd, &(struct snapshot_header){0}, NULL) == 0, ==, good);
    g_autofree uint8_t *packed = g_malloc(SEED_LIMIT), *plain = g_malloc(SEED_LIMIT);
    size_t length = io_read_at(fd, packed, SEED_LIMIT, 0);
    g_byte_array_append(seed_add(seeds, "0"), packed, length);
    length = ZSTD_decompress(plain, SEED_LIMIT, packed, length);
    g_assert_false(ZSTD_isError(length));
    g_byte_array_append(seed_add(seeds, "1"), plain, length);
}

static void sow(GPtrArray *seeds)
{
    auto_view struct view view = view_write(world());
    sow_state(seeds, &view, true);
    struct key overlong = key_of(TABLE_INODES, WORLD_H);
    key_add_number(&overlong, 0);
    view_put(&view, &overlong, NAME("inode"));
    sow_state(seeds, &view, false);
}

const struct target target_snapshot = {"snapshot", run, sow};
