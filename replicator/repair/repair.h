/* The part of the replicator that keeps every file at its floor. docs/operations.md says what it
 * does, and internal.h how it is put together. Any thread may call these, with no view open. */
#pragma once

#include "replicator/peers.h"

struct inode;
struct repair;

int repair_start(struct node *node, struct error *error);
void repair_stop(struct node *node);

/* The node that is expected to read a file, if a new primary may go there; else TOPOLOGY_NOBODY. */
typedef uint32_t consumer_finder(struct node *node, struct view *view, const struct inode *file);

/* Must be called before the workers start. */
void repair_set_consumer_finder(struct repair *repair, consumer_finder *find);

/* Whether this node's replica may go. If so, `*tag` is the highest that may go with it. */
bool repair_may_evict(struct repair *repair, uint64_t inode, uint64_t *tag);

/* Removes the replica. Returns -EBUSY if it must stay. */
int repair_evict(struct repair *repair, uint64_t inode);

/* As replica_shed(), of the blocks that may go. */
int64_t repair_shed(struct repair *repair, uint64_t inode, uint64_t bytes);

/* Says how many of the store's bytes could be evicted to make room for primaries. */
void repair_note_evictable(struct repair *repair, uint64_t bytes);

/* For a writer of `inode` that lacks room for `bytes`, when nothing can be evicted: has other nodes
 * take over some of this node's primaries. True if blocks are on their way out, and will soon be
 * free to shed; false if there is nowhere for them to go. */
bool repair_hand_over(struct repair *repair, uint64_t inode, uint64_t bytes);
