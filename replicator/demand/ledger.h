/* What this node wants to keep: the policy's cache, what it knows of demand, and the leftovers,
 * under one lock. It moves no data. A victim only becomes a leftover; room.h deletes it when the
 * store is full, and if it is safe to. Any thread may call.
 *
 * Primaries are not in it: they only take from its capacity, and so cost it no memory. */
#pragma once

#include "metadata/access.h"
#include "metadata/namespace.h"
#include "replicator/demand/leftovers.h"
#include "replicator/policy/policy.h"
#include "replicator/report.h"
#include "replicator/store/store.h"

struct ledger *ledger_new(uint32_t self, uint64_t capacity);
void ledger_free(struct ledger *ledger);

/* Takes up the policy and its settings; the members and links. */
void ledger_configure(struct ledger *ledger, struct view *view);
void ledger_survey(struct ledger *ledger, struct view *view);

/* Fits the cache to the store, less what primaries, drafts, orphans and maps take of it. */
void ledger_fit(struct ledger *ledger, struct store_usage usage);

/* Requests of other nodes, or this node's from before it started. */
void ledger_learn(struct ledger *ledger, uint32_t node, const GArray *accesses);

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
void ledger_request(struct ledger *ledger, struct view *view, const struct access *access,
                    const struct sighting *seen, GArray *predictions);

/* Offers a whole copy. Returns whether the cache holds it now, or it is a primary. */
bool ledger_offer(struct ledger *ledger, struct view *view, const struct inode *inode,
                  enum copy_cause cause);

/* Brackets the fetch of an admitted copy, which is no victim meanwhile. Predictions have begun. */
void ledger_begin_fetch(struct ledger *ledger, struct prediction copy);
void ledger_end_fetch(struct ledger *ledger, struct prediction copy);

/* The store now has `used` bytes of the file, for a reader. Returns whether the cache holds it. */
bool ledger_note_blocks(struct ledger *ledger, struct view *view, const struct inode *inode,
                        uint64_t used, enum copy_cause cause);

/* Records a copy that the catalog lists, whether or not there is room. One that was evicted stays
 * so. */
void ledger_keep(struct ledger *ledger, struct view *view, const struct inode *inode,
                 enum copy_cause cause);

/* The cache does not hold the file, of which the store has `used` bytes: 0 for nothing. */
void ledger_give_up(struct ledger *ledger, uint64_t inode, uint64_t used, enum leftover_kind kind);

/* The file has been deleted. */
void ledger_forget(struct ledger *ledger, uint64_t inode);

/* Forgets deleted files that were heard of again: in a late batch, as a predecessor, or in the
 * history after a start. Call it now and then, with no view open. */
void ledger_weed(struct ledger *ledger, struct database *database);

/* Takes back a leftover that may not be deleted yet. It is no victim until ledger_reprieve_end(),
 * which does that for all of them, and returns how many there were. */
void ledger_reprieve(struct ledger *ledger, struct view *view, const struct leftover *leftover);
size_t ledger_reprieve_end(struct ledger *ledger);

/* Turns the least wanted copies into leftovers, for at least `bytes` if it can. False if none. */
bool ledger_evict(struct ledger *ledger, struct view *view, uint64_t bytes);

/* The first `limit` of struct leftover to go, from the kind `first` on. */
GArray *ledger_leftovers(struct ledger *ledger, enum leftover_kind first, size_t limit);

struct ledger_entry {
    bool held, leftover;
    enum copy_cause cause;
    uint32_t requests;            /* on this node */
    int64_t last_request;         /* seconds since 1970 */
    struct knowledge_file lately; /* on all nodes */
};

struct ledger_entry ledger_find(struct ledger *ledger, uint64_t inode);

struct ledger_totals {
    struct cache_totals cache;
    uint64_t leftover_bytes[LEFTOVER_KINDS];
};

struct ledger_totals ledger_totals(struct ledger *ledger);

/* The policy that governs the file. */
const struct policy *ledger_policy(struct ledger *ledger, struct view *view,
                                   const struct inode *inode);

/* The header of this node's site. */
uint32_t ledger_header(struct ledger *ledger);

/* links_report(), by the topology that the ledger acts on. */
void ledger_report_links(struct ledger *ledger, struct report *report);

void ledger_order_sources(struct ledger *ledger, uint32_t *holders, size_t count);
