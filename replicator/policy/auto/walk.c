#include "replicator/policy/auto/walk.h"

#include "replicator/policy/table.h"

#define ORDERED_START 3   /* fresh reads in a row that may start a walk */
#define UNORDERED_START 8 /* in one directory, if they are in no order */
#define PROBES 8
#define IDLE_SECONDS 60
#define WORK_PER_REQUEST 32 /* keeps random reads in a vast directory from listing it each time */
#define WORK_SAVED 4096

struct waypoint {
    uint64_t file;
    uint64_t offered; /* bytes */
    unsigned leaps;
};

static void close_walk(struct walk *walk)
{
    route_free(walk->route);
    g_clear_pointer(&walk->ahead, g_hash_table_unref);
    *walk = (struct walk){0};
}

void walker_close(struct walker *walker)
{
    for (size_t i = 0; i < WALKS_MAX; i++)
        close_walk(&walker->walks[i]);
}

/* What was fetched in vain becomes the first to go. */
static void forget_ahead(struct forecast *forecast, struct walk *walk)
{
    GHashTableIter iterator;
    g_hash_table_iter_init(&iterator, walk->ahead);
    for (gpointer key; g_hash_table_iter_next(&iterator, &key, NULL);) {
        const struct cache_entry *entry =
            cache_find(forecast->cache, ((struct waypoint *)key)->file);
        if (entry && entry->unread && entry->cause == CAUSE_WALK) {
            value_spend(forecast->valuer, (struct cache_entry *)entry);
            cache_rerank(forecast->cache, entry->file);
        }
    }
    g_hash_table_remove_all(walk->ahead);
    walk->outstanding = 0;
    walk->lead = 0;
}

static void end_walk(struct forecast *forecast, struct walk *walk)
{
    if (walk->route)
        forget_ahead(forecast, walk);
    close_walk(walk);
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

    /* A file that is large for this walk is better left to read-ahead within it. */
    double size = (double)child->size;
    bool modest =
        size <= forecast_room(forecast) / 2 &&
        size <= MAX(forecast->budget.balance, 0) + (8 + walk->steps) * 4 * walk->mean_size;
    if (child->size && modest && forecast_offer(forecast, child->id, child->size, CAUSE_WALK, 1)) {
        waypoint->offered = child->size;
        walk->outstanding += size;
    }
}

/* A reader in no order earns trust only by taking what was fetched more often than not. */
static unsigned lead_for(const struct forecast *forecast, const struct walk *walk)
{
    unsigned steps = walk->steps - MIN(walk->steps, walk->strays);
    if (route_order(walk->route) == ROUTE_UNORDERED && !steps)
        return forecast->budget.balance > 0 ? forecast->lookahead / 8 : 0;
    return MIN(budget_lead(&forecast->budget, steps + ORDERED_START, walk->outstanding),
               forecast->lookahead);
}

static void run_ahead(struct forecast *forecast, struct walk *walk)
{
    double room = forecast_room(forecast) / 2;
    if (g_hash_table_size(walk->ahead) > 16 * forecast->lookahead)
        forget_ahead(forecast, walk);
    for (unsigned tries = 0; tries < 4 * forecast->lookahead; tries++) {
        if (walk->lead >= lead_for(forecast, walk) || walk->outstanding >= room ||
            (walk->probing && !walk->probes))
            return;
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

static bool take_step(struct walk *walk, const struct policy_request *request)
{
    const struct waypoint *waypoint = walk->route ? table_find(walk->ahead, request->file) : NULL;
    if (!waypoint)
        return false;
    walk->probing &= waypoint->leaps < walk->leaps;
    walk->outstanding -= MIN((double)waypoint->offered, walk->outstanding);
    walk->lead -= walk->lead > 0;
    walk->steps++;
    walk->mean_size += ((double)request->size - walk->mean_size) / MIN(walk->steps + 1, 32);
    g_hash_table_remove(walk->ahead, &request->file);
    return true;
}

/* The reader has left the route. What lies ahead may still be read later, so it is kept, but half
 * of it stops counting. Returns false if the walk is not worth going on with. */
static bool stray(struct forecast *forecast, struct walk *walk)
{
    const struct policy_request *request = forecast->request;
    if (++walk->strays > UNORDERED_START + walk->steps)
        return false;
    if (route_rejoin(walk->route, request->directory, request->file) &&
        route_order(walk->route) != ROUTE_UNORDERED) {
        walk->lead /= 2;
        walk->probes = PROBES;
    }
    return true;
}

static struct walk *find_walk(struct forecast *forecast, struct walker *walker,
                              const struct stream *stream)
{
    const struct policy_request *request = forecast->request;
    struct walk *own = NULL;
    for (struct walk *walk = walker->walks; walk < walker->walks + WALKS_MAX; walk++) {
        if (walk->route && request->time - walk->moved > IDLE_SECONDS)
            end_walk(forecast, walk);
        if (!request->write && take_step(walk, request))
            return walk;
        if (walk->route && walk->last == request->predecessor)
            own = walk;
    }
    if (own && !request->write && stream->fresh && request->file != own->last &&
        !stray(forecast, own)) {
        end_walk(forecast, own);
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

static struct walk *start_walk(struct forecast *forecast, struct walker *walker,
                               const struct stream *stream)
{
    const struct policy_request *request = forecast->request;
    if (request->write || stream->fresh < ORDERED_START || walker->work > 0 ||
        (stream->in_directory < 2 && stream->fresh % UNORDERED_START))
        return NULL;
    struct route *route = route_new(&cache_setup(forecast->cache)->surroundings, request->directory,
                                    request->predecessor, request->file, &walker->work);
    bool long_run = stream->in_directory >= UNORDERED_START || stream->fresh >= 2 * UNORDERED_START;
    if (route_order(route) == ROUTE_UNORDERED && (!long_run || forecast->budget.balance <= 0)) {
        route_free(route);
        return NULL;
    }
    struct walk *walk = stalest_walk(walker);
    end_walk(forecast, walk);
    *walk = (struct walk){
        .route = route,
        .ahead = table_new(g_free),
        .started = request->time,
        .mean_size = (double)request->size,
    };
    return walk;
}

void walker_predict(struct forecast *forecast, struct walker *walker, const struct stream *stream)
{
    if (!cache_setup(forecast->cache)->surroundings.list || !forecast->request->directory)
        return;
    walker->work = MAX(walker->work - WORK_PER_REQUEST, -WORK_SAVED);
    struct walk *walk = find_walk(forecast, walker, stream);
    walk = walk ? walk : start_walk(forecast, walker, stream);
    if (!walk)
        return;
    walk->last = forecast->request->file;
    walk->moved = forecast->request->time;
    run_ahead(forecast, walk);
}
