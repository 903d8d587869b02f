/* Which copies go when room is needed. */
#include "replicator/policy/core/compartment.h"
#include "replicator/policy/core/heap.h"

#define WORTH_SAMPLE 32 /* further candidates to look at when a policy has a `worth` */

static struct cache_entry *lowest_in(struct cache *cache, enum tier tier)
{
    GArray *heap = cache->heaps[tier];
    while (heap->len) {
        struct cache_entry *lowest = heap_first(heap);
        if (lowest->rank_checked == cache->holdings->touches && compartment_is_bounded(cache))
            return lowest;
        lowest->rank_checked = cache->holdings->touches;
        double rank = compartment_rank(cache, lowest);
        if (!(rank > lowest->rank))
            return lowest;
        lowest->rank = rank;
        if (heap_first(heap) == lowest)
            return lowest;
    }
    return NULL;
}

/* The counter of touches wraps, so compare by difference. */
static bool is_older(const struct cache_entry *a, const struct cache_entry *b)
{
    return (int32_t)(a->touched - b->touched) < 0;
}

static struct cache_entry *older_of(struct cache_entry *a, struct cache_entry *b)
{
    return !a || (b && is_older(b, a)) ? b : a;
}

/* A rank in a heap is never above the true one, so a heap that cannot win is not looked into. */
static struct cache_entry *lowest_of_all(struct cache *cache)
{
    struct cache_entry *lowest = NULL;
    for (enum tier tier = 0; tier < TIER_COUNT; tier++) {
        if (!cache->heaps[tier]->len ||
            (lowest && heap_first(cache->heaps[tier])->rank > lowest->rank))
            continue;
        struct cache_entry *entry = lowest_in(cache, tier);
        lowest = !lowest || entry->rank < lowest->rank ? entry : lowest;
    }
    return lowest;
}

static bool bound_can_spare(const struct cache *cache, const struct cache_entry *entry)
{
    struct traffic taken = cache->holdings->candidates_shadowed;
    return shadow_affords(&cache->shadow, (struct traffic){
                                              taken.misses + 1,
                                              taken.bytes + (double)entry->shadow_size,
                                          });
}

/* LRU's order, in which a copy that was fetched ahead counts as used when it came. At the bound,
 * such copies go before any that LRU holds. */
static struct cache_entry *next_by_age(struct cache *cache)
{
    struct cache_entry *oldest = shadow_oldest_evictable(&cache->shadow);
    struct cache_entry *guessed = lowest_in(cache, TIER_GUESSED);
    if (guessed && oldest && is_older(guessed, oldest))
        return guessed;
    struct cache_entry *spare = lowest_in(cache, TIER_SPARE);
    if (spare)
        return spare;
    if (oldest && (!guessed || bound_can_spare(cache, oldest)))
        return oldest;
    return guessed ?: lowest_in(cache, TIER_SHADOWED);
}

static struct cache_entry *next_in_compartment(struct cache *cache)
{
    if (!compartment_is_bounded(cache))
        return lowest_in(cache, TIER_SPARE);
    struct cache_entry *lowest = lowest_of_all(cache);
    bool departs = lowest && cache->setup.policy->departs(cache, lowest) &&
                   (!lowest->shadowed || bound_can_spare(cache, lowest));
    return departs ? lowest : next_by_age(cache);
}

/* Ranks mean nothing across policies. Each names its own first victim, and the oldest goes. */
static struct cache_entry *next_victim(struct cache *cache)
{
    struct cache_entry *victim = NULL;
    for (unsigned i = 0; i < cache->holdings->compartments->len; i++)
        victim = older_of(victim, next_in_compartment(compartment_at(cache, i)));
    return victim;
}

const struct cache_entry *cache_next_victim(struct cache *cache)
{
    return next_victim(cache);
}

static void count_candidate(struct holdings *holdings, const struct cache_entry *entry, double sign)
{
    if (!entry->shadowed)
        return;
    holdings->candidates_shadowed.misses += sign;
    holdings->candidates_shadowed.bytes += sign * (double)entry->shadow_size;
}

static void take_candidate(struct cache *cache, struct cache_entry *entry)
{
    heap_remove(compartment_heap(cache, entry), entry);
    g_ptr_array_add(cache->holdings->candidates, entry);
    count_candidate(cache->holdings, entry, 1);
}

void victims_return(struct cache *cache, unsigned kept)
{
    GPtrArray *candidates = cache->holdings->candidates;
    for (unsigned i = kept; i < candidates->len; i++) {
        heap_push(compartment_heap(cache, candidates->pdata[i]), candidates->pdata[i]);
        count_candidate(cache->holdings, candidates->pdata[i], -1);
    }
    g_ptr_array_set_size(candidates, (int)kept);
}

/* The candidates of other compartments come first, in the order that they had. */
static int by_worth(const void *a, const void *b, void *context)
{
    struct cache *cache = context;
    const struct cache_entry *x = *(struct cache_entry *const *)a;
    const struct cache_entry *y = *(struct cache_entry *const *)b;
    if (x->compartment != cache->index || y->compartment != cache->index)
        return (x->compartment == cache->index) - (y->compartment == cache->index);
    double first = cache->setup.policy->worth(cache, x);
    double second = cache->setup.policy->worth(cache, y);
    return (first > second) - (first < second);
}

static void choose_by_worth(struct cache *cache, uint64_t bytes)
{
    GPtrArray *candidates = cache->holdings->candidates;
    struct cache_entry *entry;
    for (unsigned i = 0; i < WORTH_SAMPLE && (entry = next_in_compartment(cache)); i++)
        take_candidate(cache, entry);
    g_ptr_array_sort_with_data(candidates, by_worth, cache);
    unsigned kept = 0;
    for (uint64_t found = 0; found < bytes && kept < candidates->len; kept++)
        found += ((struct cache_entry *)candidates->pdata[kept])->size;
    victims_return(cache, kept);
}

void victims_gather(struct cache *cache, uint64_t bytes)
{
    struct cache *with_worth = NULL;
    struct cache_entry *entry;
    for (uint64_t found = 0; found < bytes && (entry = next_victim(cache)); found += entry->size) {
        take_candidate(cache, entry);
        if (compartment_of(cache, entry)->setup.policy->worth)
            with_worth = compartment_of(cache, entry);
    }
    if (with_worth)
        choose_by_worth(with_worth, bytes);
}
