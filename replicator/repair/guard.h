/* Stands between this node's replicas and whatever would drop their blocks. The mirror alone cannot
 * say that a block is unwanted: the mount may have made a file or a version that is still on its
 * way, and one that arrives too late becomes a fork whose blocks lie in the original's replica. */
#pragma once

#include "replicator/repair/parts.h"

struct guard *guard_new(struct node *node);
void guard_free(struct guard *guard);

/* Opens a view in which to decide what may go. It has everything that has left the outbox. */
struct view guard_view(struct guard *guard);

/* Likewise for one of a batch of decisions: the outbox is not read again if it has been since
 * `began`, and within the last few milliseconds. */
struct view guard_view_in_batch(struct guard *guard, int64_t began);

/* Whether that view has the last word on the inode's replica. If not, ask again in a moment. */
bool guard_allows(struct guard *guard, struct view *view, uint64_t inode);

/* Likewise, but only for dropping what is older than the version that this node holds. That is
 * allowed while the mount goes on from a version that it wrote itself. */
bool guard_allows_settling(struct guard *guard, struct view *view, const struct holding *holding);

/* Whether it allows nothing just now, as after a snapshot or while the mount is stalled. */
bool guard_is_wary(struct guard *guard);

/* The inodes, as uint64_t, with a record in the outbox that the mirror may lack. */
GArray *guard_unsent(struct guard *guard);

/* This node's forks whose blocks are yet to be copied, as struct fork. They are found in the list
 * of conflicts, so a crash forgets none. */
GArray *guard_forks(struct guard *guard);
void guard_fork_copied(struct guard *guard, const struct fork *fork);

/* After a snapshot. */
void guard_reload(struct guard *guard);
