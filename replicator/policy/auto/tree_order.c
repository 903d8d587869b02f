#include "replicator/policy/auto/tree_order.h"

#include "common/id_table.h"

#define LISTING_MAX 100000 /* entries of one directory */
#define OPEN_MAX 64        /* directories listed and not finished */
#define VISITED_MAX 100000
#define LISTINGS_PER_STEP 64
#define NEIGHBOUR_GAP 2 /* files that a reader may skip and still be going in order */

enum order {
    ORDER_LISTED, /* tar, grep -r, find, a shell's wildcard */
    ORDER_BY_ID,  /* cp -r sorts by inode number */
};

struct frame {
    uint64_t directory;
    GArray *children;
    unsigned next_file, next_directory;
};

struct tree_order {
    const struct cache_surroundings *surroundings;
    enum order order;
    GArray *frames;      /* the last is the one in hand */
    GHashTable *visited; /* directories */
    uint64_t top;        /* the highest of them */
    bool descended;
    double *work;
};

static const struct cache_child *child_at(const struct frame *frame, unsigned index)
{
    return &g_array_index(frame->children, struct cache_child, index);
}

static struct frame *frame_at(const struct tree_order *tree_order, unsigned index)
{
    return &g_array_index(tree_order->frames, struct frame, index);
}

static int by_id(const void *a, const void *b)
{
    const struct cache_child *x = a, *y = b;
    return (x->id > y->id) - (x->id < y->id);
}

static void clear_frame(void *frame)
{
    g_array_unref(((struct frame *)frame)->children);
}

static uint64_t parent_of(const struct tree_order *tree_order, uint64_t directory)
{
    const struct cache_surroundings *around = tree_order->surroundings;
    uint64_t parent = around->parent ? around->parent(around->context, directory) : 0;
    return parent == directory ? 0 : parent;
}

static struct frame *open_directory(struct tree_order *tree_order, uint64_t directory)
{
    struct frame frame = {
        .directory = directory,
        .children = g_array_new(false, false, sizeof(struct cache_child)),
    };
    tree_order->surroundings->list(tree_order->surroundings->context, directory, LISTING_MAX,
                                   frame.children);
    *tree_order->work += frame.children->len + 1;
    if (tree_order->order == ORDER_BY_ID)
        g_array_sort(frame.children, by_id);

    if (g_hash_table_size(tree_order->visited) >= VISITED_MAX)
        g_hash_table_remove_all(tree_order->visited);
    id_table_obtain(tree_order->visited, directory, sizeof directory);
    if (tree_order->frames->len == OPEN_MAX)
        g_array_remove_index(tree_order->frames, 0);
    g_array_append_val(tree_order->frames, frame);
    return frame_at(tree_order, tree_order->frames->len - 1);
}

/* The index behind a child, or 0 if it is not there. */
static unsigned index_behind(const struct frame *frame, uint64_t id)
{
    for (unsigned i = 0; i < frame->children->len; i++)
        if (child_at(frame, i)->id == id)
            return i + 1;
    return 0;
}

static bool follows(const struct frame *frame, uint64_t predecessor, uint64_t file)
{
    unsigned at = index_behind(frame, predecessor), skipped = 0;
    for (; at && at < frame->children->len && skipped <= NEIGHBOUR_GAP; at++) {
        if (child_at(frame, at)->id == file)
            return true;
        skipped += !child_at(frame, at)->directory;
    }
    return false;
}

struct tree_order *tree_order_new(const struct cache_surroundings *surroundings, uint64_t directory,
                                  uint64_t predecessor, uint64_t file, double *work)
{
    struct tree_order *tree_order = g_new(struct tree_order, 1);
    *tree_order = (struct tree_order){
        .surroundings = surroundings,
        .order = ORDER_LISTED,
        .frames = g_array_new(false, false, sizeof(struct frame)),
        .visited = id_table_new(g_free),
        .top = directory,
    };
    tree_order->work = work;
    g_array_set_clear_func(tree_order->frames, clear_frame);
    struct frame *frame = open_directory(tree_order, directory);
    if (!follows(frame, predecessor, file)) {
        g_array_sort(frame->children, by_id);
        tree_order->order = ORDER_BY_ID;
    }
    if (tree_order->order == ORDER_BY_ID && !follows(frame, predecessor, file)) {
        tree_order_free(tree_order);
        return NULL;
    }
    frame->next_file = index_behind(frame, file);
    return tree_order;
}

void tree_order_free(struct tree_order *tree_order)
{
    if (!tree_order)
        return;
    g_array_unref(tree_order->frames);
    g_hash_table_unref(tree_order->visited);
    g_free(tree_order);
}

static bool take_file(struct frame *frame, struct cache_child *file)
{
    while (frame->next_file < frame->children->len) {
        *file = *child_at(frame, frame->next_file++);
        if (!file->directory)
            return true;
    }
    return false;
}

static uint64_t take_directory(const struct tree_order *tree_order, struct frame *frame)
{
    while (frame->next_directory < frame->children->len) {
        const struct cache_child *child = child_at(frame, frame->next_directory++);
        if (child->directory && !id_table_find(tree_order->visited, child->id))
            return child->id;
    }
    return 0;
}

static bool climb(struct tree_order *tree_order)
{
    uint64_t below = tree_order->top, above = parent_of(tree_order, below);
    if (!above)
        return false;
    tree_order->top = above;
    struct frame *frame = open_directory(tree_order, above);
    frame->next_file = index_behind(frame, below);
    frame->next_directory = frame->next_file;
    tree_order->descended = true;
    return true;
}

bool tree_order_next(struct tree_order *tree_order, struct cache_child *file, bool *leap)
{
    for (int listings = 0; listings < LISTINGS_PER_STEP; listings++) {
        if (!tree_order->frames->len) {
            if (!climb(tree_order))
                return false;
            *leap = true;
        }
        struct frame *frame = frame_at(tree_order, tree_order->frames->len - 1);
        if (take_file(frame, file))
            return true;
        uint64_t below = take_directory(tree_order, frame);
        if (below) {
            *leap |= !tree_order->descended;
            tree_order->descended = true;
            open_directory(tree_order, below);
        } else {
            g_array_remove_index(tree_order->frames, tree_order->frames->len - 1);
        }
    }
    return false;
}

static bool is_nearby(const struct tree_order *tree_order, uint64_t directory)
{
    uint64_t above = parent_of(tree_order, tree_order->top);
    for (int depth = 0; directory && depth < OPEN_MAX; depth++) {
        if (directory == tree_order->top || directory == above)
            return true;
        directory = parent_of(tree_order, directory);
    }
    return false;
}

/* Makes an open directory the one in hand. */
static struct frame *raise_frame(struct tree_order *tree_order, uint64_t directory)
{
    unsigned at = 0, last = tree_order->frames->len - 1;
    while (at < tree_order->frames->len && frame_at(tree_order, at)->directory != directory)
        at++;
    if (at == tree_order->frames->len)
        return NULL;
    struct frame raised = *frame_at(tree_order, at);
    for (; at < last; at++)
        *frame_at(tree_order, at) = *frame_at(tree_order, at + 1);
    *frame_at(tree_order, last) = raised;
    return frame_at(tree_order, last);
}

bool tree_order_rejoin(struct tree_order *tree_order, uint64_t directory, uint64_t file)
{
    struct frame *frame = raise_frame(tree_order, directory);
    if (!frame && !is_nearby(tree_order, directory))
        return false;
    frame = frame ? frame : open_directory(tree_order, directory);
    *tree_order->work += frame->children->len / 16.0;
    frame->next_file = index_behind(frame, file);
    return true;
}
