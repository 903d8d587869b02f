#include "replicator/policy/auto/walk_prefetch.h"

#include "common/id_table.h"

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
    tree_order_free(walk->tree_order);
    g_clear_pointer(&walk->ahead, g_hash_table_unref);
    g_clear_pointer(&walk->withheld, g_array_unref);
    *walk = (struct walk){0};
}

void walker_close(struct walker *walker)
{
    for (size_t i = 0; i < WALKS_MAX; i++)
        close_walk(&walker->walks[i]);
}

static void forget_ahead(struct predictor *predictor, struct walk *walk)
{
    GHashTableIter iterator;
    g_hash_table_iter_init(&iterator, walk->ahead);
    for (void *key; g_hash_table_iter_next(&iterator, &key, NULL);)
        predictor_abandon(predictor, ((struct waypoint *)key)->file);
    g_hash_table_remove_all(walk->ahead);
    walk->outstanding = 0;
    walk->lead = 0;
}

static void end_walk(struct predictor *predictor, struct walker *walker, struct walk *walk)
{
    if (!walk->tree_order)
        return;
    if (walk->outstanding > walk->taken / 2)
        walker->doubt = MIN(2 * walker->doubt + 2, DOUBT_MAX);
    else if (!walk->withheld && walk->steps > walker->doubt + PROBES)
        walker->doubt /= 2;
    forget_ahead(predictor, walk);
    close_walk(walk);
}

/* A file that is large for this walk is better left to read-ahead within it. */
static bool offer(struct predictor *predictor, struct walk *walk, const struct cache_child *child)
{
    struct waypoint *waypoint = id_table_find(walk->ahead, child->id);
    double size = (double)child->size;
    bool modest = size <= predictor->room / 8 && size <= walk->taken + predictor->budget.price;
    if (!waypoint || !child->size || !modest ||
        !predictor_offer(predictor, child->id, child->size, CAUSE_WALK, 1))
        return false;
    waypoint->offered = child->size;
    walk->outstanding += size;
    return true;
}

static void trust(struct predictor *predictor, struct walk *walk)
{
    g_autoptr(GArray) withheld = g_steal_pointer(&walk->withheld);
    unsigned lead = budget_lead(&predictor->budget, START + walk->steps, 0);
    for (unsigned i = 0; i < withheld->len && lead > 0; i++)
        lead -= offer(predictor, walk, &g_array_index(withheld, struct cache_child, i));
}

static void pass(struct predictor *predictor, struct walk *walk, const struct cache_child *child)
{
    const struct cache_entry *entry = cache_find(predictor->cache, child->id);
    bool read_already = entry && entry->requests && entry->last_request >= walk->started;
    if (read_already || id_table_find(walk->ahead, child->id))
        return;
    struct waypoint *waypoint = id_table_obtain(walk->ahead, child->id, sizeof *waypoint);
    waypoint->leaps = walk->leaps;
    walk->lead++;
    walk->probes -= walk->probing;
    if (walk->withheld)
        g_array_append_vals(walk->withheld, child, 1);
    else
        offer(predictor, walk, child);
}

static bool is_far_enough(const struct predictor *predictor, const struct walk *walk)
{
    unsigned steps = START + walk->steps - MIN(walk->steps, walk->strays);
    unsigned lead =
        walk->withheld ? PROBES : budget_lead(&predictor->budget, steps, walk->outstanding);
    return walk->lead >= MIN(lead, predictor->lookahead) ||
           walk->outstanding >= predictor_reach(predictor) || (walk->probing && !walk->probes);
}

static void run_ahead(struct predictor *predictor, struct walk *walk)
{
    if (g_hash_table_size(walk->ahead) > 16 * predictor->lookahead)
        forget_ahead(predictor, walk);
    for (unsigned i = 0; i < 4 * predictor->lookahead && !is_far_enough(predictor, walk); i++) {
        struct cache_child child;
        bool leap = false, found = tree_order_next(walk->tree_order, &child, &leap);
        if (leap && !walk->probing) {
            walk->leaps++;
            walk->probing = true;
            walk->probes = PROBES;
        }
        if (!found)
            return;
        pass(predictor, walk, &child);
    }
}

/* A file that was at hand anyway proves nothing of a walk, but does move it on. */
static bool take_step(const struct predictor *predictor, struct walk *walk)
{
    const struct policy_request *request = predictor->request;
    const struct waypoint *waypoint =
        walk->tree_order ? id_table_find(walk->ahead, request->file) : NULL;
    if (!waypoint)
        return false;
    walk->probing &= waypoint->leaps < walk->leaps;
    walk->outstanding -= MIN((double)waypoint->offered, walk->outstanding);
    walk->lead -= walk->lead > 0;
    walk->steps += predictor->stream->fresh > 0;
    walk->taken += predictor->stream->fresh ? (double)request->size : 0;
    g_hash_table_remove(walk->ahead, &request->file);
    return true;
}

/* The reader has left the route. What lies ahead may still be read later, so it is kept, but half
 * of it stops counting. Returns false if the walk is not worth going on with. */
static bool stray(struct predictor *predictor, struct walk *walk)
{
    if (++walk->strays > STRAYS + walk->steps || walk->withheld)
        return false;
    if (walk->strays <= 1 + walk->steps / 4 && !predictor->stream->reread &&
        tree_order_rejoin(walk->tree_order, predictor->request->directory,
                          predictor->request->file)) {
        walk->lead /= 2;
        walk->probes = PROBES;
    }
    return true;
}

static struct walk *find_walk(struct predictor *predictor, struct walker *walker)
{
    const struct policy_request *request = predictor->request;
    struct walk *own = NULL;
    for (struct walk *walk = walker->walks; walk < walker->walks + WALKS_MAX; walk++) {
        if (walk->tree_order && request->time - walk->moved > STREAM_IDLE_SECONDS)
            end_walk(predictor, walker, walk);
        if (take_step(predictor, walk)) {
            walk->moved = request->time;
            return walk;
        }
        if (walk->tree_order && walk->last == request->predecessor)
            own = walk;
    }
    if (own && predictor->stream->fresh && request->file != own->last && !stray(predictor, own)) {
        end_walk(predictor, walker, own);
        return NULL;
    }
    return own;
}

static struct walk *stalest_walk(struct walker *walker)
{
    struct walk *stalest = walker->walks;
    for (struct walk *walk = walker->walks; walk < walker->walks + WALKS_MAX; walk++)
        if (stalest->tree_order && (!walk->tree_order || walk->moved < stalest->moved))
            stalest = walk;
    return stalest;
}

static struct walk *start_walk(struct predictor *predictor, struct walker *walker)
{
    const struct policy_request *request = predictor->request;
    if (predictor->stream->fresh < START || predictor->stream->in_directory < 2 ||
        predictor->stream->reread || *predictor->work > 0)
        return NULL;
    struct tree_order *tree_order =
        tree_order_new(&cache_setup(predictor->cache)->surroundings, request->directory,
                       request->predecessor, request->file, predictor->work);
    if (!tree_order)
        return NULL;
    struct walk *walk = stalest_walk(walker);
    end_walk(predictor, walker, walk);
    *walk = (struct walk){
        .tree_order = tree_order,
        .ahead = id_table_new(g_free),
        .withheld = g_array_new(false, false, sizeof(struct cache_child)),
        .started = request->time,
        .moved = request->time,
        .taken = START * predictor->stream->mean_size,
    };
    return walk;
}

void walker_predict(struct predictor *predictor, struct walker *walker)
{
    struct walk *walk = find_walk(predictor, walker);
    walk = walk ? walk : start_walk(predictor, walker);
    if (!walk)
        return;
    walk->last = predictor->request->file;
    if (walk->withheld && walk->steps >= walker->doubt + 1)
        trust(predictor, walk);
    run_ahead(predictor, walk);
}
