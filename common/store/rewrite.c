/* Making a replica durable after a sync has failed.
 *
 * The kernel reports a failed write once, and then keeps the pages as if they were on the disk. So
 * reading proves nothing, and neither does the next sync. Writing the same place again is not
 * enough either: the filesystem may still have its blocks down as never written.
 *
 * So every piece that was not yet synced is read, checked, and staged in a new map. Nothing is
 * given up before that map is on the disk, since the cache may have the only copy. Settling then
 * moves the blocks home as usual. */
#include <fcntl.h>
#include <inttypes.h>

#include "common/io.h"
#include "common/log.h"
#include "common/order.h"
#include "common/store/internal.h"

struct new_map {
    struct replica_access *access;
    int fd;
    struct map_writer writer;
    uint64_t synced; /* of the old one */
    bool lost;
};

bool replica_is_unproven(struct replica *replica)
{
    uint32_t failures = store_failed_syncs(replica->store);
    hold_mutex(&replica->mutex);
    /* A lone block has no record to say when it was written. */
    if (replica->map.end == 0)
        return failures > 0 && replica->plain_size > 0;
    return replica->map.fewest_failures < failures;
}

static int by_age(const void *one, const void *other)
{
    return order_of(((const struct map_entry *)one)->at, ((const struct map_entry *)other)->at);
}

static int copy_entry(struct new_map *new_map, const struct map_entry *entry)
{
    struct piece piece = entry->piece;
    if (entry->home && entry->at < new_map->synced) {
        map_writer_add(&new_map->writer, MAP_HOME, &piece, entry->tag);
        return 0;
    }
    g_autofree void *bytes = g_malloc(piece.length);
    int status = access_read(new_map->access, entry, bytes);
    new_map->lost |= status == -EBADMSG;
    if (status < 0)
        return status == -EBADMSG ? 0 : status;
    piece.data = bytes;
    map_writer_add(&new_map->writer, MAP_STAGED, &piece, entry->tag);
    return map_writer_flush(&new_map->writer, new_map->fd);
}

static int write_map(struct new_map *new_map, GArray *entries)
{
    map_writer_start(&new_map->writer);
    /* Else whatever lies at the start of the plain file would count as block 0. */
    map_writer_add(&new_map->writer, MAP_DROP_HOME, &(struct piece){.index = 0}, 0);
    g_array_sort(entries, by_age);
    int status = 0;
    for (unsigned i = 0; i < entries->len && status == 0; i++)
        status = copy_entry(new_map, &g_array_index(entries, struct map_entry, i));
    status = status ?: map_writer_flush(&new_map->writer, new_map->fd);
    map_writer_mark_synced(&new_map->writer, new_map->writer.at);
    status = status ?: map_writer_flush(&new_map->writer, new_map->fd);
    g_clear_pointer(&new_map->writer.bytes, g_byte_array_unref);
    return status ?: replica_sync_file(new_map->access->replica, new_map->fd);
}

/* So that whatever moves in next gets fresh pages and blocks. */
static int clear_free_homes(struct replica_access *access, const GArray *entries)
{
    int status = 0;
    for (unsigned i = 0; access->files.plain && i < entries->len && status == 0; i++) {
        uint64_t index = g_array_index(entries, struct map_entry, i).piece.index;
        if (index < HOME_LIMIT &&
            !replica_find_home(access->replica, index, &(struct map_entry){0}))
            status = access_clear_homes(access, index, 1);
    }
    return status;
}

int replica_rewrite(struct replica *replica)
{
    assert_held(&replica->dropping);
    struct store *store = replica->store;
    auto_access struct replica_access access = {.replica = replica};
    int status = store_failed_syncs(store) > 0 ? access_lock(&access) : 0;
    if (status < 0 || !replica_is_unproven(replica))
        return status;

    g_autoptr(GArray) entries = replica_map_entries(replica);
    auto_close int fd = store_open_file(store, replica->inode, FILE_NEXT_MAP, O_CREAT | O_TRUNC);
    struct new_map new_map = {.access = &access, .fd = fd, .writer = access.writer};
    mutex_lock(&replica->mutex);
    new_map.synced = replica->map.synced;
    mutex_unlock(&replica->mutex);
    status =
        (fd < 0 ? fd : write_map(&new_map, entries)) ?: store_install_map(store, replica->inode);
    if (status < 0) {
        store_remove_file(store, replica->inode, FILE_NEXT_MAP);
        return status;
    }
    if (new_map.lost) {
        log_warning("a failed sync has cost pieces of inode %" PRIu64, replica->inode);
        store_note_damage(store, replica->inode);
    }
    return access_refresh(&access) ?: store_sync_directory(store, replica->inode)
               ?: store_sync_top(store) ?: clear_free_homes(&access, entries)
               ?: (new_map.lost ? -EAGAIN : 0);
}
