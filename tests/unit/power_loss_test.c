/* Cuts the power before each call with which the store changes the disk.
 *
 * The linker sends those calls here. A model follows what the syncs have made durable: each file's
 * content, and each name. At every step, images of the disk are built in which different parts of
 * the rest survive, and a store that has "rebooted" on each must have the synced version whole,
 * and must claim no version that it cannot read.
 *
 * A sync may also fail, as on Linux: once, and what it should have written stays readable but never
 * reaches the disk, until that place has been freed. */
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/io.h"
#include "tests/unit/store_fixture.h"

#define SECTOR 512
#define NAME_COUNT (FILE_MAP + 1)

/* A file, whatever its name. It is kept open, so that its inode number is not used again. */
struct disk_file {
    int fd;
    ino_t number;
    GBytes *durable;
    GHashTable *refused; /* the offsets of sectors that a sync failed to write, plus 1 */
};

/* The wrapped calls have no other way to their context. */
static struct disk {
    struct store *store; /* NULL while calls are to pass unwatched */
    GPtrArray *files;
    struct disk_file *durable_names[NAME_COUNT];
    const struct writer *writer;
    const struct edition *synced;
    GRand *random;
    unsigned cuts;
    unsigned syncs, failing_sync; /* counted from 1 */
} disk;

static GBytes *read_whole(int fd)
{
    size_t size = lseek(fd, 0, SEEK_END);
    void *bytes = g_malloc(size);
    assert_int_equal(io_read_at(fd, bytes, size, 0), size);
    return g_bytes_new_take(bytes, size);
}

static struct disk_file *file_at(const char *path)
{
    struct stat status;
    if (stat(path, &status) < 0)
        return NULL;
    for (unsigned i = 0; i < disk.files->len; i++)
        if (((struct disk_file *)disk.files->pdata[i])->number == status.st_ino)
            return disk.files->pdata[i];
    struct disk_file file = {open(path, O_RDONLY), status.st_ino, g_bytes_new(NULL, 0),
                             g_hash_table_new(NULL, NULL)};
    g_ptr_array_add(disk.files, g_memdup2(&file, sizeof file));
    return disk.files->pdata[disk.files->len - 1];
}

static struct disk_file *file_named(const struct store *store, enum replica_file name)
{
    g_autofree char *path = path_in(store, INODE, name);
    return file_at(path);
}

/* What the disk would hold if the kernel wrote the file out now. */
static GBytes *written_out(const struct disk_file *file)
{
    size_t size, old_size;
    uint8_t *bytes = g_bytes_unref_to_data(read_whole(file->fd), &size);
    const uint8_t *old = g_bytes_get_data(file->durable, &old_size);
    for (size_t sector = 0; sector < size; sector += SECTOR)
        if (g_hash_table_contains(file->refused, GSIZE_TO_POINTER(sector + 1)))
            for (size_t at = sector; at < MIN(sector + SECTOR, size); at++)
                bytes[at] = at < old_size ? old[at] : 0;
    return g_bytes_new_take(bytes, size);
}

static void refuse_changes(struct disk_file *file)
{
    size_t size, old_size;
    g_autofree uint8_t *bytes = g_bytes_unref_to_data(read_whole(file->fd), &size);
    const uint8_t *old = g_bytes_get_data(file->durable, &old_size);
    for (size_t at = 0; at < size; at++)
        if (bytes[at] != (at < old_size ? old[at] : 0))
            g_hash_table_add(file->refused, GSIZE_TO_POINTER(at - at % SECTOR + 1));
}

static void file_sync(struct disk_file *file, bool fails)
{
    if (file && fails) {
        refuse_changes(file);
    } else if (file) {
        GBytes *durable = written_out(file);
        g_bytes_unref(file->durable);
        file->durable = durable;
    }
}

static void file_forget(void *forgotten)
{
    struct disk_file *file = forgotten;
    close(file->fd);
    g_bytes_unref(file->durable);
    g_hash_table_unref(file->refused);
    g_free(file);
}

enum survival {
    NOTHING,
    EVERYTHING,
    SOME,
    SURVIVAL_COUNT
};

static bool survives(enum survival survival)
{
    return survival == SOME ? g_rand_boolean(disk.random) : survival == EVERYTHING;
}

static void write_image(const struct disk_file *file, enum survival survival, int fd)
{
    g_autoptr(GBytes) present = written_out(file);
    size_t size = g_bytes_get_size(survives(survival) ? present : file->durable);
    g_autofree uint8_t *image = g_malloc0(size);
    for (size_t at = 0; at < size; at += SECTOR) {
        size_t length;
        const uint8_t *bytes =
            g_bytes_get_data(survives(survival) ? present : file->durable, &length);
        if (at < length)
            memcpy(image + at, bytes + at, MIN(SECTOR, MIN(length, size) - at));
    }
    assert_int_equal(io_write_all(fd, image, size), 0);
}

static void check_image(const struct store *live, const enum survival *contents,
                        enum survival names)
{
    g_autofree char *path = g_build_filename(live->path, "image", NULL);
    struct store *store = open_store(path);
    store->boot += 1 << 20;
    for (enum replica_file name = 0; name < NAME_COUNT; name++) {
        assert_int_equal(store_remove_file(store, INODE, name), 0);
        const struct disk_file *file =
            survives(names) ? file_named(live, name) : disk.durable_names[name];
        auto_close int fd = file ? store_open_file(store, INODE, name, O_CREAT) : -1;
        if (file)
            write_image(file, contents[name], fd);
    }
    struct replica *replica = replica_open(store, INODE);
    for (unsigned i = disk.writer->editions->len; i-- > 0;) {
        const struct edition *edition = disk.writer->editions->pdata[i];
        bool claimed = replica_check(replica, &edition->version, NULL) == 0;
        assert_true(claimed || edition != disk.synced);
        assert_true(!claimed || reads_as(replica, edition));
    }
    replica_close(replica);
    store_close(store);
}

static void *check_images(void *live)
{
    for (enum survival plain = 0; plain < SURVIVAL_COUNT; plain++)
        for (enum survival map = 0; map < SURVIVAL_COUNT; map++)
            check_image(live, (enum survival[]){plain, map},
                        (plain + map + disk.cuts) % SURVIVAL_COUNT);
    return NULL;
}

static void cut_power(void)
{
    struct store *live = g_steal_pointer(&disk.store);
    /* With failures there are many more lives, so fewer cuts in each. */
    if (!live || (disk.failing_sync && ++disk.cuts % 8 != 0)) {
        disk.store = live;
        return;
    }
    /* This thread is in the middle of a call to the store, and holds some of its locks. */
    g_thread_join(g_thread_new("reboot", check_images, live));
    disk.cuts += !disk.failing_sync;
    disk.store = live;
}

static void sync_names(void)
{
    for (enum replica_file name = 0; name < NAME_COUNT; name++)
        disk.durable_names[name] = file_named(disk.store, name);
}

#define WRAP(type, name, parameters, arguments)                                                    \
    type __real_##name parameters;                                                                 \
    type __wrap_##name parameters;                                                                 \
    type __wrap_##name parameters                                                                  \
    {                                                                                              \
        cut_power();                                                                               \
        return __real_##name arguments;                                                            \
    }

WRAP(ssize_t, pwrite, (int fd, const void *data, size_t length, off_t at), (fd, data, length, at))
WRAP(int, ftruncate, (int fd, off_t size), (fd, size))
WRAP(int, renameat, (int from, const char *old, int to, const char *next), (from, old, to, next))
WRAP(int, unlinkat, (int directory, const char *name, int flags), (directory, name, flags))

int __real_fallocate(int fd, int mode, off_t at, off_t length);
int __wrap_fallocate(int fd, int mode, off_t at, off_t length);
int __wrap_fdatasync(int fd);
int __wrap_fsync(int fd);
int __wrap_syncfs(int fd);

static struct disk_file *file_of(int fd)
{
    g_autofree char *path = g_strdup_printf("/proc/self/fd/%d", fd);
    return disk.store ? file_at(path) : NULL;
}

/* The store uses it to punch holes. */
int __wrap_fallocate(int fd, int mode, off_t at, off_t length)
{
    cut_power();
    struct disk_file *file = file_of(fd);
    for (off_t sector = at; file && sector < at + length; sector += SECTOR)
        g_hash_table_remove(file->refused, GSIZE_TO_POINTER(sector + 1));
    return __real_fallocate(fd, mode, at, length);
}

static bool sync_fails(void)
{
    cut_power();
    return disk.store && ++disk.syncs == disk.failing_sync;
}

static int result_of(bool fails)
{
    errno = EIO;
    return fails ? -1 : 0;
}

int __wrap_fdatasync(int fd)
{
    bool fails = sync_fails();
    file_sync(file_of(fd), fails);
    return result_of(fails);
}

/* The store uses it for directories only. */
int __wrap_fsync(int fd)
{
    if (!disk.store || fd == disk.store->directory) {
        cut_power();
        return 0;
    }
    bool fails = sync_fails();
    if (!fails)
        sync_names();
    return result_of(fails);
}

int __wrap_syncfs(G_GNUC_UNUSED int fd)
{
    bool fails = sync_fails();
    if (!fails)
        sync_names();
    for (enum replica_file name = 0; name < NAME_COUNT; name++)
        file_sync(file_named(disk.store, name), fails);
    return result_of(fails);
}

static void cut_power_for_certain(void)
{
    disk.cuts |= disk.failing_sync ? 7 : 0;
    cut_power();
}

/* Syncs the edition and settles to it, as the replicator does, which tries again after a failure.
 * `group` is how many sync together. */
static void secure(struct writer *writer, const struct edition *edition, size_t group)
{
    uint64_t inodes[100] = {INODE};
    if (store_sync(disk.store, inodes, group, NULL) < 0) {
        assert_int_equal(disk.syncs, disk.failing_sync);
        assert_true(reads_as(writer->replica, edition));
        assert_int_equal(store_sync(disk.store, inodes, group, NULL), 0);
    }
    disk.synced = edition;
    cut_power_for_certain();
    if (replica_settle(writer->replica, &edition->version, NULL) < 0) {
        assert_int_equal(disk.syncs, disk.failing_sync);
        settle_to(writer->replica, edition);
    }
    cut_power_for_certain();
}

/* Returns how many syncs there were. */
static unsigned live_once(void (*history)(struct writer *writer), unsigned failing_sync)
{
    scratch_store struct store *store = new_store();
    auto_writer struct writer writer = writer_open(store, INODE);
    g_autoptr(GPtrArray) files = g_ptr_array_new_with_free_func(file_forget);
    g_autoptr(GRand) random = g_rand_new_with_seed(1);
    disk = (struct disk){.store = store,
                         .files = files,
                         .writer = &writer,
                         .random = random,
                         .failing_sync = failing_sync};
    history(&writer);
    disk.store = NULL;
    assert_true(disk.cuts > 20);
    assert_int_equal(store_failed_syncs(store), failing_sync > 0);
    return disk.syncs;
}

static void live_through(void (*history)(struct writer *writer))
{
    for (unsigned failing_sync = live_once(history, 0); failing_sync > 0; failing_sync--)
        live_once(history, failing_sync);
}

static void rewrite_a_small_file(struct writer *writer)
{
    for (unsigned i = 1; i <= 4; i++) {
        writer_resize(writer, 0);
        writer_write(writer, 0, i % 2 ? 3000 : 1000, i);
        secure(writer, writer_commit(writer), i == 3 ? 100 : 1);
    }
}

static void grow_change_and_shrink(struct writer *writer)
{
    writer_write(writer, 0, 1000, 1);
    secure(writer, writer_commit(writer), 1);
    writer_write(writer, BLOCK_SIZE, BLOCK_SIZE + 1000, 2);
    secure(writer, writer_commit(writer), 100);
    writer_write(writer, 500, BLOCK_SIZE, 3);
    secure(writer, writer_commit(writer), 1);
    writer_resize(writer, 700);
    secure(writer, writer_commit(writer), 1);
    writer_write(writer, BLOCK_SIZE, 1000, 4);
    secure(writer, writer_commit(writer), 1);
}

static void settle_under_a_draft(struct writer *writer)
{
    writer_write(writer, 0, 2 * BLOCK_SIZE, 1);
    for (unsigned i = 2; i <= 4; i++) {
        const struct edition *edition = writer_commit(writer);
        writer_write(writer, i % 2 * BLOCK_SIZE, BLOCK_SIZE, i);
        secure(writer, edition, 1);
    }
}

TEST(a_small_file_survives_being_rewritten)
{
    live_through(rewrite_a_small_file);
}

TEST(a_file_survives_growing_changing_and_shrinking)
{
    live_through(grow_change_and_shrink);
}

TEST(a_version_survives_settling_under_a_draft)
{
    live_through(settle_under_a_draft);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_small_file_survives_being_rewritten),
        cmocka_unit_test(a_file_survives_growing_changing_and_shrinking),
        cmocka_unit_test(a_version_survives_settling_under_a_draft),
    };
    /* cmocka cannot jump out of another thread. */
    g_setenv("CMOCKA_TEST_ABORT", "1", true);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
