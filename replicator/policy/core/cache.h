/* One node's copies: which to take, which to give up, and which to fetch before they are asked for.
 * It keeps accounts and moves no data. A read goes:
 *
 *     cache_request(cache, &request);
 *     if (!cache_holds(cache, file))
 *         fetch it, and keep it if cache_admit(cache, &(struct cache_offer){...}, victims);
 *     cache_predict(cache, &request, offers);
 *     for each offer: if cache_admit(cache, offer, victims), fetch it;
 *
 * When another node writes a file, cache_expects() says whether to offer a copy at once.
 *
 * A copy counts as held from its admission, so one on its way is not predicted twice; if the fetch
 * fails, call cache_remove. A request costs O(log n), and a file about 130 bytes. */
#pragma once

#include "replicator/policy/core/access_stats.h"
#include "replicator/policy/core/settings.h"
#include "replicator/policy/core/topology.h"

struct shadow;

/* Why a copy is made. The numbers are stored: add at the end. */
enum copy_cause {
    CAUSE_UNKNOWN,   /* it was there when the node started */
    CAUSE_READ,      /* this node read it */
    CAUSE_PATH,      /* it passed through on its way to a reader */
    CAUSE_WRITE,     /* this node wrote it */
    CAUSE_FLOOR,     /* it is to be a primary */
    CAUSE_WARM,      /* somebody asked for it to be here */
    CAUSE_PLAN,      /* a round chose this node */
    CAUSE_SUCCESSOR, /* it tends to follow a file that was just read */
    CAUSE_WALK,      /* it lies ahead of a reader who is walking a directory */
    CAUSE_POPULAR,   /* other nodes read it */
    CAUSE_HOPS,      /* a rule's limit on hops, or a link's limit, demands it */
    CAUSE_NEIGHBOUR, /* others in its directory were just read */
    CAUSE_OUTPUT,    /* this node reads what its writer produces */
    CAUSE_COUNT,
};

/* Whether a copy is made on a guess, before its node asks for it. */
bool copy_cause_is_prediction(enum copy_cause cause);

/* A copy with any of these is never a victim. */
enum cache_guard {
    CACHE_PRIMARY = 1,
    CACHE_PINNED = 2,
    CACHE_BUSY = 4, /* open, on its way, or below its floor */
};

struct cache_offer {
    double time;
    uint64_t file;
    uint64_t size;
    enum copy_cause cause;
    double chance;               /* of being read soon: set by cache_predict, else leave it 0 */
    const struct policy *policy; /* that a rule names for the file; NULL for the cluster's */
    uint64_t ahead;              /* bytes that it fetches on a guess: set for the hook `stored` */
};

struct cache_child {
    uint64_t id;
    uint64_t size;
    bool directory;
};

/* What a cache may ask of its owner, during any call. Each may be NULL, and none may call back. */
struct cache_surroundings {
    void *context;

    /* Appends a directory's regular files and directories to `children` (of struct cache_child),
     * in the order in which a listing gives them, and at most `limit`. */
    void (*list)(void *context, uint64_t directory, size_t limit, GArray *children);

    /* The directory above; 0 for the root, or if unknown. */
    uint64_t (*parent)(void *context, uint64_t directory);

    /* How far away the nearest other copy of a file is. */
    enum topology_hops (*nearest_other)(void *context, uint64_t file);
};

struct cache_setup {
    const struct policy *policy;
    const struct policy_settings *settings; /* copied */
    const struct access_stats *stats;       /* must outlive the cache; may be NULL */
    struct cache_surroundings surroundings;
    uint64_t capacity;
    size_t history; /* how many files that are not held keep their counts; 0 for 250,000 */
};

/* What the cache knows of a file, held or not. Only a policy changes it, and only `notes`. */
struct cache_entry {
    uint64_t file;
    uint64_t size;
    double last_request; /* time; meaningless while `requests` is 0 */
    double rank;         /* the lowest goes first */
    double notes[3];     /* the policy's own; zero at first, and after a switch of policy */
    uint32_t requests;   /* at this node */
    uint8_t guards;      /* enum cache_guard */
    uint8_t cause;       /* enum copy_cause, if held */
    bool held;
    bool unread;   /* held, and not asked for since it came */
    bool shadowed; /* LRU would hold it: see shadow.h */

    /* Private. */
    uint8_t compartment, tier;
    uint32_t position, touched, rank_checked;
    uint64_t shadow_size;
    struct cache_entry *older, *newer;
};

/* Whether it was fetched on a guess, and is still unread. */
bool cache_entry_is_guess(const struct cache_entry *entry);

/* Whether it is a primary, or pinned. */
bool cache_entry_is_reserved(const struct cache_entry *entry);

struct cache_totals {
    uint64_t capacity, used, guarded_bytes;
    uint64_t files;
    uint64_t predicted, predicted_bytes;           /* copies admitted before any request */
    uint64_t predicted_read, predicted_read_bytes; /* those of them that were then read */
    double budget; /* bytes that prediction may still spend; 0 under a policy that has none */
};

struct cache;

struct cache *cache_new(const struct cache_setup *setup);
void cache_free(struct cache *cache);

/* Switches the cluster's policy, or settings. Copies, guards and counts stay. Costs O(n log n). */
void cache_set_policy(struct cache *cache, const struct policy *policy,
                      const struct policy_settings *settings);

/* A rule has come or gone. Requests and offers do this for their own file. */
void cache_govern(struct cache *cache, uint64_t file, const struct policy *policy);

/* Evicts nothing by itself: see cache_make_room. */
void cache_set_capacity(struct cache *cache, uint64_t capacity);

/* Counts a request of this node, hit or miss. Call it before acting on the request. */
void cache_request(struct cache *cache, const struct policy_request *request);

/* Decides on a copy. If it returns true the copy is held, the victims are not, and their ids have
 * been appended to `victims` (of uint64_t; may be NULL) for the caller to delete. If false, nothing
 * has changed. CAUSE_WRITE, _FLOOR, _WARM and _HOPS are refused only for lack of room. Offering a
 * copy that is held changes its size. */
bool cache_admit(struct cache *cache, const struct cache_offer *offer, GArray *victims);

/* Appends to `offers` (of struct cache_offer) what is worth fetching after `request`, the most
 * urgent first. Sizes are the last known: correct them, and drop files that are gone. */
void cache_predict(struct cache *cache, const struct policy_request *request, GArray *offers);

/* Learns of a version that another node has written. Returns whether a copy is worth fetching at
 * once; `offer` is then the one to make. */
bool cache_expects(struct cache *cache, const struct policy_request *write,
                   struct cache_offer *offer);

/* Records a copy that exists, or its new size, whether or not there is room. */
void cache_insert(struct cache *cache, const struct cache_offer *offer);

/* Evicts until `bytes` are free, as cache_admit does. Returns false if guards prevent it; what
 * could go has then gone. */
bool cache_make_room(struct cache *cache, uint64_t bytes, GArray *victims);

/* The copy is gone or stale, and its guards with it. Its counts stay. */
void cache_remove(struct cache *cache, uint64_t file);

/* The file has been deleted: its counts go too. */
void cache_forget(struct cache *cache, uint64_t file);

/* Sets or clears guards of a held copy. They do not nest. */
void cache_guard(struct cache *cache, uint64_t file, unsigned guards, bool on);

/* Says that something outside, such as `nearest_other`, may have lowered a copy's rank. */
void cache_rerank(struct cache *cache, uint64_t file);

/* Whether any policy in use needs cache_rerank() when another node gains a copy. */
bool cache_ranks_by_neighbours(const struct cache *cache);

bool cache_holds(const struct cache *cache, uint64_t file);

/* NULL if nothing is known. Valid until the cache next changes. */
const struct cache_entry *cache_find(const struct cache *cache, uint64_t file);

/* The files that it holds, as uint64_t. */
GArray *cache_list_held(const struct cache *cache);

struct cache_totals cache_totals(const struct cache *cache);

/* For policies. */

const struct cache_setup *cache_setup(const struct cache *cache);
void *cache_state(const struct cache *cache); /* what the policy's `open` returned */
double cache_now(const struct cache *cache);  /* the latest time that the cache was told */

const struct shadow *cache_shadow(const struct cache *cache);

/* The copy that would go first, or NULL. */
const struct cache_entry *cache_next_victim(struct cache *cache);
