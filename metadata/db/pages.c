#include "metadata/db/pages.h"

#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/io.h"
#include "metadata/db/environment.h"
#include "metadata/db/layer.h"
#include "metadata/db/trap.h"

#define LMDB_MAGIC 0xBEEFC0DE
#define META_PAGES 2
#define NO_PAGE SIZE_MAX
#define DEPTH_LIMIT 32
#define PAGE_SIZE_LEAST 512
#define PAGE_SIZE_LIMIT 65536

/* A commit may land between the reads of the two meta pages. */
#define META_TRIES 4

/* A longer free list is not read for every commit. */
#define SHORT_FREE_LIST 4

enum {
    PAGE_BRANCH = 1,
    PAGE_LEAF = 2,
    PAGE_OVERFLOW = 4,
    PAGE_META = 8
};
enum {
    NODE_OVERFLOWS = 1,
    NODE_IS_TREE = 2
};

/* LMDB's structures are in the machine's own byte order and word size. */

struct page_header {
    size_t number;
    uint16_t unused, flags;
    union {
        struct {
            uint16_t lower, upper; /* the free space, between the nodes' offsets and the nodes */
        };
        uint32_t run; /* of an overflow page: how many pages it takes */
    };
};

struct node_header {
    uint32_t size; /* of the value; in a branch, with the flags above it, the child's page */
    uint16_t flags, key_size;
};

struct tree_header {
    uint32_t page_size; /* in the free list's only */
    uint16_t flags, depth;
    size_t branches, leaves, overflows, rows, root;
};

struct meta_page {
    struct page_header header;
    uint32_t magic, version;
    size_t address, map_size;
    struct tree_header free_list, directory;
    size_t last_page, transaction;
};

static bool has_known_layout(void)
{
    int major, minor;
    mdb_version(&major, &minor, NULL);
    return major == 0 && minor == 9;
}

static bool read_whole(int fd, void *out, size_t length, uint64_t offset)
{
    return io_read_at(fd, out, length, offset) == (ssize_t)length;
}

static bool meta_is_sound(const struct meta_page *meta, size_t map_size)
{
    uint32_t page_size = meta->free_list.page_size;
    return meta->header.flags == PAGE_META && meta->magic == LMDB_MAGIC && meta->version == 1 &&
           page_size >= PAGE_SIZE_LEAST && page_size <= PAGE_SIZE_LIMIT &&
           (page_size & (page_size - 1)) == 0 && meta->free_list.flags == MDB_INTEGERKEY &&
           meta->directory.flags == 0 && meta->last_page < map_size / page_size;
}

/* Commits write the two pages in turn: the first has the even numbers. */
static bool metas_are_sound(int fd, size_t map_size)
{
    struct meta_page even, odd;
    return read_whole(fd, &even, sizeof even, 0) && meta_is_sound(&even, map_size) &&
           read_whole(fd, &odd, sizeof odd, even.free_list.page_size) &&
           meta_is_sound(&odd, map_size) && even.free_list.page_size == odd.free_list.page_size &&
           even.transaction % 2 == 0 &&
           (even.transaction + 1 == odd.transaction || odd.transaction + 1 == even.transaction ||
            (even.transaction == 0 && odd.transaction == 0));
}

static bool metas_settle(int fd, size_t map_size)
{
    for (unsigned i = 0; i < META_TRIES; i++)
        if (metas_are_sound(fd, map_size))
            return true;
    return false;
}

bool pages_have_sound_start(const char *path, size_t map_size)
{
    auto_close int fd = open(path, O_RDONLY | O_CLOEXEC);
    struct stat info;
    return fd < 0 || fstat(fd, &info) < 0 || info.st_size == 0 || !has_known_layout() ||
           metas_settle(fd, map_size);
}

struct walk {
    int fd;
    struct meta_page meta;
    size_t page_size;
    uint8_t *seen; /* a bit for each page */
    size_t *roots; /* if set, the trees of rows are not walked, and their roots go here */
};

enum tree_kind {
    KIND_FREE_LIST,
    KIND_DIRECTORY,
    KIND_ROWS
};

struct tree_walk {
    struct walk *walk;
    enum tree_kind kind;
    struct tree_header counted;
};

struct node {
    struct node_header header;
    struct slice key;
    const uint8_t *value;
};

/* The keys that a page may hold: from `low` on, and below `high`. Either may have no data. */
struct key_range {
    struct slice low, high;
};

static bool is_seen(const struct walk *walk, size_t page)
{
    return walk->seen[page / 8] & 1 << page % 8;
}

/* False if the page does not exist, or has another use. */
static bool claim_page(struct walk *walk, size_t page)
{
    if (page < META_PAGES || page > walk->meta.last_page || is_seen(walk, page))
        return false;
    walk->seen[page / 8] |= 1 << page % 8;
    return true;
}

static size_t word_at(const void *bytes, size_t index)
{
    size_t word;
    memcpy(&word, (const char *)bytes + index * sizeof word, sizeof word);
    return word;
}

static int compare_keys(enum tree_kind kind, struct slice a, struct slice b)
{
    if (kind != KIND_FREE_LIST)
        return slice_compare(a, b);
    size_t first = word_at(a.data, 0), second = word_at(b.data, 0);
    return (first > second) - (first < second);
}

/* A value of the free list is a count, then pages in falling order. */
static bool claim_free_pages(struct walk *walk, const void *value, size_t size)
{
    size_t words = size / sizeof(size_t);
    if (words == 0 || word_at(value, 0) >= words)
        return false;
    for (size_t i = 1; i <= word_at(value, 0); i++)
        if (!claim_page(walk, word_at(value, i)) ||
            (i > 1 && word_at(value, i) > word_at(value, i - 1)))
            return false;
    return true;
}

static bool check_overflow(struct tree_walk *tree, const struct node *node)
{
    struct walk *walk = tree->walk;
    size_t first = word_at(node->value, 0), size = node->header.size;
    uint64_t offset = (uint64_t)first * walk->page_size;
    struct page_header header;
    if (!read_whole(walk->fd, &header, sizeof header, offset) || header.number != first ||
        header.flags != PAGE_OVERFLOW ||
        (uint64_t)header.run * walk->page_size < sizeof header + size)
        return false;
    for (size_t i = 0; i < header.run; i++)
        if (!claim_page(walk, first + i))
            return false;
    tree->counted.overflows += header.run;
    if (tree->kind != KIND_FREE_LIST)
        return true;
    g_autofree uint8_t *value = g_malloc(size);
    return read_whole(walk->fd, value, size, offset + sizeof header) &&
           claim_free_pages(walk, value, size);
}

static bool check_tree(struct walk *walk, enum tree_kind kind, const struct tree_header *header);

static bool check_row(struct tree_walk *tree, const struct node *node)
{
    tree->counted.rows++;
    if (tree->kind == KIND_DIRECTORY) {
        struct tree_header named;
        if (node->header.flags != NODE_IS_TREE || node->header.size != sizeof named)
            return false;
        memcpy(&named, node->value, sizeof named);
        size_t *roots = tree->walk->roots;
        for (enum tree each = 0; roots && each < TREE_COUNT; each++)
            if (slice_equal(node->key, slice_of_string(tree_names[each])))
                roots[each] = named.root;
        return named.flags == 0 && (roots || check_tree(tree->walk, KIND_ROWS, &named));
    }
    if (tree->kind == KIND_FREE_LIST && word_at(node->key.data, 0) > tree->walk->meta.transaction)
        return false;
    if (node->header.flags == NODE_OVERFLOWS)
        return check_overflow(tree, node);
    return node->header.flags == 0 &&
           (tree->kind == KIND_ROWS ||
            claim_free_pages(tree->walk, node->value, node->header.size));
}

/* 0 if the header is malformed. */
static size_t count_nodes(const struct page_header *header, uint16_t kind, size_t page_size)
{
    bool is_sound = header->flags == kind && header->lower > sizeof *header &&
                    header->lower % 2 == 0 && header->lower <= header->upper &&
                    header->upper <= page_size;
    return is_sound ? (header->lower - sizeof *header) / sizeof(uint16_t) : 0;
}

/* False unless the nodes fill the page from its free space to its end. */
static bool read_nodes(const struct tree_walk *tree, const uint8_t *page, struct node *nodes,
                       size_t count)
{
    const struct page_header *header = (const struct page_header *)page;
    const uint16_t *offsets = (const uint16_t *)(header + 1);
    size_t page_size = tree->walk->page_size, filled = header->upper;
    bool is_leaf = header->flags == PAGE_LEAF;
    for (size_t i = 0; i < count; i++) {
        struct node *node = &nodes[i];
        if (offsets[i] < header->upper || offsets[i] + sizeof node->header > page_size)
            return false;
        memcpy(&node->header, page + offsets[i], sizeof node->header);
        uint64_t size = sizeof node->header + node->header.key_size;
        if (is_leaf)
            size += node->header.flags & NODE_OVERFLOWS ? sizeof(size_t) : node->header.size;
        if (offsets[i] + size > page_size || (tree->kind == KIND_FREE_LIST && (is_leaf || i > 0) &&
                                              node->header.key_size != sizeof(size_t)))
            return false;
        node->key = (struct slice){page + offsets[i] + sizeof node->header, node->header.key_size};
        node->value = (const uint8_t *)node->key.data + node->key.length;
        filled += size + size % 2;
    }
    return filled == page_size;
}

static bool keys_are_in_order(enum tree_kind kind, const struct node *nodes, size_t count,
                              struct key_range range)
{
    for (size_t i = 1; i < count; i++)
        if (compare_keys(kind, nodes[i - 1].key, nodes[i].key) >= 0)
            return false;
    return count == 0 ||
           ((!range.low.data || compare_keys(kind, range.low, nodes[0].key) <= 0) &&
            (!range.high.data || compare_keys(kind, nodes[count - 1].key, range.high) < 0));
}

static size_t child_of(const struct node *node)
{
    return node->header.size | (sizeof(size_t) > 4 ? (uint64_t)node->header.flags << 32 : 0);
}

static bool check_page(struct tree_walk *tree, size_t number, unsigned height,
                       struct key_range range)
{
    struct walk *walk = tree->walk;
    g_autofree struct page_header *header = g_malloc(walk->page_size);
    bool is_leaf = height == 1;
    if (!claim_page(walk, number) ||
        !read_whole(walk->fd, header, walk->page_size, (uint64_t)number * walk->page_size) ||
        header->number != number)
        return false;
    size_t count = count_nodes(header, is_leaf ? PAGE_LEAF : PAGE_BRANCH, walk->page_size);
    if (count == 0)
        return false;
    g_autofree struct node *nodes = g_new(struct node, count);
    /* A branch's first key means nothing. */
    if (!read_nodes(tree, (const uint8_t *)header, nodes, count) ||
        !keys_are_in_order(tree->kind, nodes + !is_leaf, count - !is_leaf, range))
        return false;

    (*(is_leaf ? &tree->counted.leaves : &tree->counted.branches))++;
    for (size_t i = 0; i < count; i++) {
        struct key_range below = {i > 0 ? nodes[i].key : range.low,
                                  i + 1 < count ? nodes[i + 1].key : range.high};
        if (is_leaf ? !check_row(tree, &nodes[i])
                    : !check_page(tree, child_of(&nodes[i]), height - 1, below))
            return false;
    }
    return true;
}

static bool check_tree(struct walk *walk, enum tree_kind kind, const struct tree_header *header)
{
    struct tree_walk tree = {.walk = walk, .kind = kind};
    bool is_sound = header->depth == 0
                        ? header->root == NO_PAGE
                        : header->depth <= DEPTH_LIMIT &&
                              check_page(&tree, header->root, header->depth, (struct key_range){0});
    return is_sound && tree.counted.rows == header->rows && tree.counted.leaves == header->leaves &&
           tree.counted.branches == header->branches && tree.counted.overflows == header->overflows;
}

/* The file may end before its last page, if those that it lacks were freed unwritten. */
static bool ends_in_place(const struct walk *walk)
{
    struct stat info;
    if (fstat(walk->fd, &info) < 0)
        return false;
    for (size_t page = info.st_size / walk->page_size; page <= walk->meta.last_page; page++)
        if (!is_seen(walk, page))
            return false;
    return true;
}

static bool read_meta(struct walk *walk, size_t transaction)
{
    uint64_t offset = transaction % META_PAGES * walk->page_size;
    struct meta_page again;
    return read_whole(walk->fd, &walk->meta, sizeof walk->meta, offset) &&
           read_whole(walk->fd, &again, sizeof again, offset) &&
           memcmp(&walk->meta, &again, sizeof again) == 0 && again.transaction == transaction;
}

static bool check_file(struct walk *walk)
{
    g_autofree uint8_t *seen = walk->seen = g_malloc0(walk->meta.last_page / 8 + 1);
    return check_tree(walk, KIND_DIRECTORY, &walk->meta.directory) &&
           check_tree(walk, KIND_FREE_LIST, &walk->meta.free_list) && ends_in_place(walk);
}

bool pages_are_sound(const char *path, size_t map_size)
{
    auto_close int fd = open(path, O_RDONLY | O_CLOEXEC);
    struct walk walk = {.fd = fd};
    if (!pages_have_sound_start(path, map_size))
        return false;
    if (!has_known_layout() || !read_whole(fd, &walk.meta, sizeof walk.meta, 0))
        return true;
    size_t even = walk.meta.transaction;
    walk.page_size = walk.meta.free_list.page_size;
    return (read_meta(&walk, even + 1) || read_meta(&walk, even)) && check_file(&walk);
}

bool pages_check(struct view *view)
{
    g_assert(!view->writable);
    if (view->status || !has_known_layout())
        return true;
    struct walk walk = {.page_size = view->environment->page_size};
    mdb_env_get_fd(view->environment->lmdb, &walk.fd);
    bool has_metas = metas_settle(walk.fd, MIRROR_MAP_SIZE);
    if (has_metas && !read_meta(&walk, mdb_txn_id(view->transaction)))
        return false;
    if (!has_metas || !check_file(&walk))
        view_condemn(view, "a page is malformed, or has two uses");
    return true;
}

void pages_check_before_writing(struct view *view)
{
    if (view->status || !has_known_layout())
        return;
    struct walk walk = {.page_size = view->environment->page_size, .roots = view->roots};
    mdb_env_get_fd(view->environment->lmdb, &walk.fd);
    const struct tree_header *free_list = &walk.meta.free_list;
    bool is_sound = read_meta(&walk, mdb_txn_id(view->transaction) - 1) &&
                    meta_is_sound(&walk.meta, MIRROR_MAP_SIZE);
    g_autofree uint8_t *seen = walk.seen = is_sound ? g_malloc0(walk.meta.last_page / 8 + 1) : NULL;
    if (!is_sound || !check_tree(&walk, KIND_DIRECTORY, &walk.meta.directory) ||
        (free_list->leaves + free_list->overflows <= SHORT_FREE_LIST &&
         !check_tree(&walk, KIND_FREE_LIST, free_list)))
        view_condemn(view, "a page is malformed, or has two uses");
}

static const struct page_header *page_around(const struct environment *environment, const void *at)
{
    return (const void *)((const char *)at - (uintptr_t)at % environment->page_size);
}

void pages_find_map(struct environment *environment, const void *value)
{
    const struct page_header *page = page_around(environment, value);
    if (has_known_layout() && environment->page_size == (size_t)sysconf(_SC_PAGESIZE) &&
        page->number < environment->map_size / environment->page_size)
        environment->map = (const char *)page - page->number * environment->page_size;
}

/* Returns how many nodes the page has, or 0 if it is malformed. */
static size_t read_mapped(const struct environment *environment, size_t number, uint16_t kind,
                          struct node *nodes)
{
    struct walk walk = {.page_size = environment->page_size};
    if (number >= environment->map_size / walk.page_size)
        return 0;
    const struct page_header *page = (const void *)(environment->map + number * walk.page_size);
    struct tree_walk tree = {.walk = &walk, .kind = KIND_ROWS};
    size_t count = count_nodes(page, kind, walk.page_size);
    return page->number == number && read_nodes(&tree, (const uint8_t *)page, nodes, count) ? count
                                                                                            : 0;
}

static bool path_is_sound(const struct environment *environment, size_t number, size_t leaf,
                          struct slice key, struct node *nodes)
{
    for (unsigned depth = 0; number != leaf && depth < DEPTH_LIMIT; depth++) {
        size_t low = 0, high = read_mapped(environment, number, PAGE_BRANCH, nodes);
        if (high == 0)
            return false;
        while (high - low > 1) {
            size_t middle = (low + high) / 2;
            *(slice_compare(nodes[middle].key, key) <= 0 ? &low : &high) = middle;
        }
        number = child_of(&nodes[low]);
    }
    return number == leaf && read_mapped(environment, leaf, PAGE_LEAF, nodes) > 0;
}

bool pages_leaf_is_sound(const struct view *view, enum tree tree, struct slice key)
{
    const struct environment *environment = view->environment;
    uintptr_t offset = (uintptr_t)key.data - (uintptr_t)environment->map;
    if (!environment->map || offset >= environment->map_size)
        return true;
    struct node *nodes = g_new(struct node, environment->page_size / sizeof(uint16_t));
    bool is_sound = TRAPPED(!path_is_sound(environment, view->roots[tree],
                                           offset / environment->page_size, key, nodes)) == 0;
    g_free(nodes);
    return is_sound;
}
