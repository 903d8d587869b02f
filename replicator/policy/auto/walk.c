#include "replicator/policy/auto/walk.h"

#include "replicator/policy/table.h"

#define START 3  /* fresh reads in a row that may start a walk */
#define STRAYS 4 /* more than its steps, that end one */
#define PROBES 8
#define DOUBT_MAX 32

struct waypoint {
    uint64_t file;
    uint64_t offered; /* bytes */
    unsigned leaps;
};

static void close_walk(struct walk *walk)
{
    route_free(walk->route);
    g_clear_pointer(&walk->ahead, g_hash_table_unref);
    g_clear_pointer(&walk->withheld, g_array_unref);
    *walk = (struct walk){0};
}

void walker_close(struct walker *walker)
{
    for (size_t i = 0; i < WALKS_MAX; i++)
        close_walk(&walker->walks[i]);
}

static void forget_ahead(struct forecast *forecast, struct walk *walk)
{
    GHashTableIter iterator;
    g_hash_table_iter_init(&iterator, walk->ahead);
    for (gpointer key; g_hash_table_iter_next(&iterator, &key, NULL);)
        forecast_abandon(forecast, ((struct waypoint *)key)->file);
    g_hash_table_remove_all(walk->ahead);
    walk->outstanding = 0;
    walk->lead = 0;
}

static void end_walk(struct forecast *forecast, struct walker *walker, struct walk *walk)
{
    if (!walk->route)
        return;
    if (walk->outstanding > walk->taken / 2)
        walker->doubt = MIN(2 * walker->doubt + 2, DOUBT_MAX);
    else if (!walk->withheld && walk->steps > walker->doubt + PROBES)
        walker->doubt /= 2;
    forget_ahead(forecast, walk);
    close_walk(walk);
}

/* A file that is large for this walk is better left to read-ahead within it. */
static void offer(struct forecast *forecast, struct walk *walk, const struct cache_child *child)
{
    struct waypoint *waypoint = table_find(walk->ahead, child->id);
    double size = (double)child->size;
    bool modest = size <= forecast_reach(forecast) && size <= walk->taken + forecast->budget.price;
    if (waypoint && child->size && modest &&
        forecast_offer(forecast, child->id, child->size, CAUSE_WALK, 1)) {
        waypoint->offered = child->size;
        walk->outstanding += size;
    }
}

static void trust(struct forecast *forecast, struct walk *walk)
{
    g_autoptr(GArray) withheld = g_steal_pointer(&walk->withheld);
    for (guint i = 0; i < withheld->len; i++)
        offer(forecast, walk, &g_array_index(withheld, struct cache_child, i));
}

static void pass(struct forecast *forecast, struct walk *walk, const struct cache_child *child)
{
    const struct cache_entry *entry = cache_find(forecast->cache, child->id);
    bool read_already = entry && entry->requests && entry->last_request >= walk->started;
    if (read_already || table_find(walk->ahead, child->id))
        return;
    struct waypoint *waypoint = table_obtain(walk->ahead, child->id, sizeof *waypoint);
    waypoint->leaps = walk->leaps;
    walk->lead++;
    walk->probes -= walk->probing;
    if (walk->withheld)
        g_array_append_vals(walk->withheld, child, 1);
    else
        offer(forecast, walk, child);
}

static bool is_far_enough(const struct forecast *forecast, const struct walk *walk)
{
    unsigned steps = START + walk->steps - MIN(walk->steps, walk->strays);
    unsigned lead =
        walk->withheld ? PROBES : budget_lead(&forecast->budget, steps, walk->outstanding);
    return walk->lead >= MIN(lead, forecast->lookahead) ||
           walk->outstanding >= forecast_reach(forecast) || (walk->probing && !walk->probes);
}

static void run_ahead(struct forecast *forecast, struct walk *walk)
{
    if (g_hash_table_size(walk->ahead) > 16 * forecast->lookahead)
        forget_ahead(forecast, walk);
    for (unsigned i = 0; i < 4 * forecast->lookahead && !is_far_enough(forecast, walk); i++) {
        struct cache_child child;
        bool leap = false, found = route_next(walk->route, &child, &leap);
        if (leap && !walk->probing) {
            walk->leaps++;
            walk->probing = true;
            walk->probes = PROBES;
        }
        if (!found)
            return;
        pass(forecast, walk, &child);
    }
}

/* A file that was at hand anyway proves nothing of a walk, but does move it on. */
static bool take_step(const struct forecast *forecast, struct walk *walk)
{
    const struct policy_request *request = forecast->request;
    const struct waypoint *waypoint = walk->route ? table_find(walk->ahead, request->file) : NULL;
    if (!waypoint)
        return false;
    walk->probing &= waypoint->leaps < walk->leaps;
    walk->outstanding -= MIN((double)waypoint->offered, walk->outstanding);
    walk->lead -= walk->lead > 0;
    walk->steps += forecast->stream->fresh > 0;
    walk->taken += forecast->stream->fresh ? (double)request->size : 0;
    g_hash_table_remove(walk->ahead, &request->file);
    return true;
}

/* The reader has left the route. What lies ahead may still be read later, so it is kept, but half
 * of it stops counting. Returns false if the walk is not worth going on with. */
static bool stray(struct forecast *forecast, struct walk *walk)
{
    if (++walk->strays > STRAYS + walk->steps || walk->withheld)
        return false;
    if (walk->strays <= 1 + walk->steps / 4 &&
        route_rejoin(walk->route, forecast->request->directory, forecast->request->file)) {
        walk->lead /= 2;
        walk->probes = PROBES;
    }
    return true;
}

static struct walk *find_walk(struct forecast *forecast, struct walker *walker)
{
    const struct policy_request *request = forecast->request;
    struct walk *own = NULL;
    for (struct walk *walk = walker->walks; walk < walker->walks + WALKS_MAX; walk++) {
        if (walk->route && request->time - walk->moved > STREAM_IDLE_SECONDS)
            end_walk(forecast, walker, walk);
        if (take_step(forecast, walk)) {
            walk->moved = request->time;
            return walk;
        }
        if (walk->route && walk->last == request->predecessor)
            own = walk;
    }
    if (own && forecast->stream->fresh && request->file != own->last && !stray(forecast, own)) {
        end_walk(forecast, walker, own);
        return NULL;
    }
    return own;
}

static struct walk *stalest_walk(struct walker *walker)
{
    struct walk *stalest = walker->walks;
    for (struct walk *walk = walker->walks; walk < walker->walks + WALKS_MAX; walk++)
        if (stalest->route && (!walk->route || walk->moved < stalest->moved))
            stalest = walk;
    return stalest;
}

static struct walk *start_walk(struct forecast *forecast, struct walker *walker)
{
    const struct policy_request *request = forecast->request;
    if (forecast->stream->fresh < START || forecast->stream->in_directory < 2 ||
        *forecast->work > 0)
        return NULL;
    struct route *route = route_new(&cache_setup(forecast->cache)->surroundings, request->directory,
                                    request->predecessor, request->file, forecast->work);
    if (!route)
        return NULL;
    struct walk *walk = stalest_walk(walker);
    end_walk(forecast, walker, walk);
    *walk = (struct walk){
        .route = route,
        .ahead = table_new(g_free),
        .withheld = g_array_new(FALSE, FALSE, sizeof(struct cache_child)),
        .started = request->time,
        .moved = request->time,
        .taken = START * forecast->stream->mean_size,
    };
    return walk;
}

void walker_predict(struct forecast *forecast, struct walker *walker)
{
    struct walk *walk = find_walk(forecast, walker);
    walk = walk ? walk : start_walk(forecast, walker);
    if (!walk)
        return;
    walk->last = forecast->request->file;
    if (walk->withheld && walk->steps >= walker->doubt + 1)
        trust(forecast, walk);
    run_ahead(forecast, walk);
}
