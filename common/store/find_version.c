/* Finding a whole version in a replica that no catalog describes any more. */
#include <inttypes.h>

#include "common/store/internal.h"

/* Newest first. */
static int compare_roots(const void *a, const void *b)
{
    const struct map_entry *one = a;
    const struct map_entry *other = b;
    if (one->tag != other->tag)
        return one->tag > other->tag ? -1 : 1;
    return (one->at < other->at) - (one->at > other->at);
}

static uint64_t last_block(const struct manifest *manifest)
{
    uint64_t end = 0;
    for (uint64_t next; (next = manifest_next_data(manifest, end)) != NO_BLOCK;)
        end = manifest_next_hole(manifest, next);
    return end - 1;
}

/* A manifest does not record the size. The plain file has it if the replica was settled to this
 * version; otherwise the file is taken to end with its last byte that is not zero. */
static uint64_t guess_size(struct replica *replica, const struct manifest *manifest,
                           uint64_t root_index)
{
    uint64_t last = last_block(manifest);
    struct piece block = {.index = last, .checksum = manifest_get(manifest, last)};
    struct map_entry entry = {0};
    replica_find(replica, &block, &entry);
    uint64_t size = last * BLOCK_SIZE + entry.piece.length;
    mutex_lock(&replica->mutex);
    if (entry.home && replica->map.home_end < replica->plain_size &&
        manifest_root_index(replica->plain_size) == root_index)
        size = replica->plain_size;
    mutex_unlock(&replica->mutex);
    if (root_index == 0)
        return size;
    return MAX(size, (root_index == INDEX_TOP ? PAGE_BLOCKS : 1) * BLOCK_SIZE + 1);
}

static int try_root(struct replica *replica, const struct map_entry *root, struct version *version)
{
    uint64_t index = root->piece.index;
    uint64_t largest = index == INDEX_TOP ? INT64_MAX : (index ? PAGE_BLOCKS : 1) * BLOCK_SIZE;
    *version = (struct version){.number = root->tag, .root = root->piece.checksum, .size = largest};
    auto_manifest struct manifest *manifest = NULL;
    int status = replica_load_whole(replica, version, &manifest, NULL);
    if (status < 0)
        return status;
    version->size = guess_size(replica, manifest, index);
    auto_manifest struct manifest *sized = manifest_draft(manifest);
    manifest_resize(sized, version->size);
    version->bytes = manifest_bytes(sized);
    return replica_verify(replica, version, 0, UINT64_MAX, NULL);
}

/* Whether the piece is listed by a page or a top of the replica, and so is only part of a file. */
static bool is_listed(struct replica *replica, const GArray *entries, const struct map_entry *part)
{
    uint64_t above = part->piece.index == 0 ? INDEX_PAGES : INDEX_TOP;
    for (unsigned i = 0; i < entries->len && part->piece.index != INDEX_TOP; i++) {
        struct piece parent = g_array_index(entries, struct map_entry, i).piece;
        if (parent.index != above)
            continue;
        g_autoptr(GByteArray) bytes = g_byte_array_new();
        g_autoptr(GArray) children = g_array_new(false, false, sizeof(struct piece));
        replica_read_piece(replica, parent.index, parent.checksum, bytes, NULL);
        parent.data = bytes->data;
        parent.length = bytes->len;
        if (manifest_list_children(&parent, children) && children->len > 0 &&
            piece_equal(children->data, &part->piece))
            return true;
    }
    return false;
}

int replica_find_version(struct replica *replica, struct version *version, struct error *error)
{
    auto_access struct replica_access access = {.replica = replica};
    int status = access_refresh_trusted(&access);
    if (status < 0)
        return replica_report(replica, status, "read", error);
    g_autoptr(GArray) entries = replica_map_entries(replica);
    g_array_sort(entries, compare_roots);
    /* A first block or page that nothing lists may be a whole file, or the start of a draft. So
     * tops are tried first, then pages, and a lone block last. */
    static const uint64_t roots[] = {INDEX_TOP, INDEX_PAGES, 0};
    for (size_t kind = 0; kind < G_N_ELEMENTS(roots); kind++) {
        for (unsigned i = 0; i < entries->len; i++) {
            const struct map_entry *root = &g_array_index(entries, struct map_entry, i);
            if (root->piece.index != roots[kind] || is_listed(replica, entries, root))
                continue;
            status = try_root(replica, root, version);
            if (status != -ENOENT && status != -EBADMSG)
                return replica_report(replica, status, "read", error);
        }
    }
    return error_set(error, ENOENT, "the store has no whole version of inode %" PRIu64,
                     replica->inode);
}
