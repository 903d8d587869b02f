/* A replication policy: a name and a few hooks, any of which may be NULL.
 * To add one, define a `struct policy` in a file of its own, declare it below, and list it in
 * policy.c. */
#pragma once

#include "replicator/policy/core/cache.h"
#include "replicator/policy/core/round.h"

#define POLICY_DEFAULT "auto"

/* Who is offered a copy when a read misses. */
enum policy_spread {
    SPREAD_NOWHERE, /* cache_admit refuses CAUSE_READ and CAUSE_PATH */
    SPREAD_READER,  /* it refuses CAUSE_PATH */
    SPREAD_PATH,    /* each node on the way: the site's header, then the reader */
};

struct explain_input;

struct policy {
    const char *name;
    const char *summary;                          /* one line */
    const struct policy_setting *const *settings; /* ended by NULL */
    enum policy_spread spread;

    /* At each node. */

    void *(*open)(struct cache *cache);
    void (*close)(void *state);

    /* Sees the entry before the request is counted in it. */
    void (*requested)(struct cache *cache, struct cache_entry *entry,
                      const struct policy_request *request);

    /* The lowest goes first, and the least recently used among equals; so NULL is LRU. It is asked
     * again after each request and before an eviction, so it may rise unannounced. */
    double (*rank)(struct cache *cache, const struct cache_entry *entry);

    bool ranks_by_neighbours; /* `rank` asks for `nearest_other` */

    /* With these two, a policy is held to a bound on LRU's misses and bytes (core/shadow.h).
     * `departs` says whether the lowest in rank is to go; if not, victims go in LRU's order. */
    bool (*departs)(const struct cache *cache, const struct cache_entry *lowest);
    const struct policy_setting *allowance;

    /* For an order that shifts with time: the true worth, never below `rank`. Victims are then
     * taken by worth from among a bounded number of the lowest ranks. */
    double (*worth)(struct cache *cache, const struct cache_entry *entry);

    /* Whether an optional copy is worth its victims, of which there may be none. NULL says yes. */
    bool (*admits)(struct cache *cache, const struct cache_entry *entry,
                   const struct cache_offer *offer, struct cache_entry *const *victims,
                   size_t victim_count);

    /* A copy has come, and is about to be ranked; a copy has been evicted. */
    void (*stored)(struct cache *cache, struct cache_entry *entry, const struct cache_offer *offer);
    void (*evicted)(struct cache *cache, struct cache_entry *entry);

    /* A copy that was fetched on a guess has become a primary before it was read. */
    void (*refunded)(struct cache *cache, const struct cache_entry *entry);

    /* cache_remove was called for a file, held or not. */
    void (*removed)(struct cache *cache, uint64_t file);

    void (*predict)(struct cache *cache, const struct policy_request *request, GArray *offers);

    /* For cache_expects. It may set the offer's `chance`. */
    bool (*expects)(struct cache *cache, const struct policy_request *write,
                    struct cache_offer *offer);

    double (*budget)(const struct cache *cache);

    /* Orders holders at the same distance: the lowest is asked first. NULL goes by link cost. */
    double (*source_rank)(const struct topology_node *holder);

    /* At the head. */

    void *(*open_rounds)(void);
    void (*close_rounds)(void *memory);
    void (*plan)(struct round *round);

    /* In words, as whole lines: the figures behind a verdict; and what would have to change for
     * `node`, whose site has no copy, to get one. */
    void (*explain)(GString *out, const struct explain_input *input);
    void (*explain_absence)(GString *out, const struct explain_input *input,
                            const struct topology_node *node);
};

extern const struct policy policy_auto, policy_availability, policy_btbest, policy_efs, policy_lru,
    policy_rdt, policy_tree;

/* For listing; NULL past the last. */
const struct policy *policy_at(size_t index);

/* NULL if there is none of that name; the message then lists those that there are. */
const struct policy *policy_find(const char *name, struct error *error);

/* Sorts `holders` into the order in which `reader` should ask them: nearest first. Those that are
 * down or unknown go last. Returns how many are up. */
size_t policy_order_sources(const struct policy *policy, const struct topology *topology,
                            uint32_t reader, uint32_t *holders, size_t count);
