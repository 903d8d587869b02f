/* Making replicas durable, many at a time. */
#include <fcntl.h>
#include <unistd.h>

#include "common/io.h"
#include "common/store/internal.h"
#include "common/thread/lock.h"

/* For more replicas than this, one sync of the whole filesystem is cheaper than one of each. */
#define SEPARATE_LIMIT 8

/* How far a map had come when a sync began. */
struct mark {
    uint64_t generation, end;
};

uint32_t store_failed_syncs(const struct store *store)
{
    uint64_t failed = store->usage_page->failed_syncs;
    return failed >> 32 == store->boot ? (uint32_t)failed : 0;
}

uint32_t store_stamp(const struct store *store)
{
    return store->boot + store_failed_syncs(store);
}

/* Takes what a call to sync has just returned. */
static int count_failure(struct store *store, int result)
{
    if (result == 0)
        return 0;
    int status = -errno;
    _Atomic uint64_t *failed = &store->usage_page->failed_syncs;
    uint64_t old = *failed, none = (uint64_t)store->boot << 32;
    while (!atomic_compare_exchange_weak(failed, &old, (old >> 32 == store->boot ? old : none) + 1))
        continue;
    return status;
}

int store_sync_directory(struct store *store, uint64_t inode)
{
    auto_close int fd = openat(store->directory, store_file_name(inode, FILE_DIRECTORY).text,
                               O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return fd < 0 ? -errno : count_failure(store, fsync(fd));
}

int store_sync_top(struct store *store)
{
    return count_failure(store, fsync(store->directory));
}

int replica_sync_file(struct replica *replica, int fd)
{
    hold_mutex(&replica->syncing);
    return count_failure(replica->store, fdatasync(fd));
}

int access_sync_plain(struct replica_access *access)
{
    struct replica *replica = access->replica;
    return (access->files.plain ? replica_sync_file(replica, access->files.plain->fd) : 0)
               ?: store_sync_directory(replica->store, replica->inode)
               ?: (replica_is_unproven(replica) ? -EAGAIN : 0);
}

/* Zero if nothing has been put since the last mark. */
static struct mark mark_of(const struct map *map)
{
    return map->put_end > map->synced ? (struct mark){map->generation, map->end} : (struct mark){0};
}

static struct mark take_mark(struct replica *replica)
{
    hold_mutex(&replica->mutex);
    return mark_of(&replica->map);
}

/* A mark that is lost costs only some reading after the next boot, so a failure is none. */
static void leave_mark(struct replica *replica, struct mark mark)
{
    auto_access struct replica_access access = {.replica = replica};
    if (mark.generation == 0 || access_lock(&access) < 0 ||
        take_mark(replica).generation != mark.generation)
        return;
    access_record(&access, MAP_SYNCED, &(struct piece){.index = mark.end}, 0);
    access_commit(&access);
}

int replica_sync(struct replica *replica)
{
    auto_access struct replica_access access = {.replica = replica};
    int status = access_refresh(&access);
    if (status < 0 || (!access.files.plain && !access.files.map))
        return status;
    mutex_lock(&replica->mutex);
    bool same =
        replica->files.map == access.files.map && replica->files.plain == access.files.plain;
    struct mark mark = same ? mark_of(&replica->map) : (struct mark){0};
    mutex_unlock(&replica->mutex);
    uint32_t stamp = store_stamp(replica->store);
    status = access_sync_plain(&access)
                 ?: (access.files.map ? replica_sync_file(replica, access.files.map->fd) : 0)
                 ?: (store_stamp(replica->store) == stamp ? 0 : -EAGAIN);
    if (status == 0)
        leave_mark(replica, mark);
    return status;
}

void replica_write_behind(struct replica *replica)
{
    auto_access struct replica_access access = {.replica = replica};
    if (access_refresh(&access) == 0 && access.files.plain)
        sync_file_range(access.files.plain->fd, 0, 0, SYNC_FILE_RANGE_WRITE);
}

static int sync_each(struct store *store, const uint64_t *inodes, size_t count, struct error *error)
{
    for (size_t i = 0; i < count; i++) {
        auto_replica struct replica *replica = replica_open(store, inodes[i]);
        int status = replica_sync(replica);
        if (status < 0)
            return replica_report(replica, status, "sync", error);
    }
    return 0;
}

static struct mark mark_of_inode(struct store *store, uint64_t inode)
{
    if (faccessat(store->directory, store_file_name(inode, FILE_MAP).text, F_OK, 0) < 0)
        return (struct mark){0};
    auto_replica struct replica *replica = replica_open(store, inode);
    auto_access struct replica_access access = {.replica = replica};
    return access_refresh(&access) == 0 ? take_mark(replica) : (struct mark){0};
}

/* Goes on past a replica that has lost pieces, so that the next call finds none. */
static int rewrite_each(struct store *store, const uint64_t *inodes, size_t count,
                        struct error *error)
{
    int status = 0;
    for (size_t i = 0; i < count && (status == 0 || status == -EAGAIN); i++) {
        auto_replica struct replica *replica = replica_open(store, inodes[i]);
        hold_mutex(&replica->dropping);
        status = replica_report(replica, replica_rewrite(replica), "rewrite", error) ?: status;
    }
    return status;
}

static int sync_filesystem(struct store *store, uint32_t stamp, struct error *error)
{
    hold_mutex(&store->syncing);
    int status = count_failure(store, syncfs(store->directory))
                     ?: (store_stamp(store) == stamp ? 0 : -EAGAIN);
    store->usage_page->io_errors += status == -EIO;
    return status
               ? error_set(error, -status, "cannot sync %s: %s", store->path, g_strerror(-status))
               : 0;
}

static int sync_all(struct store *store, const uint64_t *inodes, size_t count, struct error *error)
{
    uint32_t stamp = store_stamp(store);
    int status = stamp == store->boot ? 0 : rewrite_each(store, inodes, count, error);
    if (status < 0 || count <= SEPARATE_LIMIT)
        return status ?: sync_each(store, inodes, count, error);
    g_autofree struct mark *marks = g_new(struct mark, count);
    for (size_t i = 0; i < count; i++)
        marks[i] = mark_of_inode(store, inodes[i]);
    status = sync_filesystem(store, stamp, error);
    for (size_t i = 0; i < count && status == 0; i++) {
        auto_replica struct replica *replica = replica_open(store, inodes[i]);
        leave_mark(replica, marks[i]);
    }
    return status;
}

int store_sync(struct store *store, const uint64_t *inodes, size_t count, struct error *error)
{
    disk_wait_begin(&store->syncs);
    int status = sync_all(store, inodes, count, error);
    disk_wait_end(&store->syncs);
    return status;
}
