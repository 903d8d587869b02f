#include "replicator/policy/core/cache.h"

#include "common/id_table.h"
#include "replicator/policy/core/heap.h"
#include "replicator/policy/policy.h"

#include <glib.h>
#include <string.h>

#define DEFAULT_HISTORY 250000
#define WORTH_SAMPLE 32 /* further candidates to look at when a policy has a `worth` */

struct cache {
    struct cache_setup setup;
    struct policy_settings *settings;
    void *state;
    GHashTable *entries;
    GArray *heap;          /* exactly the held entries that have no guard */
    GPtrArray *candidates; /* taken off the heap while an offer is weighed */
    struct cache_totals totals;
    uint32_t touches;
    double now;
};

struct cache *cache_new(const struct cache_setup *setup)
{
    struct cache *cache = g_new0(struct cache, 1);
    cache->setup = *setup;
    cache->setup.policy = NULL;
    cache->setup.history = setup->history ? setup->history : DEFAULT_HISTORY;
    cache->entries = id_table_new(g_free);
    cache->heap = heap_new();
    cache->candidates = g_ptr_array_new();
    cache_set_policy(cache, setup->policy, setup->settings);
    return cache;
}

static void close_policy(struct cache *cache)
{
    if (cache->setup.policy && cache->setup.policy->close)
        cache->setup.policy->close(cache->state);
    cache->state = NULL;
    policy_settings_free(cache->settings);
}

void cache_free(struct cache *cache)
{
    if (!cache)
        return;
    close_policy(cache);
    g_hash_table_unref(cache->entries);
    g_array_unref(cache->heap);
    g_ptr_array_unref(cache->candidates);
    g_free(cache);
}

static double rank_of(struct cache *cache, const struct cache_entry *entry)
{
    return cache->setup.policy->rank ? cache->setup.policy->rank(cache, entry) : 0;
}

/* Between leave and enter, an entry's size, guards and `held` may change. */
static void leave(struct cache *cache, struct cache_entry *entry)
{
    if (!entry->held)
        return;
    heap_remove(cache->heap, entry);
    cache->totals.files--;
    cache->totals.used -= entry->size;
    cache->totals.guarded_bytes -= entry->guards ? entry->size : 0;
}

static void enter(struct cache *cache, struct cache_entry *entry)
{
    cache->totals.files++;
    cache->totals.used += entry->size;
    if (entry->guards) {
        cache->totals.guarded_bytes += entry->size;
        return;
    }
    entry->rank = rank_of(cache, entry);
    heap_push(cache->heap, entry);
}

static int by_touch(const void *a, const void *b)
{
    const struct cache_entry *const *x = a, *const *y = b;
    return (int32_t)((*x)->touched - (*y)->touched);
}

void cache_set_policy(struct cache *cache, const struct policy *policy,
                      const struct policy_settings *settings)
{
    struct policy_settings *copy = policy_settings_copy(settings);
    close_policy(cache);
    cache->setup.policy = policy;
    cache->setup.settings = cache->settings = copy;
    cache->state = policy->open ? policy->open(cache) : NULL;

    g_autoptr(GPtrArray) held = g_ptr_array_new();
    GHashTableIter iterator;
    g_hash_table_iter_init(&iterator, cache->entries);
    for (void *key; g_hash_table_iter_next(&iterator, &key, NULL);) {
        struct cache_entry *entry = key;
        memset(entry->notes, 0, sizeof entry->notes);
        leave(cache, entry);
        if (entry->held)
            g_ptr_array_add(held, entry);
    }
    g_ptr_array_sort(held, by_touch);
    for (unsigned i = 0; i < held->len; i++) {
        struct cache_entry *entry = held->pdata[i];
        struct cache_offer found = {.time = cache->now, .file = entry->file, .size = entry->size};
        if (policy->stored)
            policy->stored(cache, entry, &found);
        enter(cache, entry);
    }
}

void cache_set_capacity(struct cache *cache, uint64_t capacity)
{
    cache->setup.capacity = capacity;
}

/* Drops the counts of absent files that are older than their mean: about half, so this is rare.
 * It waits for a share of the held files too, since it has to pass over them. */
static void trim_history(struct cache *cache)
{
    size_t absent = g_hash_table_size(cache->entries) - cache->totals.files;
    if (absent < MAX(cache->setup.history, cache->totals.files / 8))
        return;
    uint64_t ages = 0;
    GHashTableIter iterator;
    g_hash_table_iter_init(&iterator, cache->entries);
    for (void *key; g_hash_table_iter_next(&iterator, &key, NULL);) {
        const struct cache_entry *entry = key;
        ages += entry->held ? 0 : cache->touches - entry->touched;
    }
    g_hash_table_iter_init(&iterator, cache->entries);
    for (void *key; g_hash_table_iter_next(&iterator, &key, NULL);) {
        const struct cache_entry *entry = key;
        if (!entry->held && cache->touches - entry->touched >= ages / absent)
            g_hash_table_iter_remove(&iterator);
    }
}

static struct cache_entry *obtain(struct cache *cache, uint64_t file)
{
    struct cache_entry *entry = id_table_find(cache->entries, file);
    if (entry)
        return entry;
    trim_history(cache);
    return id_table_obtain(cache->entries, file, sizeof *entry);
}

bool copy_cause_is_prediction(enum copy_cause cause)
{
    return cause == CAUSE_PLAN || cause == CAUSE_SUCCESSOR || cause == CAUSE_WALK ||
           cause == CAUSE_POPULAR || cause == CAUSE_NEIGHBOUR;
}

static bool is_optional(enum copy_cause cause)
{
    return cause == CAUSE_READ || cause == CAUSE_PATH || copy_cause_is_prediction(cause);
}

static void rerank(struct cache *cache, struct cache_entry *entry)
{
    if (!entry->position)
        return;
    entry->rank = rank_of(cache, entry);
    heap_reorder(cache->heap, entry);
}

void cache_request(struct cache *cache, const struct policy_request *request)
{
    cache->now = MAX(cache->now, request->time);
    struct cache_entry *entry = obtain(cache, request->file);
    if (!entry->held)
        entry->size = request->size;
    if (cache->setup.policy->requested)
        cache->setup.policy->requested(cache, entry, request);

    if (entry->unread && copy_cause_is_prediction(entry->cause) && !request->write) {
        cache->totals.predicted_read++;
        cache->totals.predicted_read_bytes += entry->size;
    }
    entry->unread = false;
    entry->requests += MIN(MAX(request->count, 1), UINT32_MAX - entry->requests);
    entry->last_request = request->time;
    entry->touched = ++cache->touches;
    rerank(cache, entry);
}

const struct cache_entry *cache_next_victim(struct cache *cache)
{
    while (cache->heap->len) {
        struct cache_entry *lowest = heap_first(cache->heap);
        double rank = rank_of(cache, lowest);
        if (!(rank > lowest->rank))
            return lowest;
        lowest->rank = rank;
        heap_reorder(cache->heap, lowest);
        if (heap_first(cache->heap) == lowest)
            return lowest;
    }
    return NULL;
}

static uint64_t take_candidate(struct cache *cache)
{
    struct cache_entry *entry = (struct cache_entry *)cache_next_victim(cache);
    heap_remove(cache->heap, entry);
    g_ptr_array_add(cache->candidates, entry);
    return entry->size;
}

/* Puts back all candidates but the first `kept`. */
static void return_candidates(struct cache *cache, unsigned kept)
{
    for (unsigned i = kept; i < cache->candidates->len; i++)
        heap_push(cache->heap, cache->candidates->pdata[i]);
    g_ptr_array_set_size(cache->candidates, (int)kept);
}

static int by_worth(const void *a, const void *b, void *context)
{
    struct cache *cache = context;
    double x = cache->setup.policy->worth(cache, *(struct cache_entry *const *)a);
    double y = cache->setup.policy->worth(cache, *(struct cache_entry *const *)b);
    return (x > y) - (x < y);
}

/* Leaves in `candidates` the copies that should go to free `bytes`, or all that can. */
static void gather_victims(struct cache *cache, uint64_t bytes)
{
    for (uint64_t found = 0; found < bytes && cache->heap->len;)
        found += take_candidate(cache);
    if (!cache->setup.policy->worth || !bytes)
        return;

    for (int i = 0; i < WORTH_SAMPLE && cache->heap->len; i++)
        take_candidate(cache);
    g_ptr_array_sort_with_data(cache->candidates, by_worth, cache);
    unsigned kept = 0;
    for (uint64_t found = 0; found < bytes && kept < cache->candidates->len; kept++)
        found += ((struct cache_entry *)cache->candidates->pdata[kept])->size;
    return_candidates(cache, kept);
}

static void drop(struct cache *cache, struct cache_entry *entry)
{
    leave(cache, entry);
    entry->held = entry->unread = false;
    entry->guards = 0;
}

static void evict_candidates(struct cache *cache, GArray *victims)
{
    for (unsigned i = 0; i < cache->candidates->len; i++) {
        struct cache_entry *entry = cache->candidates->pdata[i];
        g_assert(entry->held && !entry->guards);
        if (cache->setup.policy->evicted)
            cache->setup.policy->evicted(cache, entry);
        drop(cache, entry);
        if (victims)
            g_array_append_val(victims, entry->file);
    }
    g_ptr_array_set_size(cache->candidates, 0);
}

/* What must go from `used` bytes for `bytes` more to fit. */
static uint64_t shortfall(const struct cache *cache, uint64_t used, uint64_t bytes)
{
    uint64_t allowed = cache->setup.capacity - MIN(bytes, cache->setup.capacity);
    return used - MIN(used, allowed);
}

static void store(struct cache *cache, struct cache_entry *entry, const struct cache_offer *offer)
{
    bool arrives = !entry->held;
    leave(cache, entry);
    entry->size = offer->size;
    entry->held = true;
    if (arrives || (!is_optional(offer->cause) && offer->cause != CAUSE_UNKNOWN))
        entry->cause = (uint8_t)offer->cause;
    if (arrives) {
        entry->unread = offer->cause != CAUSE_READ && offer->cause != CAUSE_WRITE;
        entry->touched = ++cache->touches;
        cache->totals.predicted += copy_cause_is_prediction(offer->cause);
        cache->totals.predicted_bytes += copy_cause_is_prediction(offer->cause) ? offer->size : 0;
    }
    if (cache->setup.policy->stored && (arrives || !is_optional(offer->cause)))
        cache->setup.policy->stored(cache, entry, offer);
    enter(cache, entry);
}

static bool spreads_here(const struct policy *policy, enum copy_cause cause)
{
    if (cause == CAUSE_READ)
        return policy->spread != SPREAD_NOWHERE;
    if (cause == CAUSE_PATH)
        return policy->spread == SPREAD_PATH;
    return cause == CAUSE_PLAN || !copy_cause_is_prediction(cause) || policy->predict;
}

/* A policy can weigh only what it has kept notes on, so one that a rule names is taken at its
 * word: what it spreads or plans is admitted. */
static bool is_wanted(struct cache *cache, const struct cache_entry *entry,
                      const struct cache_offer *offer)
{
    const struct policy *own = cache->setup.policy;
    if (entry->held || !is_optional(offer->cause) || !own->admits ||
        (offer->policy && offer->policy != own))
        return true;
    return own->admits(cache, entry, offer, (struct cache_entry *const *)cache->candidates->pdata,
                       cache->candidates->len);
}

bool cache_admit(struct cache *cache, const struct cache_offer *offer, GArray *victims)
{
    cache->now = MAX(cache->now, offer->time);
    struct cache_entry unknown = {.file = offer->file, .size = offer->size};
    struct cache_entry *known = id_table_find(cache->entries, offer->file);
    struct cache_entry *entry = known ? known : &unknown;
    const struct policy *policy = offer->policy ? offer->policy : cache->setup.policy;
    if (!entry->held && !spreads_here(policy, offer->cause))
        return false;

    uint64_t own = entry->held ? entry->size : 0;
    uint64_t guarded = cache->totals.guarded_bytes - (entry->guards ? own : 0);
    bool grows = !entry->held || offer->size > own;
    if (grows && (offer->size > cache->setup.capacity || shortfall(cache, guarded, offer->size)))
        return false;

    heap_remove(cache->heap, entry);
    gather_victims(cache, grows ? shortfall(cache, cache->totals.used - own, offer->size) : 0);
    if (!is_wanted(cache, entry, offer)) {
        return_candidates(cache, 0);
        return false;
    }
    evict_candidates(cache, victims);
    store(cache, known ? known : obtain(cache, offer->file), offer);
    return true;
}

void cache_predict(struct cache *cache, const struct policy_request *request, GArray *offers)
{
    if (cache->setup.policy->predict)
        cache->setup.policy->predict(cache, request, offers);
}

void cache_insert(struct cache *cache, const struct cache_offer *offer)
{
    cache->now = MAX(cache->now, offer->time);
    store(cache, obtain(cache, offer->file), offer);
}

bool cache_make_room(struct cache *cache, uint64_t bytes, GArray *victims)
{
    if (bytes > cache->setup.capacity)
        return false;
    gather_victims(cache, shortfall(cache, cache->totals.used, bytes));
    evict_candidates(cache, victims);
    return !shortfall(cache, cache->totals.used, bytes);
}

void cache_remove(struct cache *cache, uint64_t file)
{
    if (cache->setup.policy->removed)
        cache->setup.policy->removed(cache, file);
    struct cache_entry *entry = id_table_find(cache->entries, file);
    if (entry)
        drop(cache, entry);
}

void cache_forget(struct cache *cache, uint64_t file)
{
    cache_remove(cache, file);
    g_hash_table_remove(cache->entries, &file);
}

void cache_guard(struct cache *cache, uint64_t file, unsigned guards, bool on)
{
    struct cache_entry *entry = id_table_find(cache->entries, file);
    if (!entry || !entry->held)
        return;
    leave(cache, entry);
    entry->guards = (uint8_t)(on ? entry->guards | guards : entry->guards & ~guards);
    enter(cache, entry);
}

void cache_rerank(struct cache *cache, uint64_t file)
{
    struct cache_entry *entry = id_table_find(cache->entries, file);
    if (entry)
        rerank(cache, entry);
}

const struct cache_entry *cache_find(const struct cache *cache, uint64_t file)
{
    return id_table_find(cache->entries, file);
}

bool cache_holds(const struct cache *cache, uint64_t file)
{
    const struct cache_entry *entry = cache_find(cache, file);
    return entry && entry->held;
}

struct cache_totals cache_totals(const struct cache *cache)
{
    struct cache_totals totals = cache->totals;
    totals.capacity = cache->setup.capacity;
    totals.budget = cache->setup.policy->budget ? cache->setup.policy->budget(cache) : 0;
    return totals;
}

const struct cache_setup *cache_setup(const struct cache *cache)
{
    return &cache->setup;
}

void *cache_state(const struct cache *cache)
{
    return cache->state;
}

double cache_now(const struct cache *cache)
{
    return cache->now;
}
