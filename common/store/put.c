/* Adding pieces to a replica. */

#include "common/io.h"
#include "common/store/internal.h"

/* The write lock is given up after this many pieces, so that others get their turn. */
#define BATCH_LIMIT 64

/* A failure leaves no file: half a block would pass for a block of some other version. */
static int put_without_map(struct replica_access *access, const struct piece *block)
{
    struct replica *replica = access->replica;
    int status = access_create(access, FILE_PLAIN)
                     ?: io_write_at(access->files.plain->fd, block->data, block->length, 0);
    if (status < 0)
        store_remove_file(replica->store, replica->inode, FILE_PLAIN);
    mutex_lock(&replica->mutex);
    replica->plain_size = status == 0 ? block->length : 0;
    mutex_unlock(&replica->mutex);
    return status;
}

/* Writes blocks that lie end to end in memory with one call. */
static int write_homes(struct replica_access *access, const struct piece *const *blocks,
                       size_t count)
{
    int status = count > 0 ? access_create(access, FILE_PLAIN) : 0;
    for (size_t i = 0; i < count && status == 0;) {
        const struct piece *first = blocks[i];
        size_t length = first->length;
        while (++i < count && length == (blocks[i]->index - first->index) * BLOCK_SIZE &&
               blocks[i]->data == (const uint8_t *)first->data + length)
            length += blocks[i]->length;
        status =
            io_write_at(access->files.plain->fd, first->data, length, first->index * BLOCK_SIZE);
    }
    return status;
}

/* What a put will do with each of its pieces. */
struct plan {
    const struct piece *homes[BATCH_LIMIT], *staged[BATCH_LIMIT], *retagged[BATCH_LIMIT];
    size_t home_count, staged_count, retagged_count;
    uint64_t block_bytes;
};

static int plan_piece(struct replica_access *access, struct plan *plan, uint64_t tag,
                      const struct piece *piece)
{
    g_assert(piece->length <= piece_limit(piece->index));
    /* A copy that is there already is read: a new version must not rest on a rotten one. */
    struct map_entry entry;
    int status = access_confirm(access, piece, &entry);
    if (status == 0 && entry.tag < tag)
        plan->retagged[plan->retagged_count++] = piece;
    if (status != -ENOENT)
        return status;
    if (piece->index < HOME_LIMIT && !replica_find_home(access->replica, piece->index, &entry))
        plan->homes[plan->home_count++] = piece;
    else
        plan->staged[plan->staged_count++] = piece;
    if (piece->index < INDEX_PAGES)
        plan->block_bytes += map_record_span(piece->length);
    return 0;
}

static int carry_out(struct replica_access *access, const struct plan *plan, uint64_t tag)
{
    for (size_t i = 0; i < plan->home_count; i++)
        access_record(access, MAP_HOME, plan->homes[i], tag);
    for (size_t i = 0; i < plan->staged_count; i++)
        access_record(access, MAP_STAGED, plan->staged[i], tag);
    for (size_t i = 0; i < plan->retagged_count; i++)
        access_record(access, MAP_RETAG, plan->retagged[i], tag);
    return write_homes(access, plan->homes, plan->home_count) ?: access_commit(access);
}

/* The indexes rise, so no two pieces want the same home. */
static int put_batch(struct replica *replica, uint64_t tag, const struct piece *pieces,
                     size_t count, bool sole, struct error *error)
{
    auto_access struct replica_access access = {.replica = replica};
    int status = access_lock(&access);
    /* Once a sync has failed, only a record can show that a block came later. */
    bool plain = sole && !access.files.map && store_failed_syncs(replica->store) == 0;
    struct plan plan = {0};
    for (size_t i = 0; i < count && status == 0; i++)
        if (pieces[i].length > 0)
            status = plan_piece(&access, &plan, tag, &pieces[i]);
    if (status == 0 && plan.block_bytes > 0) {
        status = store_check_room(replica->store, plan.block_bytes, error);
        if (status < 0)
            return status;
    }
    if (status == 0 && plain && plan.home_count == 1 && !access.files.plain)
        status = put_without_map(&access, pieces);
    else if (status == 0 && !(plain && plan.retagged_count == 1))
        status = carry_out(&access, &plan, tag);
    return replica_report(replica, status, "write", error);
}

int replica_put(struct replica *replica, uint64_t tag, const struct piece *pieces, size_t count,
                struct error *error)
{
    bool sole = count == 1 && pieces->index == 0 && tag == FIRST_TAG;
    for (size_t start = 0, end = 0; start < count; start = end) {
        do
            end++;
        while (end < count && end - start < BATCH_LIMIT &&
               pieces[end].index > pieces[end - 1].index);
        int status = put_batch(replica, tag, pieces + start, end - start, sole, error);
        if (status < 0)
            return status;
    }
    return 0;
}

int replica_put_sole(struct replica *replica, uint64_t tag, const struct piece *block,
                     struct error *error)
{
    g_assert(block->index == 0);
    return put_batch(replica, tag, block, 1, true, error);
}

int replica_write(struct replica *replica, uint64_t tag, uint64_t first, const void *data,
                  size_t length, struct checksum *checksums, struct error *error)
{
    size_t count = block_count(length);
    g_autofree struct piece *blocks = g_new(struct piece, count);
    for (size_t i = 0; i < count; i++) {
        size_t offset = i * BLOCK_SIZE;
        blocks[i] =
            piece_of(first + i, (const uint8_t *)data + offset, MIN(BLOCK_SIZE, length - offset));
        checksums[i] = blocks[i].checksum;
    }
    return replica_put(replica, tag, blocks, count, error);
}
