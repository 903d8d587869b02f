/* Handles on replicas: their descriptors, their tables, and the write lock. */
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/io.h"
#include "common/store/internal.h"
#include "common/thread/lock.h"

/* Past this many, a replica closes its files after each operation. */
#define DESCRIPTOR_BUDGET 128

/* A long map is dear to read again, so the tables of a few closed replicas are kept. */
#define IDLE_LIMIT 8
#define IDLE_MAP_SIZE 16384

static struct descriptor *descriptor_new(struct store *store, int fd)
{
    struct descriptor *descriptor = g_atomic_rc_box_new(struct descriptor);
    *descriptor = (struct descriptor){store, fd};
    store->descriptors++;
    return descriptor;
}

static void descriptor_close(void *last)
{
    struct descriptor *descriptor = last;
    close(descriptor->fd);
    descriptor->store->descriptors--;
}

static void descriptor_set(struct descriptor **slot, struct descriptor *descriptor)
{
    if (descriptor)
        g_atomic_rc_box_acquire(descriptor);
    if (*slot)
        g_atomic_rc_box_release_full(*slot, descriptor_close);
    *slot = descriptor;
}

static void files_set(struct replica_files *files, struct replica_files to)
{
    descriptor_set(&files->plain, to.plain);
    descriptor_set(&files->map, to.map);
}

struct replica *replica_open(struct store *store, uint64_t inode)
{
    hold_mutex(&store->mutex);
    struct replica *replica = g_hash_table_lookup(store->replicas, &inode);
    if (!replica) {
        replica = g_new0(struct replica, 1);
        replica->inode = inode;
        replica->store = store;
        mutex_init(&replica->dropping);
        mutex_init(&replica->writing);
        mutex_init(&replica->syncing);
        mutex_init(&replica->mutex);
        map_init(&replica->map, inode, store->boot);
        g_hash_table_insert(store->replicas, &replica->inode, replica);
    } else if (replica->users == 0) {
        g_queue_remove(&store->idle, replica);
    }
    replica->users++;
    return replica;
}

void replica_free(void *closed)
{
    struct replica *replica = closed;
    map_destroy(&replica->map);
    mutex_clear(&replica->dropping);
    mutex_clear(&replica->writing);
    mutex_clear(&replica->syncing);
    mutex_clear(&replica->mutex);
    g_free(replica);
}

void replica_close(struct replica *replica)
{
    if (!replica)
        return;
    struct store *store = replica->store;
    struct replica_files files = {0};
    struct replica *forgotten = NULL;
    mutex_lock(&store->mutex);
    if (--replica->users == 0) {
        files = replica->files;
        replica->files = (struct replica_files){0};
        forgotten = replica;
        if (replica->map.end >= IDLE_MAP_SIZE) {
            g_queue_push_tail(&store->idle, replica);
            forgotten = store->idle.length > IDLE_LIMIT ? g_queue_pop_head(&store->idle) : NULL;
        }
        if (forgotten)
            g_hash_table_remove(store->replicas, &forgotten->inode);
    }
    mutex_unlock(&store->mutex);
    /* Closing a file that was removed frees its blocks, which takes a while. */
    files_set(&files, (struct replica_files){0});
    if (forgotten)
        replica_free(forgotten);
}

void replica_clear(struct replica **replica)
{
    replica_close(g_steal_pointer(replica));
}

/* Makes `*slot` the file that now has the name, or NULL. Returns 1 if it had to be opened. */
static int reopen(struct replica *replica, enum replica_file file, struct descriptor **slot,
                  uint64_t *size)
{
    struct stat status;
    if (*slot && fstat((*slot)->fd, &status) == 0 && status.st_nlink > 0) {
        *size = status.st_size;
        return 0;
    }
    descriptor_set(slot, NULL);
    int fd = store_open_file(replica->store, replica->inode, file, 0);
    if (fd == -ENOENT)
        *size = 0;
    if (fd < 0)
        return fd == -ENOENT ? 0 : fd;
    *slot = descriptor_new(replica->store, fd);
    if (fstat(fd, &status) < 0)
        return -errno;
    *size = status.st_size;
    return 1;
}

/* Block 0 needs no record. So a small file needs no map, and loses nothing if a crash leaves it
 * with an empty one. */
static void imply_first_block(struct replica *replica)
{
    size_t length = MIN(replica->plain_size, BLOCK_SIZE);
    g_autofree void *buffer = g_malloc(length);
    ssize_t count = io_read_at(replica->files.plain->fd, buffer, length, 0);
    if (count < 0)
        replica->store->usage_page->io_errors++;
    struct map_record record = {
        .kind = MAP_HOME, .piece = piece_of(0, buffer, MAX(count, 0)), .tag = FIRST_TAG};
    if (record.piece.length > 0)
        map_apply(&replica->map, &record);
}

static int refresh(struct replica *replica)
{
    struct map *map = &replica->map;
    int opened = reopen(replica, FILE_MAP, &replica->files.map, &replica->map_size);
    if (opened < 0)
        return opened;
    const struct descriptor *file = replica->files.map;
    replica->mapped = file != NULL;
    bool anew = !file || map->generation == 0 || replica->map_size < map->end ||
                (opened && map_read_generation(file->fd, replica->inode) != map->generation);
    if (anew)
        map_reset(map);
    int status =
        file ? map_read(map, file->fd, replica->map_size, store_failed_syncs(replica->store)) : 0;
    /* After the map, since a block is written before its record. */
    status = status ?: reopen(replica, FILE_PLAIN, &replica->files.plain, &replica->plain_size);
    if (status < 0) {
        map_reset(map);
        return status;
    }
    if (anew && !map->knows_first && replica->plain_size > 0)
        imply_first_block(replica);
    return 0;
}

void access_take_files(struct replica_access *access)
{
    files_set(&access->files, access->replica->files);
}

int access_refresh(struct replica_access *access)
{
    hold_mutex(&access->replica->mutex);
    int status = refresh(access->replica);
    access_take_files(access);
    return status;
}

static bool needs_recovery(struct replica *replica)
{
    hold_mutex(&replica->mutex);
    return map_is_suspect(&replica->map) || replica->plain_size < replica->map.home_end;
}

int access_refresh_trusted(struct replica_access *access)
{
    int status = access_refresh(access);
    if (status == 0 && needs_recovery(access->replica)) {
        status = access_lock(access);
        access_unlock(access);
    }
    return status;
}

uint64_t replica_used(struct replica *replica)
{
    hold_mutex(&replica->mutex);
    if (!replica->mapped)
        return MIN(replica->plain_size, BLOCK_SIZE);
    return replica->map.home_bytes + replica->map_size;
}

/* A lock on a byte of the usage page, rather than on a file of the replica: those come and go. */
static int lock_byte(struct replica *replica, short type)
{
    struct flock range = {
        .l_type = type, .l_whence = SEEK_SET, .l_start = replica->inode % INT64_MAX, .l_len = 1};
    while (fcntl(replica->store->usage_page_fd, F_OFD_SETLKW, &range) < 0)
        if (errno != EINTR)
            return -errno;
    return 0;
}

int access_lock(struct replica_access *access)
{
    struct replica *replica = access->replica;
    g_assert(!access->locked);
    mutex_lock(&replica->writing);
    access->locked = true;
    int status = lock_byte(replica, F_WRLCK) ?: access_refresh(access);
    access->used = replica_used(replica);
    access->writer =
        (struct map_writer){.inode = replica->inode, .boot = store_stamp(replica->store)};
    return status == 0 && needs_recovery(replica) ? access_recover(access) : status;
}

void access_unlock(struct replica_access *access)
{
    struct replica *replica = access->replica;
    if (!access->locked)
        return;
    g_clear_pointer(&access->writer.bytes, g_byte_array_unref);
    int64_t growth = (int64_t)(replica_used(replica) - access->used);
    replica->store->usage_page->used += growth;
    replica->store->usage_page->churn += ABS(growth);
    lock_byte(replica, F_UNLCK);
    mutex_unlock(&replica->writing);
    access->locked = false;
}

void access_end(struct replica_access *access)
{
    struct replica *replica = access->replica;
    access_unlock(access);
    if (replica->store->descriptors > DESCRIPTOR_BUDGET) {
        hold_mutex(&replica->mutex);
        files_set(&replica->files, (struct replica_files){0});
    }
    files_set(&access->files, (struct replica_files){0});
}

int access_create(struct replica_access *access, enum replica_file file)
{
    struct replica *replica = access->replica;
    struct descriptor **slot = file == FILE_MAP ? &access->files.map : &access->files.plain;
    if (*slot)
        return 0;
    int fd = store_open_file(replica->store, replica->inode, file, O_CREAT);
    if (fd < 0)
        return fd;
    *slot = descriptor_new(replica->store, fd);
    return 0;
}

/* It may have been written before any sync failed. */
static void record_lone_block(struct map_writer *writer, const struct map_entry *block,
                              uint32_t boot)
{
    uint32_t stamp = writer->boot;
    writer->boot = boot;
    map_writer_add(writer, MAP_HOME, &block->piece, block->tag);
    writer->boot = stamp;
}

void access_record(struct replica_access *access, enum map_kind kind, const struct piece *piece,
                   uint64_t tag)
{
    struct replica *replica = access->replica;
    struct map_writer *writer = &access->writer;
    g_assert(access->locked);
    if (!writer->bytes) {
        hold_mutex(&replica->mutex);
        writer->at = replica->map.end;
        const struct map_entry *first = map_find_home(&replica->map, 0);
        if (writer->at == 0)
            map_writer_start(writer);
        /* With its checksum on record, damage to it can be told from another version. */
        if (writer->at == 0 && first)
            record_lone_block(writer, first, replica->store->boot);
    }
    map_writer_add(writer, kind, piece, tag);
}

void access_record_drop(struct replica_access *access, const struct map_entry *entry)
{
    access_record(access, entry->home ? MAP_DROP_HOME : MAP_DROP_STAGED, &entry->piece, 0);
}

int access_commit(struct replica_access *access)
{
    struct replica *replica = access->replica;
    if (!access->writer.bytes)
        return 0;
    mutex_lock(&replica->mutex);
    bool torn = replica->map_size > access->writer.at;
    mutex_unlock(&replica->mutex);
    int status = access_create(access, FILE_MAP);
    if (status == 0 && torn && ftruncate(access->files.map->fd, access->writer.at) < 0)
        status = -errno;
    status = status ?: map_writer_flush(&access->writer, access->files.map->fd);
    g_clear_pointer(&access->writer.bytes, g_byte_array_unref);
    /* The table changes in one way only: by reading the records back. */
    int refreshed = access_refresh(access);
    return status < 0 ? status : refreshed;
}

static bool copy_map_entry(const struct map_entry *found, struct map_entry *entry)
{
    if (found)
        *entry = *found;
    return found != NULL;
}

bool replica_find(struct replica *replica, const struct piece *piece, struct map_entry *entry)
{
    hold_mutex(&replica->mutex);
    return copy_map_entry(map_find(&replica->map, piece), entry);
}

bool replica_find_home(struct replica *replica, uint64_t index, struct map_entry *entry)
{
    hold_mutex(&replica->mutex);
    return copy_map_entry(map_find_home(&replica->map, index), entry);
}

GArray *replica_map_entries(struct replica *replica)
{
    hold_mutex(&replica->mutex);
    return map_list(&replica->map);
}
