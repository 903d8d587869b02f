/* Dropping pieces: settling to a version, shedding blocks, and removing a replica.
 *
 * Settling is safe against a crash at any point because of its order:
 *   1. The version is synced, where it lies.
 *   2. What is to go is dropped, and that is synced before a freed home is touched.
 *   3. Staged blocks are copied home. They stay in the map as well.
 *   4. The plain file is synced, and only then is the map rewritten without them, or removed.
 * A replica that a failed sync has left unproven is rewritten before all that.
 * Each step chooses from a copy of the table, and looks again under the write lock, which it holds
 * for one batch at a time. */
#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

#include "common/io.h"
#include "common/store/internal.h"
#include "common/thread/lock.h"

#define DROP_BATCH 1024
#define MOVE_BATCH 16

static int compare_places(const void *a, const void *b)
{
    const struct map_entry *one = a;
    const struct map_entry *other = b;
    return (one->piece.index > other->piece.index) - (one->piece.index < other->piece.index);
}

static int compare_ages(const void *a, const void *b)
{
    const struct map_entry *one = a;
    const struct map_entry *other = b;
    return (one->at > other->at) - (one->at < other->at);
}

int access_clear_homes(struct replica_access *access, uint64_t first, uint64_t count)
{
    int fd = access->files.plain->fd;
    uint64_t offset = first * BLOCK_SIZE, length = count * BLOCK_SIZE;
    static const uint8_t zeroes[BLOCK_SIZE];
    if (fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, offset, length) == 0)
        return 0;
    int status = errno == EOPNOTSUPP ? 0 : -errno;
    for (uint64_t done = 0; done < length && status == 0; done += BLOCK_SIZE)
        status = io_write_at(fd, zeroes, BLOCK_SIZE, offset + done);
    return status;
}

/* `indexes` rise. */
static int clear_homes(struct replica_access *access, const uint64_t *indexes, size_t count)
{
    int status = count > 0 ? replica_sync_file(access->replica, access->files.map->fd) : 0;
    for (size_t start = 0, end = 0; start < count && status == 0; start = end) {
        do
            end++;
        while (end < count && indexes[end] == indexes[end - 1] + 1);
        status = access_clear_homes(access, indexes[start], end - start);
    }
    return status;
}

/* Whether this very copy is still there, and no put has raised its tag above `tag`. */
static bool may_drop(struct replica *replica, const struct map_entry *entry, uint64_t tag)
{
    hold_mutex(&replica->mutex);
    const struct map_entry *now = entry->home ? map_find(&replica->map, &entry->piece)
                                              : map_find_staged(&replica->map, &entry->piece);
    return now && now->home == entry->home && now->tag <= tag;
}

static int drop_batch(struct replica *replica, const struct map_entry *entries, size_t count,
                      uint64_t tag)
{
    auto_access struct replica_access access = {.replica = replica};
    int status = access_lock(&access);
    if (status < 0)
        return status;
    uint64_t homes[DROP_BATCH];
    size_t home_count = 0;
    for (size_t i = 0; i < count; i++) {
        if (!may_drop(replica, &entries[i], tag))
            continue;
        access_record_drop(&access, &entries[i]);
        if (entries[i].home)
            homes[home_count++] = entries[i].piece.index;
    }
    return access_commit(&access) ?: clear_homes(&access, homes, home_count);
}

static int drop_map_entries(struct replica *replica, GArray *entries, uint64_t tag)
{
    g_array_sort(entries, compare_places);
    int status = 0;
    for (unsigned i = 0; i < entries->len && status == 0; i += DROP_BATCH)
        status = drop_batch(replica, &g_array_index(entries, struct map_entry, i),
                            MIN(DROP_BATCH, entries->len - i), tag);
    return status;
}

static int move_batch(struct replica *replica, const struct map_entry *staged, size_t count)
{
    auto_access struct replica_access access = {.replica = replica};
    g_autofree void *buffer = g_malloc(BLOCK_SIZE);
    int status = access_lock(&access) ?: access_create(&access, FILE_PLAIN);
    for (size_t i = 0; i < count && status == 0; i++) {
        struct map_entry block;
        if (replica_find_home(replica, staged[i].piece.index, &block) ||
            !replica_find(replica, &staged[i].piece, &block))
            continue;
        status = access_read(&access, &block, buffer);
        if (status == -EBADMSG)
            return access_confirm(&access, &staged[i].piece, &block);
        status = status
                     ?: io_write_at(access.files.plain->fd, buffer, block.piece.length,
                                    block.piece.index * BLOCK_SIZE);
        if (status == 0)
            access_record(&access, MAP_HOME, &block.piece, block.tag);
    }
    return status < 0 ? status : access_commit(&access);
}

/* `staged` has the blocks that are not at home. Those whose home a later version has taken stay. */
static int move_home(struct replica *replica, GArray *staged)
{
    g_array_sort(staged, compare_places);
    int status = 0;
    for (unsigned i = 0; i < staged->len && status == 0; i += MOVE_BATCH)
        status = move_batch(replica, &g_array_index(staged, struct map_entry, i),
                            MIN(MOVE_BATCH, staged->len - i));
    return status;
}

/* The version's size, unless later versions have blocks past it. */
static uint64_t plain_size_for(const GArray *entries, const struct version *version)
{
    uint64_t size = MIN(version->size, HOME_LIMIT * BLOCK_SIZE);
    for (unsigned i = 0; i < entries->len; i++) {
        const struct map_entry *entry = &g_array_index(entries, struct map_entry, i);
        if (entry->home)
            size = MAX(size, map_entry_offset(entry) + entry->piece.length);
    }
    return size;
}

/* Whether the map entries are the version's only block, at home, and nothing that needs a
 * record. */
static bool needs_no_map(const GArray *entries, const struct version *version)
{
    const struct piece block = {.index = 0, .checksum = version->root};
    bool home = false;
    for (unsigned i = 0; i < entries->len; i++) {
        const struct map_entry *entry = &g_array_index(entries, struct map_entry, i);
        if (!piece_equal(&entry->piece, &block) || entry->tag > version->number)
            return false;
        home |= entry->home;
    }
    return home;
}

static int remove_map(struct replica_access *access, const struct version *version)
{
    struct replica *replica = access->replica;
    struct map_entry block;
    int status = access_confirm(access, &(struct piece){.checksum = version->root}, &block);
    if (status < 0 || !block.home)
        return status;
    /* With no record of the block's length, whatever lay behind it would become part of it. */
    int fd = access->files.plain->fd;
    if (ftruncate(fd, block.piece.length) < 0 || ftruncate(fd, version->size) < 0)
        return -errno;
    return access_sync_plain(access) ?: store_remove_file(replica->store, replica->inode, FILE_MAP);
}

static int shape_files(struct replica *replica, const struct version *version)
{
    auto_access struct replica_access access = {.replica = replica};
    int status = access_lock(&access);
    if (status < 0 || !access.files.plain)
        return status;
    g_autoptr(GArray) entries = replica_map_entries(replica);
    if (access.files.map && needs_no_map(entries, version))
        status = remove_map(&access, version);
    else if (ftruncate(access.files.plain->fd, plain_size_for(entries, version)) < 0)
        status = errno == EFBIG ? 0 : -errno;
    return status < 0 ? status : access_refresh(&access);
}

struct settle_work {
    GArray *to_drop, *to_move;
    bool unsynced, misshapen, sheds_map;
};

static void settle_work_clear(struct settle_work *work)
{
    g_array_unref(work->to_drop);
    g_array_unref(work->to_move);
}

static struct settle_work find_settle_work(struct replica *replica, const struct version *version,
                                           const struct manifest *manifest)
{
    struct settle_work work = {.to_drop = g_array_new(false, false, sizeof(struct map_entry)),
                               .to_move = g_array_new(false, false, sizeof(struct map_entry))};
    mutex_lock(&replica->mutex);
    g_autoptr(GArray) entries = map_list(&replica->map);
    uint64_t synced = replica->map.synced;
    uint64_t plain_size = replica->plain_size;
    bool mapped = replica->mapped;
    mutex_unlock(&replica->mutex);

    for (unsigned i = 0; i < entries->len; i++) {
        const struct map_entry *entry = &g_array_index(entries, struct map_entry, i);
        struct map_entry best;
        if (!manifest_includes(manifest, entry->piece.index, entry->piece.checksum)) {
            if (entry->tag <= version->number)
                g_array_append_vals(work.to_drop, entry, 1);
            continue;
        }
        work.unsynced |= entry->at >= synced;
        if (!entry->home && entry->piece.index < HOME_LIMIT &&
            replica_find(replica, &entry->piece, &best) && !best.home)
            g_array_append_vals(work.to_move, entry, 1);
    }
    work.sheds_map = mapped && needs_no_map(entries, version);
    work.misshapen = plain_size != plain_size_for(entries, version) || work.sheds_map;
    return work;
}

static int settle(struct replica *replica, const struct version *version,
                  const struct manifest *manifest)
{
    __attribute__((cleanup(settle_work_clear))) struct settle_work work =
        find_settle_work(replica, version, manifest);
    bool changes = work.to_drop->len > 0 || work.to_move->len > 0;
    if ((changes || work.sheds_map) && replica_is_unproven(replica)) {
        int status = replica_rewrite(replica);
        if (status < 0)
            return status;
        settle_work_clear(&work);
        work = find_settle_work(replica, version, manifest);
        changes = true;
    }
    int status = changes && work.unsynced ? replica_sync(replica) : 0;
    status = status ?: drop_map_entries(replica, work.to_drop, version->number);
    status = status ?: move_home(replica, work.to_move);
    if (status == 0 && (changes || work.misshapen))
        status = shape_files(replica, version);
    return status < 0 ? status : replica_compact(replica);
}

static int remove_files(struct replica *replica, uint64_t tag)
{
    auto_access struct replica_access access = {.replica = replica};
    int status = access_lock(&access);
    /* A replica that cannot even be read must still be removable. */
    if (status < 0 && tag != UINT64_MAX)
        return status;
    g_autoptr(GArray) entries = replica_map_entries(replica);
    for (unsigned i = 0; i < entries->len; i++)
        if (g_array_index(entries, struct map_entry, i).tag > tag)
            return -EBUSY;
    /* The map first: alone, it would tell of a plain file that was lost. */
    status = store_remove_file(replica->store, replica->inode, FILE_MAP)
                 ?: store_remove_file(replica->store, replica->inode, FILE_PLAIN);
    return status < 0 ? status : access_refresh(&access);
}

int replica_settle(struct replica *replica, const struct version *version, struct error *error)
{
    hold_mutex(&replica->dropping);
    if (checksum_is_zero(version->root)) {
        int status = remove_files(replica, version->number);
        if (status != -EBUSY)
            return replica_report(replica, status, "settle", error);
    }
    auto_manifest struct manifest *manifest = NULL;
    int status = replica_load_whole(replica, version, &manifest, error);
    if (status < 0)
        return status;
    return replica_report(replica, settle(replica, version, manifest), "settle", error);
}

int replica_remove(struct replica *replica, uint64_t tag, struct error *error)
{
    hold_mutex(&replica->dropping);
    int status = remove_files(replica, tag);
    if (status == -EBUSY)
        return error_set(error, EBUSY, "inode %" PRIu64 " has data newer than version %" PRIu64,
                         replica->inode, tag);
    return replica_report(replica, status, "remove", error);
}

/* Cuts `entries` down to the oldest blocks that may go. Returns their bytes. */
static uint64_t choose_to_shed(GArray *entries, uint64_t tag, uint64_t wanted)
{
    g_array_sort(entries, compare_ages);
    uint64_t bytes = 0;
    unsigned kept = 0;
    for (unsigned i = 0; i < entries->len && bytes < wanted; i++) {
        struct map_entry entry = g_array_index(entries, struct map_entry, i);
        if (entry.piece.index < INDEX_PAGES && entry.tag <= tag) {
            g_array_index(entries, struct map_entry, kept++) = entry;
            bytes += entry.piece.length;
        }
    }
    g_array_set_size(entries, kept);
    return bytes;
}

int64_t replica_shed(struct replica *replica, uint64_t tag, uint64_t bytes, struct error *error)
{
    hold_mutex(&replica->dropping);
    auto_access struct replica_access access = {.replica = replica};
    int status = access_refresh_trusted(&access);
    if (status < 0)
        return replica_report(replica, status, "shed", error);
    g_autoptr(GArray) entries = replica_map_entries(replica);
    unsigned all = entries->len;
    uint64_t freed = choose_to_shed(entries, tag, bytes);
    if (all > 0 && entries->len == all) {
        status = remove_files(replica, tag);
        if (status != -EBUSY)
            return status < 0 ? replica_report(replica, status, "shed", error) : (int64_t)freed;
    }
    status = drop_map_entries(replica, entries, tag) ?: replica_compact(replica);
    return status < 0 ? replica_report(replica, status, "shed", error) : (int64_t)freed;
}
