/* What a replica has of a version, by its map or by reading. */
#include <inttypes.h>

#include "common/store/internal.h"
#include "common/thread/lock.h"

static uint64_t range_end(uint64_t first, uint64_t count)
{
    return count > NO_BLOCK - first ? NO_BLOCK : first + count;
}

static struct piece block_of(const struct manifest *manifest, uint64_t index)
{
    return (struct piece){.index = index, .checksum = manifest_get(manifest, index)};
}

static int refresh_for_asking(struct replica *replica, struct error *error)
{
    auto_access struct replica_access access = {.replica = replica};
    return replica_report(replica, access_refresh_trusted(&access), "read", error);
}

int replica_filter_missing(struct replica *replica, GArray *pieces, struct error *error)
{
    int status = pieces->len > 0 ? refresh_for_asking(replica, error) : 0;
    if (status < 0)
        return status;
    unsigned kept = 0;
    for (unsigned i = 0; i < pieces->len; i++) {
        struct piece piece = g_array_index(pieces, struct piece, i);
        struct map_entry entry;
        if (!checksum_is_zero(piece.checksum) && !replica_find(replica, &piece, &entry))
            g_array_index(pieces, struct piece, kept++) = piece;
    }
    g_array_set_size(pieces, kept);
    return 0;
}

/* The first block from `index` up to `end` that the table lacks, or NO_BLOCK. */
static uint64_t next_missing(struct replica *replica, const struct manifest *manifest,
                             uint64_t index, uint64_t end)
{
    for (; (index = manifest_next_data(manifest, index)) < end; index++) {
        struct piece block = block_of(manifest, index);
        struct map_entry entry;
        if (!replica_find(replica, &block, &entry))
            return index;
    }
    return NO_BLOCK;
}

int replica_list_missing(struct replica *replica, const struct manifest *manifest, uint64_t first,
                         uint64_t count, GArray *missing, struct error *error)
{
    uint64_t end = range_end(first, count);
    int status = refresh_for_asking(replica, error);
    for (uint64_t index = first;
         status == 0 && (index = next_missing(replica, manifest, index, end)) != NO_BLOCK;
         index++) {
        struct piece block = block_of(manifest, index);
        g_array_append_val(missing, block);
    }
    return status;
}

static int report_partial(struct replica *replica, const struct version *version,
                          struct error *error)
{
    return error_set(error, ENOENT, "the store lacks part of version %" PRIu64 " of inode %" PRIu64,
                     version->number, replica->inode);
}

int replica_load_whole(struct replica *replica, const struct version *version,
                       struct manifest **manifest, struct error *error)
{
    int status = (checksum_is_zero(version->root) ? 0 : refresh_for_asking(replica, error))
                     ?: manifest_load(replica, version, manifest, error);
    if (status == 0 && next_missing(replica, *manifest, 0, NO_BLOCK) != NO_BLOCK)
        return report_partial(replica, version, error);
    return status;
}

int replica_check(struct replica *replica, const struct version *version, struct error *error)
{
    auto_manifest struct manifest *manifest = NULL;
    return replica_load_whole(replica, version, &manifest, error);
}

bool replica_is_empty(struct replica *replica)
{
    return replica_used(replica) == 0;
}

int replica_summarize(struct replica *replica, struct replica_summary *summary, struct error *error)
{
    *summary = (struct replica_summary){0};
    int status = refresh_for_asking(replica, error);
    if (status < 0)
        return status;
    summary->used = replica_used(replica);
    hold_mutex(&replica->mutex);
    summary->block_bytes = replica->map.block_bytes;
    summary->highest_tag = map_highest_tag(&replica->map);
    return 0;
}

/* Goes on past a miss. */
static int read_blocks(struct replica *replica, const struct manifest *manifest, uint64_t index,
                       uint64_t end, struct error *error)
{
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    int result = 0;
    for (; (index = manifest_next_data(manifest, index)) < end; index++) {
        struct piece block = block_of(manifest, index);
        g_byte_array_set_size(bytes, 0);
        int status = replica_read_piece(replica, index, block.checksum, bytes, error);
        if (status == -ENOENT)
            result = status;
        else if (status < 0)
            return status;
    }
    return result;
}

int replica_verify(struct replica *replica, const struct version *version, uint64_t first,
                   uint64_t count, struct error *error)
{
    auto_manifest struct manifest *manifest = NULL;
    /* A descriptor that is still open would hide a file that was removed by hand. */
    int status =
        refresh_for_asking(replica, error) ?: manifest_load(replica, version, &manifest, error);
    if (status < 0)
        return status;
    return read_blocks(replica, manifest, first, range_end(first, count), error);
}
