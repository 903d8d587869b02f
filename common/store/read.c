/* Reading pieces, and forgetting those that turn out to be damaged. */
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "common/io.h"
#include "common/log.h"
#include "common/store/internal.h"

/* Where a piece is read to: the end of `array` if there is one, else `block`. */
struct target {
    GByteArray *array;
    size_t start;
    void *block;
};

static void *target_resize(const struct target *target, size_t length)
{
    if (!target->array)
        return target->block;
    g_byte_array_set_size(target->array, target->start + length);
    return target->array->data + target->start;
}

int access_read(struct replica_access *access, const struct map_entry *entry, void *buffer)
{
    const struct descriptor *file = entry->home ? access->files.plain : access->files.map;
    size_t length = entry->piece.length;
    ssize_t count = file ? io_read_at(file->fd, buffer, length, map_entry_offset(entry)) : 0;
    if (count == -EIO)
        access->replica->store->usage_page->io_errors++;
    else if (count < 0)
        return count;
    if (count != (ssize_t)length ||
        !checksum_equal(checksum_of(buffer, length), entry->piece.checksum))
        return -EBADMSG;
    return 0;
}

static int check_map_entry(struct replica_access *access, const struct map_entry *entry)
{
    g_autofree void *buffer = g_malloc(entry->piece.length);
    return access_read(access, entry, buffer);
}

int access_confirm(struct replica_access *access, const struct piece *piece,
                   struct map_entry *entry)
{
    struct replica *replica = access->replica;
    while (replica_find(replica, piece, entry)) {
        int status = check_map_entry(access, entry);
        if (status != -EBADMSG)
            return status;
        log_warning("piece %" PRIu64 " of inode %" PRIu64 " is damaged in the store", piece->index,
                    replica->inode);
        /* Its bytes stay: if this was the last copy, they may yet be of use to somebody. */
        access_record_drop(access, entry);
        status = access_commit(access);
        store_note_damage(replica->store, replica->inode);
        if (status < 0)
            return status;
    }
    return -ENOENT;
}

static int forget_homes_past_end(struct replica_access *access)
{
    struct replica *replica = access->replica;
    g_autoptr(GArray) entries = replica_map_entries(replica);
    mutex_lock(&replica->mutex);
    uint64_t size = replica->plain_size;
    mutex_unlock(&replica->mutex);
    for (unsigned i = 0; i < entries->len; i++) {
        const struct map_entry *entry = &g_array_index(entries, struct map_entry, i);
        if (entry->home && map_entry_offset(entry) + entry->piece.length > size)
            access_record_drop(access, entry);
    }
    bool lost = access->writer.bytes != NULL;
    int status = access_commit(access);
    if (lost) {
        log_warning("the store's file for inode %" PRIu64 " is gone or cut short", replica->inode);
        store_note_damage(replica->store, replica->inode);
    }
    mutex_lock(&replica->mutex);
    if (status == 0)
        replica->map.home_end = MIN(replica->map.home_end, size);
    mutex_unlock(&replica->mutex);
    return status;
}

/* A record may have reached the disk without its bytes. That is no damage: nobody was promised
 * them. What does read back after a boot is on the disk, so it counts as synced from then on. */
static int forget_unsynced_losses(struct replica_access *access, uint64_t synced)
{
    g_autoptr(GArray) entries = replica_map_entries(access->replica);
    for (unsigned i = 0; i < entries->len; i++) {
        const struct map_entry *entry = &g_array_index(entries, struct map_entry, i);
        int status = entry->at >= synced ? check_map_entry(access, entry) : 0;
        if (status == -EBADMSG)
            access_record_drop(access, entry);
        else if (status < 0)
            return status;
    }
    bool lost = access->writer.bytes != NULL;
    int status = access_commit(access);
    if (status == 0 && lost)
        status = replica_sync_file(access->replica, access->files.map->fd);
    if (status < 0)
        return status;
    mutex_lock(&access->replica->mutex);
    struct piece mark = {.index = access->replica->map.end};
    mutex_unlock(&access->replica->mutex);
    access_record(access, MAP_SYNCED, &mark, 0);
    return access_commit(access);
}

int access_recover(struct replica_access *access)
{
    struct replica *replica = access->replica;
    mutex_lock(&replica->mutex);
    bool suspect = map_is_suspect(&replica->map);
    uint64_t synced = replica->map.synced;
    mutex_unlock(&replica->mutex);
    int status = suspect ? forget_unsynced_losses(access, synced) : 0;
    return status < 0 ? status : forget_homes_past_end(access);
}

/* These return the length of the piece. */

/* Three system calls for a small file, with no look at a map that it most likely lacks. */
static ssize_t read_without_map(struct replica *replica, const struct piece *piece,
                                const struct target *target)
{
    mutex_lock(&replica->mutex);
    bool mapped = replica->mapped;
    mutex_unlock(&replica->mutex);
    if (piece->index != 0 || mapped)
        return -ENOENT;
    auto_close int fd = store_open_file(replica->store, replica->inode, FILE_PLAIN, 0);
    if (fd < 0)
        return -ENOENT;
    void *buffer = target_resize(target, BLOCK_SIZE);
    ssize_t count = pread(fd, buffer, BLOCK_SIZE, 0);
    struct piece found = piece_of(0, buffer, MAX(count, 0));
    return piece_equal(&found, piece) ? (ssize_t)found.length : -ENOENT;
}

static ssize_t read_by_table(struct replica_access *access, const struct piece *piece,
                             const struct target *target)
{
    struct replica *replica = access->replica;
    /* An offset means something only in the map that the table was read from. */
    mutex_lock(&replica->mutex);
    const struct map_entry *found = map_find(&replica->map, piece);
    struct map_entry entry = found ? *found : (struct map_entry){0};
    if (replica->files.plain || replica->files.map)
        access_take_files(access);
    mutex_unlock(&replica->mutex);
    if (!found)
        return -ENOENT;
    int status = access_read(access, &entry, target_resize(target, entry.piece.length));
    return status < 0 ? status : (ssize_t)entry.piece.length;
}

static ssize_t read_piece(struct replica_access *access, const struct piece *piece,
                          const struct target *target)
{
    if (checksum_is_zero(piece->checksum))
        return 0;
    ssize_t length = read_without_map(access->replica, piece, target);
    if (length < 0)
        length = read_by_table(access, piece, target);
    if (length >= 0)
        return length;

    int status = access_refresh(access);
    length = status < 0 ? status : read_by_table(access, piece, target);
    if (length != -EBADMSG)
        return length;

    /* Only with writers shut out can damage be told from a settle or a removal. */
    struct map_entry entry;
    status = access_lock(access) ?: access_confirm(access, piece, &entry);
    length = status < 0 ? status : read_by_table(access, piece, target);
    access_unlock(access);
    /* A disk too full to record the damage must not keep the reader from asking a peer. */
    return length == -EBADMSG || length == -ENOSPC ? -ENOENT : length;
}

static int report_read(struct replica *replica, uint64_t index, int status, struct error *error)
{
    if (status == -ENOENT)
        return error_set(error, ENOENT, "the store lacks piece %" PRIu64 " of inode %" PRIu64,
                         index, replica->inode);
    return replica_report(replica, status, "read", error);
}

int replica_read_run(struct replica *replica, uint64_t first, size_t count,
                     const struct checksum *checksums, void *buffer, struct error *error)
{
    auto_access struct replica_access access = {.replica = replica};
    for (size_t i = 0; i < count; i++) {
        struct piece block = {.index = first + i, .checksum = checksums[i]};
        struct target target = {.block = (uint8_t *)buffer + i * BLOCK_SIZE};
        ssize_t length = block.index < INDEX_PAGES ? read_piece(&access, &block, &target) : -EINVAL;
        if (length < 0)
            return report_read(replica, block.index, length, error);
        memset((uint8_t *)target.block + length, 0, BLOCK_SIZE - length);
    }
    return 0;
}

int replica_read(struct replica *replica, uint64_t index, struct checksum checksum, void *buffer,
                 struct error *error)
{
    return replica_read_run(replica, index, 1, &checksum, buffer, error);
}

int replica_read_piece(struct replica *replica, uint64_t index, struct checksum checksum,
                       GByteArray *out, struct error *error)
{
    auto_access struct replica_access access = {.replica = replica};
    struct piece piece = {.index = index, .checksum = checksum};
    struct target target = {.array = out, .start = out->len};
    ssize_t length = read_piece(&access, &piece, &target);
    g_byte_array_set_size(out, target.start + MAX(length, 0));
    return length < 0 ? report_read(replica, index, length, error) : 0;
}
