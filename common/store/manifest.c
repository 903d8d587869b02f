#include "common/store/manifest.h"

#include <inttypes.h>
#include <string.h>

#include "common/store/replica.h"

/* Reference counted. Once sealed it may be shared, and never changes. */
struct page {
    uint64_t number;
    bool sealed;
    unsigned filled;          /* blocks that are no holes */
    struct checksum checksum; /* of a sealed page, unless the file has one block */
    struct checksum blocks[PAGE_BLOCKS];
};

struct manifest {
    uint64_t size;
    bool sealed;
    struct checksum root; /* once sealed */
    GPtrArray *pages;     /* in order of number; none is empty */
};

static struct page *page_at(const struct manifest *manifest, unsigned position)
{
    return g_ptr_array_index(manifest->pages, position);
}

/* The position of the first page whose number is not below `number`. */
static unsigned page_position(const struct manifest *manifest, uint64_t number)
{
    unsigned low = 0;
    unsigned high = manifest->pages->len;
    while (low < high) {
        unsigned middle = low + (high - low) / 2;
        if (page_at(manifest, middle)->number < number)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static struct page *page_find(const struct manifest *manifest, uint64_t number)
{
    unsigned position = page_position(manifest, number);
    if (position == manifest->pages->len || page_at(manifest, position)->number != number)
        return NULL;
    return page_at(manifest, position);
}

static struct page *page_insert(struct manifest *draft, uint64_t number)
{
    struct page *page = g_atomic_rc_box_new0(struct page);
    page->number = number;
    g_ptr_array_insert(draft->pages, page_position(draft, number), page);
    return page;
}

static struct page *page_to_change(struct manifest *draft, uint64_t number)
{
    struct page *page = page_find(draft, number);
    if (!page)
        return page_insert(draft, number);
    if (!page->sealed)
        return page;
    struct page *copy = g_atomic_rc_box_dup(sizeof *page, page);
    copy->sealed = false;
    draft->pages->pdata[page_position(draft, number)] = copy;
    g_atomic_rc_box_release(page);
    return copy;
}

struct manifest *manifest_new(void)
{
    struct manifest *manifest = g_atomic_rc_box_new0(struct manifest);
    manifest->pages = g_ptr_array_new_with_free_func(g_atomic_rc_box_release);
    return manifest;
}

struct manifest *manifest_draft(const struct manifest *base)
{
    g_assert(base->sealed);
    struct manifest *draft = manifest_new();
    draft->size = base->size;
    for (unsigned i = 0; i < base->pages->len; i++)
        g_ptr_array_add(draft->pages, g_atomic_rc_box_acquire(page_at(base, i)));
    /* The page of a file of one block was never stored, so it counts as changed. */
    if (base->size <= BLOCK_SIZE && draft->pages->len > 0)
        page_to_change(draft, 0);
    return draft;
}

struct manifest *manifest_ref(struct manifest *manifest)
{
    return g_atomic_rc_box_acquire(manifest);
}

static void release_pages(void *manifest)
{
    g_ptr_array_unref(((struct manifest *)manifest)->pages);
}

void manifest_unref(struct manifest *manifest)
{
    if (manifest)
        g_atomic_rc_box_release_full(manifest, release_pages);
}

void manifest_clear(struct manifest **manifest)
{
    manifest_unref(g_steal_pointer(manifest));
}

uint64_t manifest_size(const struct manifest *manifest)
{
    return manifest->size;
}

uint64_t manifest_bytes(const struct manifest *manifest)
{
    uint64_t bytes = 0;
    for (unsigned i = 0; i < manifest->pages->len; i++)
        bytes += page_at(manifest, i)->filled * BLOCK_SIZE;
    if (!checksum_is_zero(manifest_get(manifest, manifest->size / BLOCK_SIZE)))
        bytes -= BLOCK_SIZE - manifest->size % BLOCK_SIZE;
    return bytes;
}

struct checksum manifest_get(const struct manifest *manifest, uint64_t index)
{
    const struct page *page = page_find(manifest, index / PAGE_BLOCKS);
    return page ? page->blocks[index % PAGE_BLOCKS] : (struct checksum){{0}};
}

uint64_t manifest_next_data(const struct manifest *manifest, uint64_t index)
{
    for (unsigned i = page_position(manifest, index / PAGE_BLOCKS); i < manifest->pages->len; i++) {
        const struct page *page = page_at(manifest, i);
        uint64_t start = page->number * PAGE_BLOCKS;
        for (uint64_t block = MAX(index, start); block < start + PAGE_BLOCKS; block++)
            if (!checksum_is_zero(page->blocks[block - start]))
                return block;
    }
    return NO_BLOCK;
}

uint64_t manifest_next_hole(const struct manifest *manifest, uint64_t index)
{
    for (const struct page *page; (page = page_find(manifest, index / PAGE_BLOCKS));) {
        if (page->filled == PAGE_BLOCKS)
            index = (page->number + 1) * PAGE_BLOCKS;
        else if (checksum_is_zero(page->blocks[index % PAGE_BLOCKS]))
            break;
        else
            index++;
    }
    return index;
}

void manifest_set(struct manifest *draft, uint64_t index, struct checksum checksum)
{
    g_assert(!draft->sealed && index < block_count(draft->size));
    struct checksum old = manifest_get(draft, index);
    if (checksum_equal(old, checksum))
        return;
    struct page *page = page_to_change(draft, index / PAGE_BLOCKS);
    page->blocks[index % PAGE_BLOCKS] = checksum;
    page->filled += checksum_is_zero(old);
    page->filled -= checksum_is_zero(checksum);
    if (page->filled == 0)
        g_ptr_array_remove_index(draft->pages, page_position(draft, page->number));
}

void manifest_resize(struct manifest *draft, uint64_t size)
{
    g_assert(!draft->sealed);
    if (size < draft->size) {
        uint64_t end = block_count(size);
        g_ptr_array_set_size(draft->pages, page_position(draft, end / PAGE_BLOCKS + 1));
        while ((end = manifest_next_data(draft, end)) != NO_BLOCK)
            manifest_set(draft, end, (struct checksum){{0}});
    }
    draft->size = size;
}

uint64_t manifest_root_index(uint64_t size)
{
    if (size <= BLOCK_SIZE)
        return 0;
    return size <= BLOCK_SIZE * PAGE_BLOCKS ? INDEX_PAGES : INDEX_TOP;
}

bool manifest_includes(const struct manifest *manifest, uint64_t index, struct checksum checksum)
{
    g_assert(manifest->sealed);
    if (index < INDEX_PAGES)
        return checksum_equal(manifest_get(manifest, index), checksum);
    if (index == manifest_root_index(manifest->size))
        return checksum_equal(manifest->root, checksum);
    const struct page *page = page_find(manifest, index - INDEX_PAGES);
    return manifest->size > BLOCK_SIZE && page && checksum_equal(page->checksum, checksum);
}

void manifest_list_pieces(const struct manifest *manifest, GArray *pieces)
{
    g_assert(manifest->sealed);
    if (manifest->size <= BLOCK_SIZE || manifest->pages->len == 0)
        return;
    if (manifest_root_index(manifest->size) == INDEX_TOP)
        g_array_append_vals(pieces, &(struct piece){.index = INDEX_TOP, .checksum = manifest->root},
                            1);
    for (unsigned i = 0; i < manifest->pages->len; i++) {
        const struct page *page = page_at(manifest, i);
        struct piece piece = {.index = INDEX_PAGES + page->number, .checksum = page->checksum};
        g_array_append_val(pieces, piece);
    }
}

/* Lists the pages to store: the changed ones, whose tags must rise even if the replica has them,
 * and any others that it has lost. */
static int list_pages_to_put(struct manifest *draft, struct replica *replica, GArray *pieces,
                             struct error *error)
{
    for (unsigned i = 0; i < draft->pages->len; i++) {
        const struct page *page = page_at(draft, i);
        struct piece piece = {INDEX_PAGES + page->number, page->checksum, page->blocks, 0};
        if (page->sealed)
            g_array_append_val(pieces, piece);
    }
    int status = replica_filter_missing(replica, pieces, error);
    for (unsigned i = 0; i < pieces->len; i++) {
        struct piece *lost = &g_array_index(pieces, struct piece, i);
        *lost = piece_of(lost->index, lost->data, piece_limit(lost->index));
    }
    for (unsigned i = 0; i < draft->pages->len; i++) {
        struct page *page = page_at(draft, i);
        if (page->sealed)
            continue;
        struct piece piece =
            piece_of(INDEX_PAGES + page->number, page->blocks, sizeof page->blocks);
        page->checksum = piece.checksum;
        g_array_append_val(pieces, piece);
    }
    return status;
}

/* Each page's checksum, then its distance from the one before: never 0, so the top ends in no zero.
 */
static void encode_top(GByteArray *out, const struct manifest *manifest)
{
    uint64_t next = 0;
    for (unsigned i = 0; i < manifest->pages->len; i++) {
        const struct page *page = page_at(manifest, i);
        encode_checksum(out, page->checksum);
        encode_number(out, page->number + 1 - next);
        next = page->number + 1;
    }
}

static int store_pages(struct manifest *draft, struct replica *replica, uint64_t tag,
                       struct error *error)
{
    g_autoptr(GArray) pieces = g_array_new(false, false, sizeof(struct piece));
    g_autoptr(GByteArray) top = g_byte_array_new();
    int status = list_pages_to_put(draft, replica, pieces, error);
    if (status < 0)
        return status;
    draft->root = page_at(draft, 0)->checksum;
    if (manifest_root_index(draft->size) == INDEX_TOP) {
        encode_top(top, draft);
        if (top->len > TOP_LIMIT)
            return error_set(error, EFBIG, "the file has more blocks than a manifest can list");
        struct piece piece = piece_of(INDEX_TOP, top->data, top->len);
        g_array_append_val(pieces, piece);
        draft->root = piece.checksum;
    }
    return replica_put(replica, tag, (struct piece *)pieces->data, pieces->len, error);
}

static void mark_sealed(struct manifest *manifest)
{
    for (unsigned i = 0; i < manifest->pages->len; i++)
        if (!page_at(manifest, i)->sealed)
            page_at(manifest, i)->sealed = true;
    manifest->sealed = true;
}

int manifest_seal(struct manifest *draft, struct replica *replica, uint64_t number,
                  struct version *version, struct error *error)
{
    g_assert(!draft->sealed);
    if (draft->size <= BLOCK_SIZE || draft->pages->len == 0) {
        draft->root = manifest_get(draft, 0);
    } else {
        int status = store_pages(draft, replica, number, error);
        if (status < 0)
            return status;
    }
    mark_sealed(draft);
    *version = (struct version){number, draft->root, draft->size, manifest_bytes(draft)};
    return 0;
}

static bool list_pages(const struct piece *top, GArray *pages)
{
    struct decoder in = decoder_of((struct slice){top->data, top->length});
    for (uint64_t next = 0; in.left > 0;) {
        struct piece page = {.checksum = decode_checksum(&in)};
        uint64_t distance = decode_number(&in, INDEX_PAGES / PAGE_BLOCKS - next);
        if (distance == 0 || checksum_is_zero(page.checksum))
            return false;
        next += distance;
        page.index = INDEX_PAGES + next - 1;
        g_array_append_val(pages, page);
    }
    return decoder_finished(&in);
}

bool manifest_list_children(const struct piece *parent, GArray *children)
{
    if (parent->index < INDEX_PAGES || parent->length == 0 ||
        parent->length > piece_limit(parent->index))
        return false;
    if (parent->index == INDEX_TOP)
        return list_pages(parent, children);
    struct checksum blocks[PAGE_BLOCKS] = {0};
    memcpy(blocks, parent->data, parent->length);
    for (unsigned i = 0; i < PAGE_BLOCKS; i++) {
        struct piece block = {.index = (parent->index - INDEX_PAGES) * PAGE_BLOCKS + i,
                              .checksum = blocks[i]};
        if (!checksum_is_zero(block.checksum))
            g_array_append_val(children, block);
    }
    return true;
}

/* Reads a top or a page, and all below it, into the manifest. */
static int load_piece(struct manifest *manifest, struct replica *replica, struct piece piece,
                      struct error *error)
{
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    int status = replica_read_piece(replica, piece.index, piece.checksum, bytes, error);
    if (status < 0)
        return status;
    piece.data = bytes->data;
    piece.length = bytes->len;
    if (piece.index != INDEX_TOP) {
        struct page *page = page_insert(manifest, piece.index - INDEX_PAGES);
        page->checksum = piece.checksum;
        memcpy(page->blocks, piece.data, piece.length);
        for (unsigned i = 0; i < PAGE_BLOCKS; i++)
            page->filled += !checksum_is_zero(page->blocks[i]);
        return 0;
    }
    g_autoptr(GArray) pages = g_array_new(false, false, sizeof(struct piece));
    if (!list_pages(&piece, pages))
        return error_set(error, EBADMSG, "the top of a manifest is malformed");
    for (unsigned i = 0; i < pages->len && status == 0; i++)
        status = load_piece(manifest, replica, g_array_index(pages, struct piece, i), error);
    return status;
}

int manifest_load(struct replica *replica, const struct version *version, struct manifest **out,
                  struct error *error)
{
    auto_manifest struct manifest *manifest = manifest_new();
    struct piece root = {.index = manifest_root_index(version->size), .checksum = version->root};
    manifest->size = MAX(version->size, 1);
    if (root.index == 0) {
        manifest_set(manifest, 0, root.checksum);
    } else if (!checksum_is_zero(root.checksum)) {
        int status = load_piece(manifest, replica, root, error);
        if (status < 0)
            return status;
    }
    manifest->size = version->size;
    if (manifest_next_data(manifest, block_count(version->size)) != NO_BLOCK)
        return error_set(error, EBADMSG, "the manifest of version %" PRIu64 " outruns its size",
                         version->number);
    manifest->root = version->root;
    mark_sealed(manifest);
    *out = g_steal_pointer(&manifest);
    return 0;
}
