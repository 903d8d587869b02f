/* Making replicas durable, many at a time. */
#include <fcntl.h>
#include <unistd.h>

#include "common/store/internal.h"
#include "common/thread/lock.h"

/* For more replicas than this, one sync of the whole filesystem is cheaper than one of each. */
#define SEPARATE_LIMIT 8

/* How far a map had come when a sync began. */
struct mark {
    uint64_t generation, end;
};

int descriptor_sync(const struct descriptor *descriptor)
{
    return descriptor && fdatasync(descriptor->fd) < 0 ? -errno : 0;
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
    status = descriptor_sync(access.files.plain) ?: descriptor_sync(access.files.map) ?: store_sync_directory(replica->store, replica->inode);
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

int store_sync(struct store *store, const uint64_t *inodes, size_t count, struct error *error)
{
    if (count <= SEPARATE_LIMIT)
        return sync_each(store, inodes, count, error);
    g_autofree struct mark *marks = g_new(struct mark, count);
    for (size_t i = 0; i < count; i++)
        marks[i] = mark_of_inode(store, inodes[i]);
    if (syncfs(store->directory) < 0) {
        store->usage_page->io_errors += errno == EIO;
        return error_from_errno(error, "cannot sync %s", store->path);
    }
    for (size_t i = 0; i < count; i++) {
        auto_replica struct replica *replica = replica_open(store, inodes[i]);
        leave_mark(replica, marks[i]);
    }
    return 0;
}
