#include "replicator/policy/core/cache.h"

#include "common/id_table.h"
#include "replicator/policy/core/compartment.h"
#include "replicator/policy/core/heap.h"

#include <string.h>

#define DEFAULT_HISTORY 250000
#define RESERVING (CACHE_PRIMARY | CACHE_PINNED)

bool copy_cause_is_prediction(enum copy_cause cause)
{
    return cause == CAUSE_PLAN || cause == CAUSE_SUCCESSOR || cause == CAUSE_WALK ||
           cause == CAUSE_POPULAR || cause == CAUSE_NEIGHBOUR || cause == CAUSE_OUTPUT;
}

static bool is_optional(enum copy_cause cause)
{
    return cause == CAUSE_READ || cause == CAUSE_PATH || copy_cause_is_prediction(cause);
}

bool cache_entry_is_guess(const struct cache_entry *entry)
{
    return entry->unread && copy_cause_is_prediction(entry->cause);
}

bool cache_entry_is_reserved(const struct cache_entry *entry)
{
    return entry->guards & RESERVING;
}

static struct cache *open_compartment(struct holdings *holdings, struct cache *cache,
                                      struct cache_setup setup)
{
    *cache = (struct cache){holdings, setup, .index = (uint8_t)holdings->compartments->len};
    cache->setup.settings = holdings->settings;
    for (enum tier tier = 0; tier < TIER_COUNT; tier++)
        cache->heaps[tier] = heap_new();
    if (setup.policy->allowance)
        cache->shadow.allowance = policy_settings_get(holdings->settings, setup.policy->allowance);
    g_ptr_array_add(holdings->compartments, cache);
    cache->state = setup.policy->open ? setup.policy->open(cache) : NULL;
    return cache;
}

/* The first is the owner's handle, and is not freed. */
static void close_compartments(struct holdings *holdings)
{
    while (holdings->compartments->len > 0) {
        struct cache *cache =
            g_ptr_array_steal_index(holdings->compartments, holdings->compartments->len - 1);
        if (cache->setup.policy->close)
            cache->setup.policy->close(cache->state);
        for (enum tier tier = 0; tier < TIER_COUNT; tier++)
            g_array_unref(cache->heaps[tier]);
        if (cache->index > 0)
            g_free(cache);
    }
    policy_settings_free(holdings->settings);
}

/* NULL stands for the cluster's policy. */
static struct cache *compartment_for(struct cache *cache, const struct policy *policy)
{
    for (unsigned i = 0; i < cache->holdings->compartments->len; i++)
        if (!policy || compartment_at(cache, i)->setup.policy == policy)
            return compartment_at(cache, i);
    struct cache_setup setup = cache->setup;
    setup.policy = policy;
    return open_compartment(cache->holdings, g_new(struct cache, 1), setup);
}

struct cache *cache_new(const struct cache_setup *setup)
{
    struct holdings *holdings = g_new(struct holdings, 1);
    *holdings = (struct holdings){
        .entries = id_table_new(g_free),
        .compartments = g_ptr_array_new(),
        .settings = policy_settings_copy(setup->settings),
        .totals.capacity = setup->capacity,
        .candidates = g_ptr_array_new(),
    };
    struct cache_setup own = *setup;
    own.history = setup->history ?: DEFAULT_HISTORY;
    return open_compartment(holdings, g_new(struct cache, 1), own);
}

void cache_free(struct cache *cache)
{
    if (!cache)
        return;
    struct holdings *holdings = cache->holdings;
    close_compartments(holdings);
    g_hash_table_unref(holdings->entries);
    g_ptr_array_unref(holdings->compartments);
    g_ptr_array_unref(holdings->candidates);
    g_free(holdings);
    g_free(cache);
}

static struct cache_entry *find(const struct cache *cache, uint64_t file)
{
    struct cache_entry *latest = cache->holdings->latest;
    return latest && latest->file == file ? latest : id_table_find(cache->holdings->entries, file);
}

static enum tier tier_of(const struct cache *cache, const struct cache_entry *entry)
{
    if (entry->shadowed)
        return TIER_SHADOWED;
    return compartment_is_bounded(cache) && cache_entry_is_guess(entry) ? TIER_GUESSED : TIER_SPARE;
}

/* Moves a copy to the heap that it now belongs in. */
static void retier(struct cache *cache, struct cache_entry *entry)
{
    if (!entry->position || entry->tier == tier_of(cache, entry))
        return;
    heap_remove(cache->heaps[entry->tier], entry);
    entry->tier = (uint8_t)tier_of(cache, entry);
    heap_push(cache->heaps[entry->tier], entry);
}

static void retier_all(struct cache *cache, struct cache_entry *chain)
{
    for (; chain; chain = chain->newer)
        retier(cache, chain);
}

/* Between leave and enter, an entry's size, guards, compartment and `held` may change. */
static void leave(struct cache *cache, struct cache_entry *entry)
{
    struct holdings *holdings = cache->holdings;
    if (!entry->held)
        return;
    heap_remove(cache->heaps[entry->tier], entry);
    holdings->totals.files--;
    holdings->totals.used -= entry->size;
    holdings->totals.guarded_bytes -= entry->guards ? entry->size : 0;
    *(cache_entry_is_reserved(entry) ? &holdings->reserved : &cache->used) -= entry->size;
}

static void enter(struct cache *cache, struct cache_entry *entry)
{
    struct holdings *holdings = cache->holdings;
    holdings->totals.files++;
    holdings->totals.used += entry->size;
    *(cache_entry_is_reserved(entry) ? &holdings->reserved : &cache->used) += entry->size;
    if (entry->guards) {
        holdings->totals.guarded_bytes += entry->size;
        return;
    }
    entry->rank = compartment_rank(cache, entry);
    entry->tier = (uint8_t)tier_of(cache, entry);
    heap_push(cache->heaps[entry->tier], entry);
}

/* The shadow has the room that primaries and other compartments leave, less `kept_free`. */
static void fit_shadow(struct cache *cache, uint64_t kept_free)
{
    const struct cache_totals *totals = &cache->holdings->totals;
    uint64_t taken = totals->used - cache->used + kept_free;
    retier_all(cache,
               shadow_set_room(&cache->shadow, totals->capacity - MIN(taken, totals->capacity)));
}

/* Does to the shadow what a copy that no policy may refuse does to LRU. */
static void impose_on_shadow(struct cache *cache, struct cache_entry *entry, uint64_t size)
{
    if (!compartment_is_bounded(cache))
        return;
    if (cache_entry_is_reserved(entry)) {
        fit_shadow(cache, size - MIN(size, entry->size));
        return;
    }
    fit_shadow(cache, 0);
    retier_all(cache, shadow_put(&cache->shadow, entry, size));
    retier(cache, entry);
}

/* Enters a copy that is here already with a policy that has not seen it. */
static void adopt(struct cache *cache, struct cache_entry *entry)
{
    struct cache_offer found = {cache_now(cache), entry->file, entry->size, .cause = CAUSE_UNKNOWN};
    if (cache->setup.policy->stored)
        cache->setup.policy->stored(cache, entry, &found);
    enter(cache, entry);
    impose_on_shadow(cache, entry, entry->size);
}

static void disown(struct cache *cache, struct cache_entry *entry)
{
    leave(cache, entry);
    shadow_remove(&cache->shadow, entry);
    memset(entry->notes, 0, sizeof entry->notes);
}

/* Puts an entry under the policy that now governs its file. Returns that compartment. */
static struct cache *govern(struct cache *cache, struct cache_entry *entry,
                            const struct policy *policy)
{
    struct cache *now = compartment_for(cache, policy);
    if (entry->compartment == now->index)
        return now;
    disown(compartment_of(cache, entry), entry);
    entry->compartment = now->index;
    if (entry->held)
        adopt(now, entry);
    return now;
}

void cache_govern(struct cache *cache, uint64_t file, const struct policy *policy)
{
    struct cache_entry *entry = find(cache, file);
    if (entry)
        govern(cache, entry, policy);
}

static int by_touch(const void *a, const void *b)
{
    const struct cache_entry *const *x = a, *const *y = b;
    return (int32_t)((*x)->touched - (*y)->touched);
}

void cache_set_policy(struct cache *cache, const struct policy *policy,
                      const struct policy_settings *settings)
{
    struct holdings *holdings = cache->holdings;
    g_autoptr(GPtrArray) held = g_ptr_array_new();
    GHashTableIter iterator;
    g_hash_table_iter_init(&iterator, holdings->entries);
    for (void *key; g_hash_table_iter_next(&iterator, &key, NULL);) {
        struct cache_entry *entry = key;
        disown(compartment_of(cache, entry), entry);
        if (entry->held)
            g_ptr_array_add(held, entry);
        else
            entry->compartment = 0;
    }

    const struct policy *ruled[UINT8_MAX + 1] = {NULL};
    for (unsigned i = 1; i < holdings->compartments->len; i++)
        ruled[i] = compartment_at(cache, i)->setup.policy;
    struct policy_settings *copy = policy_settings_copy(settings);
    struct cache_setup setup = cache->setup;
    setup.policy = policy;
    close_compartments(holdings);
    holdings->settings = copy;
    open_compartment(holdings, cache, setup);

    g_ptr_array_sort(held, by_touch);
    for (unsigned i = 0; i < held->len; i++) {
        struct cache_entry *entry = held->pdata[i];
        entry->compartment = compartment_for(cache, ruled[entry->compartment])->index;
        adopt(compartment_of(cache, entry), entry);
    }
}

void cache_set_capacity(struct cache *cache, uint64_t capacity)
{
    cache->holdings->totals.capacity = capacity;
    for (unsigned i = 0; i < cache->holdings->compartments->len; i++)
        compartment_at(cache, i)->setup.capacity = capacity;
}

static bool is_absent(const struct cache_entry *entry)
{
    return !entry->held && !entry->shadowed;
}

/* Drops the counts of absent files that are older than their mean: about half, so this is rare.
 * It waits for a share of the held files too, since it has to pass over them. */
static void trim_history(struct cache *cache)
{
    struct holdings *holdings = cache->holdings;
    size_t absent = g_hash_table_size(holdings->entries) - holdings->totals.files;
    for (unsigned i = 0; i < holdings->compartments->len; i++)
        absent -= (size_t)compartment_at(cache, i)->shadow.lacking.misses;
    if (absent < MAX(cache->setup.history, holdings->totals.files / 8))
        return;
    uint64_t ages = 0;
    GHashTableIter iterator;
    g_hash_table_iter_init(&iterator, holdings->entries);
    for (void *key; g_hash_table_iter_next(&iterator, &key, NULL);) {
        const struct cache_entry *entry = key;
        ages += is_absent(entry) ? holdings->touches - entry->touched : 0;
    }
    holdings->latest = NULL;
    g_hash_table_iter_init(&iterator, holdings->entries);
    for (void *key; g_hash_table_iter_next(&iterator, &key, NULL);) {
        const struct cache_entry *entry = key;
        if (is_absent(entry) && holdings->touches - entry->touched >= ages / absent)
            g_hash_table_iter_remove(&iterator);
    }
}

static struct cache_entry *add_entry(struct cache *cache, uint64_t file)
{
    trim_history(cache);
    return id_table_add(cache->holdings->entries, file, sizeof(struct cache_entry));
}

static void rerank(struct cache *cache, struct cache_entry *entry)
{
    if (!entry->position)
        return;
    entry->rank = compartment_rank(cache, entry);
    heap_reorder(cache->heaps[entry->tier], entry);
}

static void request_of_shadow(struct cache *cache, struct cache_entry *entry,
                              const struct policy_request *request)
{
    if (!compartment_is_bounded(cache) || cache_entry_is_reserved(entry))
        return;
    fit_shadow(cache, 0);
    if (!request->write)
        retier_all(cache, shadow_read(&cache->shadow, entry, request->size));
    else if (entry->shadowed)
        retier_all(cache, shadow_put(&cache->shadow, entry, entry->shadow_size));
}

void cache_request(struct cache *cache, const struct policy_request *request)
{
    struct holdings *holdings = cache->holdings;
    holdings->now = MAX(holdings->now, request->time);
    struct cache_entry *entry = find(cache, request->file) ?: add_entry(cache, request->file);
    holdings->latest = entry;
    cache = govern(cache, entry, request->policy);
    if (!entry->held)
        entry->size = request->size;
    if (cache->setup.policy->requested)
        cache->setup.policy->requested(cache, entry, request);

    if (cache_entry_is_guess(entry) && !request->write) {
        holdings->totals.predicted_read++;
        holdings->totals.predicted_read_bytes += entry->size;
    }
    entry->unread = false;
    entry->requests += MIN(MAX(request->count, 1), UINT32_MAX - entry->requests);
    entry->last_request = request->time;
    entry->touched = ++holdings->touches;
    request_of_shadow(cache, entry, request);
    rerank(cache, entry);
    retier(cache, entry);
}

static void drop(struct cache *cache, struct cache_entry *entry)
{
    if (!entry->held)
        return;
    leave(cache, entry);
    entry->held = entry->unread = false;
    entry->guards = 0;
    shadow_note_held(&cache->shadow, entry);
}

static void evict_candidates(struct cache *cache, GArray *victims)
{
    GPtrArray *candidates = cache->holdings->candidates;
    for (unsigned i = 0; i < candidates->len; i++) {
        struct cache_entry *entry = candidates->pdata[i];
        struct cache *compartment = compartment_of(cache, entry);
        g_assert(entry->held && !entry->guards);
        if (compartment->setup.policy->evicted)
            compartment->setup.policy->evicted(compartment, entry);
        drop(compartment, entry);
        if (victims)
            g_array_append_val(victims, entry->file);
    }
    g_ptr_array_set_size(candidates, 0);
    cache->holdings->candidates_shadowed = (struct traffic){0};
}

/* What must go from `used` bytes for `bytes` more to fit. */
static uint64_t shortfall(const struct cache *cache, uint64_t used, uint64_t bytes)
{
    uint64_t allowed = cache->setup.capacity - MIN(bytes, cache->setup.capacity);
    return used - MIN(used, allowed);
}

/* The bytes that an offer would fetch before anybody has asked for them. */
static uint64_t bytes_ahead(const struct cache_entry *entry, const struct cache_offer *offer)
{
    if (!copy_cause_is_prediction(offer->cause))
        return 0;
    return offer->size - (entry->held ? MIN(entry->size, offer->size) : 0);
}

static void store(struct cache *cache, struct cache_entry *entry, const struct cache_offer *offer)
{
    struct holdings *holdings = cache->holdings;
    bool arrives = !entry->held;
    struct cache_offer told = *offer;
    told.ahead = bytes_ahead(entry, offer);
    cache->shadow.spent.bytes += (double)told.ahead;
    holdings->totals.predicted_bytes += told.ahead;
    leave(cache, entry);
    entry->size = offer->size;
    entry->held = true;
    if (arrives || (!is_optional(offer->cause) && offer->cause != CAUSE_UNKNOWN))
        entry->cause = (uint8_t)offer->cause;
    if (arrives) {
        entry->unread = offer->cause != CAUSE_READ && offer->cause != CAUSE_WRITE;
        entry->touched = ++holdings->touches;
        holdings->totals.predicted += copy_cause_is_prediction(offer->cause);
        shadow_note_held(&cache->shadow, entry);
    }
    if (cache->setup.policy->stored && (arrives || told.ahead || !is_optional(offer->cause)))
        cache->setup.policy->stored(cache, entry, &told);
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

/* A policy can weigh only the victims that it has kept notes on. */
static bool policy_admits(struct cache *cache, const struct cache_entry *entry,
                          const struct cache_offer *offer)
{
    GPtrArray *candidates = cache->holdings->candidates;
    unsigned own = 0;
    for (unsigned i = 0; i < candidates->len; i++) {
        struct cache_entry *candidate = candidates->pdata[i];
        if (candidate->compartment != cache->index)
            continue;
        candidates->pdata[i] = candidates->pdata[own];
        candidates->pdata[own++] = candidate;
    }
    return cache->setup.policy->admits(cache, entry, offer,
                                       (struct cache_entry *const *)candidates->pdata, own);
}

/* The bound has the last word, both on fetching ahead and on declining what LRU would keep. */
static bool is_wanted(struct cache *cache, const struct cache_entry *entry,
                      const struct cache_offer *offer)
{
    if (compartment_is_bounded(cache)) {
        struct traffic risk = cache->holdings->candidates_shadowed;
        risk.bytes += (double)bytes_ahead(entry, offer);
        if (copy_cause_is_prediction(offer->cause) && !shadow_affords(&cache->shadow, risk))
            return false;
        if (offer->cause == CAUSE_READ && !shadow_affords(&cache->shadow, (struct traffic){0}))
            return true;
    }
    return entry->held || !is_optional(offer->cause) || !cache->setup.policy->admits ||
           policy_admits(cache, entry, offer);
}

static bool can_fit(const struct cache *cache, const struct cache_entry *entry, uint64_t size)
{
    if (entry->held && size <= entry->size)
        return true;
    uint64_t guarded = cache->holdings->totals.guarded_bytes - (entry->guards ? entry->size : 0);
    return size <= cache->setup.capacity && !shortfall(cache, guarded, size);
}

/* Whether LRU would take the copy too. It has seen a read already, but not one that grows. */
static bool is_imposed(const struct cache_entry *entry, const struct cache_offer *offer)
{
    return !is_optional(offer->cause) ||
           (offer->cause == CAUSE_READ && entry->shadowed && offer->size > entry->shadow_size);
}

bool cache_admit(struct cache *cache, const struct cache_offer *offer, GArray *victims)
{
    struct holdings *holdings = cache->holdings;
    holdings->now = MAX(holdings->now, offer->time);
    struct cache_entry unknown = {.file = offer->file, .size = offer->size};
    struct cache_entry *entry = find(cache, offer->file) ?: &unknown;
    cache = govern(cache, entry, offer->policy);
    if ((!entry->held && !spreads_here(cache->setup.policy, offer->cause)) ||
        !can_fit(cache, entry, offer->size))
        return false;
    if (is_imposed(entry, offer)) {
        if (entry == &unknown)
            govern(cache, entry = add_entry(cache, offer->file), offer->policy);
        impose_on_shadow(cache, entry, offer->size);
    }

    uint64_t own = entry->held ? entry->size : 0;
    bool grows = !entry->held || offer->size > own, queued = entry->position;
    heap_remove(cache->heaps[entry->tier], entry);
    victims_gather(cache, grows ? shortfall(cache, holdings->totals.used - own, offer->size) : 0);
    if (!is_wanted(cache, entry, offer)) {
        victims_return(cache, 0);
        if (queued)
            heap_push(cache->heaps[entry->tier], entry);
        return false;
    }
    evict_candidates(cache, victims);
    if (entry == &unknown)
        govern(cache, entry = add_entry(cache, offer->file), offer->policy);
    store(cache, entry, offer);
    return true;
}

void cache_predict(struct cache *cache, const struct policy_request *request, GArray *offers)
{
    cache = compartment_for(cache, request->policy);
    if (cache->setup.policy->predict)
        cache->setup.policy->predict(cache, request, offers);
}

bool cache_expects(struct cache *cache, const struct policy_request *write,
                   struct cache_offer *offer)
{
    cache->holdings->now = MAX(cache->holdings->now, write->time);
    cache = compartment_for(cache, write->policy);
    *offer = (struct cache_offer){write->time, write->file, write->size, CAUSE_OUTPUT,
                                  .policy = write->policy};
    return cache->setup.policy->expects && cache->setup.policy->expects(cache, write, offer);
}

void cache_insert(struct cache *cache, const struct cache_offer *offer)
{
    cache->holdings->now = MAX(cache->holdings->now, offer->time);
    struct cache_entry *entry = find(cache, offer->file) ?: add_entry(cache, offer->file);
    cache = govern(cache, entry, offer->policy);
    impose_on_shadow(cache, entry, offer->size);
    store(cache, entry, offer);
}

bool cache_make_room(struct cache *cache, uint64_t bytes, GArray *victims)
{
    struct holdings *holdings = cache->holdings;
    if (bytes > cache->setup.capacity)
        return false;
    for (unsigned i = 0; i < holdings->compartments->len; i++)
        fit_shadow(compartment_at(cache, i), bytes);
    victims_gather(cache, shortfall(cache, holdings->totals.used, bytes));
    evict_candidates(cache, victims);
    return !shortfall(cache, holdings->totals.used, bytes);
}

void cache_remove(struct cache *cache, uint64_t file)
{
    for (unsigned i = 0; i < cache->holdings->compartments->len; i++)
        if (compartment_at(cache, i)->setup.policy->removed)
            compartment_at(cache, i)->setup.policy->removed(compartment_at(cache, i), file);
    struct cache_entry *entry = find(cache, file);
    if (!entry)
        return;
    drop(compartment_of(cache, entry), entry);
    shadow_remove(&compartment_of(cache, entry)->shadow, entry);
}

void cache_forget(struct cache *cache, uint64_t file)
{
    cache_remove(cache, file);
    cache->holdings->latest = NULL;
    g_hash_table_remove(cache->holdings->entries, &file);
}

/* A guess that becomes a primary has cost nothing: the floor would have fetched it anyway. */
static void reserve(struct cache *cache, struct cache_entry *entry)
{
    shadow_remove(&cache->shadow, entry);
    if (!cache_entry_is_guess(entry))
        return;
    entry->unread = false;
    cache->shadow.spent.bytes -= (double)entry->size;
    cache->holdings->totals.predicted--;
    cache->holdings->totals.predicted_bytes -= entry->size;
    if (cache->setup.policy->refunded)
        cache->setup.policy->refunded(cache, entry);
}

void cache_guard(struct cache *cache, uint64_t file, unsigned guards, bool on)
{
    struct cache_entry *entry = find(cache, file);
    if (!entry || !entry->held)
        return;
    cache = compartment_of(cache, entry);
    bool was_reserved = cache_entry_is_reserved(entry);
    leave(cache, entry);
    entry->guards = (uint8_t)(on ? entry->guards | guards : entry->guards & ~guards);
    enter(cache, entry);
    if (cache_entry_is_reserved(entry))
        reserve(cache, entry);
    else if (was_reserved)
        impose_on_shadow(cache, entry, entry->size);
}

void cache_rerank(struct cache *cache, uint64_t file)
{
    struct cache_entry *entry = find(cache, file);
    if (entry)
        rerank(compartment_of(cache, entry), entry);
}

bool cache_ranks_by_neighbours(const struct cache *cache)
{
    for (unsigned i = 0; i < cache->holdings->compartments->len; i++)
        if (compartment_at(cache, i)->setup.policy->ranks_by_neighbours)
            return true;
    return false;
}

const struct cache_entry *cache_find(const struct cache *cache, uint64_t file)
{
    return find(cache, file);
}

bool cache_holds(const struct cache *cache, uint64_t file)
{
    const struct cache_entry *entry = find(cache, file);
    return entry && entry->held;
}

GArray *cache_list_held(const struct cache *cache)
{
    GArray *files = g_array_new(false, false, sizeof(uint64_t));
    GHashTableIter iterator;
    g_hash_table_iter_init(&iterator, cache->holdings->entries);
    for (void *key; g_hash_table_iter_next(&iterator, &key, NULL);)
        if (((const struct cache_entry *)key)->held)
            g_array_append_vals(files, key, 1);
    return files;
}

struct cache_totals cache_totals(const struct cache *cache)
{
    struct cache_totals totals = cache->holdings->totals;
    for (unsigned i = 0; i < cache->holdings->compartments->len; i++)
        if (compartment_at(cache, i)->setup.policy->budget)
            totals.budget +=
                compartment_at(cache, i)->setup.policy->budget(compartment_at(cache, i));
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

const struct shadow *cache_shadow(const struct cache *cache)
{
    return &cache->shadow;
}

double cache_now(const struct cache *cache)
{
    return cache->holdings->now;
}
