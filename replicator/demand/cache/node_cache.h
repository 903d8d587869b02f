/* What this node wants to keep: the policy's cache, what it knows of demand, and the leftovers,
 * under one lock. It moves no data. A victim only becomes a leftover; evict.h deletes it when the
 * store is full, and if it is safe to. Any thread may call.
 *
 * Primaries are not in it: they only take from its capacity, and so cost it no memory. */
#pragma once

#include "common/store/store.h"
#include "metadata/tables/namespace.h"
#include "replicator/demand/cache/leftovers.h"
#include "replicator/demand/history/access.h"
#include "replicator/policy/policy.h"
#include "replicator/report.h"

struct node_cache *node_cache_new(uint32_t self, uint64_t capacity);
void node_cache_free(struct node_cache *node_cache);

/* Takes up the policy and its settings; the members and links. */
void node_cache_configure(struct node_cache *node_cache, struct view *view);
void node_cache_survey(struct node_cache *node_cache, struct view *view);

/* Fits the cache to the store, less what primaries, drafts, orphans and maps take of it. */
void node_cache_fit(struct node_cache *node_cache, struct store_usage usage);

/* Requests of other nodes, or this node's from before it started. */
void node_cache_learn(struct node_cache *node_cache, uint32_t node, const GArray *accesses);

/* A copy that has been admitted ahead of any request, for the caller to fetch. */
struct prediction {
    uint64_t inode;
    struct version version;
};

/* A file as a request finds it. */
struct sighting {
    const struct inode *inode; /* NULL if the mirror lacks it */
    bool primary;              /* on this node */
    bool missed;               /* it is read, and the store lacks some of it */
};

/* Counts a request of this node, decides whether to keep the file, and appends to `predictions`. */
void node_cache_request(struct node_cache *node_cache, struct view *view,
                        const struct access *access, const struct sighting *seen,
                        GArray *predictions);

/* Another node has written the file's version. Appends to `predictions` if it is to be fetched. */
void node_cache_note_write(struct node_cache *node_cache, struct view *view,
                           const struct inode *inode, GArray *predictions);

/* The file's rule, or its copies elsewhere, may have changed. */
void node_cache_review(struct node_cache *node_cache, struct view *view, const struct inode *inode);

/* The files that the cache holds, as uint64_t. */
GArray *node_cache_list(struct node_cache *node_cache);

/* As a consumer_finder. */
uint32_t node_cache_consumer(struct node_cache *node_cache, struct view *view,
                             const struct inode *inode);

/* Offers a whole copy. Returns whether the cache holds it now, or it is a primary. */
bool node_cache_offer(struct node_cache *node_cache, struct view *view, const struct inode *inode,
                      enum copy_cause cause);

/* Brackets the fetch of an admitted copy, which is no victim meanwhile. Predictions have begun.
 * The end returns false if another fetch of the file is still under way. */
void node_cache_begin_fetch(struct node_cache *node_cache, struct prediction copy);
bool node_cache_end_fetch(struct node_cache *node_cache, struct prediction copy);

/* The store now has `used` bytes of the file, for a reader. Returns whether the cache holds it. */
bool node_cache_note_blocks(struct node_cache *node_cache, struct view *view,
                            const struct inode *inode, uint64_t used, enum copy_cause cause);

/* Records a copy that the catalog lists, whether or not there is room. One that was evicted stays
 * so. */
void node_cache_keep(struct node_cache *node_cache, struct view *view, const struct inode *inode,
                     enum copy_cause cause);

/* The cache does not hold the file, of which the store has `used` bytes: 0 for nothing. */
void node_cache_give_up(struct node_cache *node_cache, uint64_t inode, uint64_t used,
                        enum leftover_kind kind);

/* This node is a primary of the file. */
void node_cache_note_primary(struct node_cache *node_cache, uint64_t inode);

/* The file has been deleted. */
void node_cache_forget(struct node_cache *node_cache, uint64_t inode);

/* Forgets deleted files that were heard of again: in a late batch, as a predecessor, or in the
 * history after a start. Call it now and then, with no view open. */
void node_cache_weed(struct node_cache *node_cache, struct database *database);

/* Takes back a leftover that may not be deleted yet. It is no victim until
 * node_cache_reprieve_end(), which does that for all of them, and returns how many there were. */
void node_cache_reprieve(struct node_cache *node_cache, struct view *view,
                         const struct leftover *leftover);
size_t node_cache_reprieve_end(struct node_cache *node_cache);

/* Turns the least wanted copies into leftovers, for at least `bytes` if it can. False if none. */
bool node_cache_evict(struct node_cache *node_cache, struct view *view, uint64_t bytes);

/* The first `limit` of struct leftover to go, from the kind `first` on. */
GArray *node_cache_leftovers(struct node_cache *node_cache, enum leftover_kind first, size_t limit);

struct node_cache_entry {
    bool held, leftover, fetching;
    enum copy_cause cause;
    uint32_t requests;               /* on this node */
    int64_t last_request;            /* seconds since 1970 */
    struct access_stats_file lately; /* on all nodes */
};

struct node_cache_entry node_cache_find(struct node_cache *node_cache, uint64_t inode);

struct node_cache_totals {
    struct cache_totals cache;
    uint64_t leftover_bytes[LEFTOVER_KINDS];
};

struct node_cache_totals node_cache_totals(struct node_cache *node_cache);

/* The policy that governs the file. */
const struct policy *node_cache_policy(struct node_cache *node_cache, struct view *view,
                                       const struct inode *inode);

/* The header of this node's site. */
uint32_t node_cache_header(struct node_cache *node_cache);

/* link_costs_report(), by the topology that the node cache acts on. */
void node_cache_report_links(struct node_cache *node_cache, struct report *report);

void node_cache_order_sources(struct node_cache *node_cache, uint32_t *holders, size_t count);
