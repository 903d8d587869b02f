#include "replicator/policy/auto/route.h"

#include "replicator/policy/table.h"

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
    guint next_file, next_directory;
};

struct route {
    const struct cache_surroundings *surroundings;
    enum order order;
    GArray *frames;      /* the last is the one in hand */
    GHashTable *visited; /* directories */
    uint64_t top;        /* the highest of them */
    bool descended;
    double *work;
};

static const struct cache_child *child_at(const struct frame *frame, guint index)
{
    return &g_array_index(frame->children, struct cache_child, index);
}

static struct frame *frame_at(const struct route *route, guint index)
{
    return &g_array_index(route->frames, struct frame, index);
}

static int by_id(gconstpointer a, gconstpointer b)
{
    const struct cache_child *x = a, *y = b;
    return (x->id > y->id) - (x->id < y->id);
}

static void clear_frame(gpointer frame)
{
    g_array_unref(((struct frame *)frame)->children);
}

static uint64_t parent_of(const struct route *route, uint64_t directory)
{
    const struct cache_surroundings *around = route->surroundings;
    uint64_t parent = around->parent ? around->parent(around->context, directory) : 0;
    return parent == directory ? 0 : parent;
}

static struct frame *open_directory(struct route *route, uint64_t directory)
{
    struct frame frame = {
        .directory = directory,
        .children = g_array_new(FALSE, FALSE, sizeof(struct cache_child)),
    };
    route->surroundings->list(route->surroundings->context, directory, LISTING_MAX, frame.children);
    *route->work += frame.children->len + 1;
    if (route->order == ORDER_BY_ID)
        g_array_sort(frame.children, by_id);

    if (g_hash_table_size(route->visited) >= VISITED_MAX)
        g_hash_table_remove_all(route->visited);
    table_obtain(route->visited, directory, sizeof directory);
    if (route->frames->len == OPEN_MAX)
        g_array_remove_index(route->frames, 0);
    g_array_append_val(route->frames, frame);
    return frame_at(route, route->frames->len - 1);
}

/* The index behind a child, or 0 if it is not there. */
static guint index_behind(const struct frame *frame, uint64_t id)
{
    for (guint i = 0; i < frame->children->len; i++)
        if (child_at(frame, i)->id == id)
            return i + 1;
    return 0;
}

static bool follows(const struct frame *frame, uint64_t predecessor, uint64_t file)
{
    guint at = index_behind(frame, predecessor), skipped = 0;
    for (; at && at < frame->children->len && skipped <= NEIGHBOUR_GAP; at++) {
        if (child_at(frame, at)->id == file)
            return true;
        skipped += !child_at(frame, at)->directory;
    }
    return false;
}

struct route *route_new(const struct cache_surroundings *surroundings, uint64_t directory,
                        uint64_t predecessor, uint64_t file, double *work)
{
    struct route *route = g_new(struct route, 1);
    *route = (struct route){
        .surroundings = surroundings,
        .order = ORDER_LISTED,
        .frames = g_array_new(FALSE, FALSE, sizeof(struct frame)),
        .visited = table_new(g_free),
        .top = directory,
    };
    route->work = work;
    g_array_set_clear_func(route->frames, clear_frame);
    struct frame *frame = open_directory(route, directory);
    if (!follows(frame, predecessor, file)) {
        g_array_sort(frame->children, by_id);
        route->order = ORDER_BY_ID;
    }
    if (route->order == ORDER_BY_ID && !follows(frame, predecessor, file)) {
        route_free(route);
        return NULL;
    }
    frame->next_file = index_behind(frame, file);
    return route;
}

void route_free(struct route *route)
{
    if (!route)
        return;
    g_array_unref(route->frames);
    g_hash_table_unref(route->visited);
    g_free(route);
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

static uint64_t take_directory(const struct route *route, struct frame *frame)
{
    while (frame->next_directory < frame->children->len) {
        const struct cache_child *child = child_at(frame, frame->next_directory++);
        if (child->directory && !table_find(route->visited, child->id))
            return child->id;
    }
    return 0;
}

static bool climb(struct route *route)
{
    uint64_t below = route->top, above = parent_of(route, below);
    if (!above)
        return false;
    route->top = above;
    struct frame *frame = open_directory(route, above);
    frame->next_file = index_behind(frame, below);
    frame->next_directory = frame->next_file;
    route->descended = true;
    return true;
}

bool route_next(struct route *route, struct cache_child *file, bool *leap)
{
    for (int listings = 0; listings < LISTINGS_PER_STEP; listings++) {
        if (!route->frames->len) {
            if (!climb(route))
                return false;
            *leap = true;
        }
        struct frame *frame = frame_at(route, route->frames->len - 1);
        if (take_file(frame, file))
            return true;
        uint64_t below = take_directory(route, frame);
        if (below) {
            *leap |= !route->descended;
            route->descended = true;
            open_directory(route, below);
        } else {
            g_array_remove_index(route->frames, route->frames->len - 1);
        }
    }
    return false;
}

static bool is_nearby(const struct route *route, uint64_t directory)
{
    uint64_t above = parent_of(route, route->top);
    for (int depth = 0; directory && depth < OPEN_MAX; depth++) {
        if (directory == route->top || directory == above)
            return true;
        directory = parent_of(route, directory);
    }
    return false;
}

/* Makes an open directory the one in hand. */
static struct frame *raise_frame(struct route *route, uint64_t directory)
{
    guint at = 0, last = route->frames->len - 1;
    while (at < route->frames->len && frame_at(route, at)->directory != directory)
        at++;
    if (at == route->frames->len)
        return NULL;
    struct frame raised = *frame_at(route, at);
    for (; at < last; at++)
        *frame_at(route, at) = *frame_at(route, at + 1);
    *frame_at(route, last) = raised;
    return frame_at(route, last);
}

bool route_rejoin(struct route *route, uint64_t directory, uint64_t file)
{
    struct frame *frame = raise_frame(route, directory);
    if (!frame && !is_nearby(route, directory))
        return false;
    frame = frame ? frame : open_directory(route, directory);
    *route->work += frame->children->len / 16.0;
    frame->next_file = index_behind(frame, file);
    return true;
}
