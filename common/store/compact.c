/* Rewriting a map without its void records, while others go on appending to the old one. */
#include <fcntl.h>
#include <unistd.h>

#include "common/io.h"
#include "common/store/internal.h"

/* Less waste than this is not worth the syncs. */
#define WASTE_TOLERATED 16384
#define FLUSH_SIZE (1 << 20)

struct rewrite {
    struct replica_access *old; /* holds the map that is read from */
    uint64_t generation;
    uint64_t copied; /* the old map is dealt with up to this offset */
    int fd;
    struct map_writer writer;
};

/* A damaged piece is copied as it is, and found by whoever reads it. */
static int copy_record(const struct map_record *record, void *context)
{
    struct rewrite *rewrite = context;
    if (record->kind == MAP_START || record->kind == MAP_SYNCED)
        return 0;
    struct piece piece = record->piece;
    g_autofree void *bytes = record->kind == MAP_STAGED ? g_malloc0(piece.length) : NULL;
    if (bytes) {
        ssize_t count = io_read_at(rewrite->old->files.map->fd, bytes, piece.length,
                                   record->at + MAP_RECORD_SIZE);
        if (count < 0)
            return count;
        piece.data = bytes;
    }
    map_writer_add(&rewrite->writer, record->kind, &piece, record->tag);
    if (rewrite->writer.bytes->len < FLUSH_SIZE)
        return 0;
    return map_writer_flush(&rewrite->writer, rewrite->fd);
}

static int compare_offsets(const void *a, const void *b)
{
    const struct map_record *one = a;
    const struct map_record *other = b;
    return (one->at > other->at) - (one->at < other->at);
}

/* The records that the table needs, or NULL if the map is lean enough. */
static GArray *list_live_records(const struct map *map)
{
    g_autoptr(GArray) entries = map_list(map);
    g_autoptr(GArray) records = g_array_new(false, false, sizeof(struct map_record));
    uint64_t live = 0;
    for (unsigned i = 0; i < entries->len; i++) {
        const struct map_entry *entry = &g_array_index(entries, struct map_entry, i);
        if (!entry->home && map_find(map, &entry->piece)->home)
            continue;
        struct map_record record = {.kind = entry->home ? MAP_HOME : MAP_STAGED,
                                    .piece = entry->piece,
                                    .tag = entry->tag,
                                    .at = entry->at};
        g_array_append_val(records, record);
        live += map_record_span(entry->home ? 0 : entry->piece.length);
    }
    return map->end > live + MAX(live, WASTE_TOLERATED) ? g_steal_pointer(&records) : NULL;
}

static int copy_live_records(struct rewrite *rewrite, GArray *records)
{
    /* From here on the blocks at home have no second copy in the map. */
    int status = access_sync_plain(rewrite->old);
    map_writer_start(&rewrite->writer);
    g_array_sort(records, compare_offsets);
    for (unsigned i = 0; i < records->len && status == 0; i++)
        status = copy_record(&g_array_index(records, struct map_record, i), rewrite);
    status = status ?: map_writer_flush(&rewrite->writer, rewrite->fd);
    map_writer_mark_synced(&rewrite->writer, rewrite->writer.at);
    return status;
}

/* Copies what has been appended to the old map since, and syncs the new one. */
static int catch_up(struct rewrite *rewrite)
{
    struct replica *replica = rewrite->old->replica;
    mutex_lock(&replica->mutex);
    bool same = replica->map.generation == rewrite->generation;
    uint64_t end = replica->map.end;
    mutex_unlock(&replica->mutex);
    if (!same || end < rewrite->copied)
        return -ESTALE;
    if (end == rewrite->copied && !rewrite->writer.bytes)
        return 0;
    int status = map_scan(rewrite->old->files.map->fd, replica->inode, rewrite->copied, end,
                          copy_record, rewrite);
    rewrite->copied = end;
    status = status ?: map_writer_flush(&rewrite->writer, rewrite->fd);
    return status ?: replica_sync_file(replica, rewrite->fd);
}

static int replace_map(struct rewrite *rewrite)
{
    struct replica *replica = rewrite->old->replica;
    struct store *store = replica->store;
    auto_access struct replica_access access = {.replica = replica};
    /* Twice, so that writers wait only for what they added during the first. */
    int status = access_refresh(&access) ?: catch_up(rewrite);
    status = status ?: access_lock(&access) ?: catch_up(rewrite);
    status = status ?: store_install_map(store, replica->inode);
    if (status < 0)
        return status;
    status = access_refresh(&access);
    access_unlock(&access);
    return status < 0 ? status : store_sync_directory(store, replica->inode);
}

int replica_compact(struct replica *replica)
{
    struct store *store = replica->store;
    auto_access struct replica_access old = {.replica = replica};
    struct rewrite rewrite = {.old = &old, .writer = {replica->inode, store_stamp(store), 0, NULL}};
    mutex_lock(&replica->mutex);
    bool small = replica->map.end <= WASTE_TOLERATED;
    mutex_unlock(&replica->mutex);
    int status = small ? 0 : access_lock(&old);
    if (small || status < 0)
        return status;
    mutex_lock(&replica->mutex);
    g_autoptr(GArray) records = list_live_records(&replica->map);
    rewrite.generation = replica->map.generation;
    rewrite.copied = replica->map.end;
    mutex_unlock(&replica->mutex);
    access_unlock(&old);
    if (!records)
        return 0;
    if (replica_is_unproven(replica))
        return replica_rewrite(replica);

    auto_close int fd = store_open_file(store, replica->inode, FILE_NEXT_MAP, O_CREAT | O_TRUNC);
    rewrite.fd = fd;
    status = (fd < 0 ? fd : copy_live_records(&rewrite, records)) ?: replace_map(&rewrite);
    g_clear_pointer(&rewrite.writer.bytes, g_byte_array_unref);
    if (status < 0)
        store_remove_file(store, replica->inode, FILE_NEXT_MAP);
    return status;
}
