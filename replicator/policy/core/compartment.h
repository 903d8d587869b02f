/* The inside of a cache, shared by cache.c and victims.c.
 *
 * A directory's rule may put its files under another policy than the cluster's. Each policy in use
 * therefore has a compartment, with its own state and its own order of eviction. All draw on one
 * capacity. A `struct cache` is one compartment: the owner holds the first, and each policy's hooks
 * are given their own. */
#pragma once

#include "replicator/policy/core/shadow.h"
#include "replicator/policy/policy.h"

/* A copy with no guard is in the heap of its tier. Under an unbounded policy all are spare. */
enum tier {
    TIER_SPARE,    /* LRU would not have it */
    TIER_GUESSED,  /* nor this, which was fetched ahead and is still unread */
    TIER_SHADOWED, /* LRU would have it */
    TIER_COUNT,
};

/* What the compartments share. */
struct holdings {
    GHashTable *entries;
    struct cache_entry *latest; /* that was asked for: a request is followed by calls on its file */
    GPtrArray *compartments;
    struct policy_settings *settings;
    struct cache_totals totals;
    uint64_t reserved; /* bytes of primaries and pinned copies */
    uint32_t touches;
    double now;

    /* Taken off their heaps while an offer is weighed; and those of them that LRU holds. */
    GPtrArray *candidates;
    struct traffic candidates_shadowed;
};

struct cache {
    struct holdings *holdings;
    struct cache_setup setup;
    void *state;
    uint8_t index;
    uint64_t used; /* by its copies, less what is reserved */
    GArray *heaps[TIER_COUNT];
    struct shadow shadow; /* empty unless the policy is bounded */
};

static inline struct cache *compartment_at(const struct cache *cache, unsigned index)
{
    return cache->holdings->compartments->pdata[index];
}

static inline struct cache *compartment_of(const struct cache *cache,
                                           const struct cache_entry *entry)
{
    return compartment_at(cache, entry->compartment);
}

static inline GArray *compartment_heap(const struct cache *cache, const struct cache_entry *entry)
{
    return compartment_of(cache, entry)->heaps[entry->tier];
}

static inline bool compartment_is_bounded(const struct cache *cache)
{
    return cache->setup.policy->departs;
}

static inline double compartment_rank(struct cache *cache, const struct cache_entry *entry)
{
    return cache->setup.policy->rank ? cache->setup.policy->rank(cache, entry) : 0;
}

/* victims.c */

/* Leaves in `candidates` the copies that should go to free `bytes`, or all that can. */
void victims_gather(struct cache *cache, uint64_t bytes);

/* Puts back all candidates but the first `kept`. */
void victims_return(struct cache *cache, unsigned kept);
