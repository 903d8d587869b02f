/* Stands between this node's replicas and whatever would drop their blocks. The mirror alone cannot
 * say that a block is unwanted: the mount may have made a file or a version that is still on its
 * way, and one that arrives too late becomes a conflict copy whose blocks lie in the original's
 * replica. So do those of a version that a revert has abandoned. */
#pragma once

#include "replicator/repair/internal.h"

struct drop_guard *drop_guard_new(struct node *node);
void drop_guard_free(struct drop_guard *guard);

/* Opens a view in which to decide what may go. It has everything that has left the outbox. */
struct view drop_guard_view(struct drop_guard *guard);

/* Likewise for one of a batch of decisions: the outbox is not read again if it has been since
 * `began`, and within the last few milliseconds. */
struct view drop_guard_view_in_batch(struct drop_guard *guard, int64_t began);

/* Whether that view has the last word on the inode's replica. If not, ask again in a moment. */
bool drop_guard_allows(struct drop_guard *guard, struct view *view, uint64_t inode);

/* Likewise, but only for dropping what is older than the version that this node holds. That is
 * allowed while the mount goes on from a version that it wrote itself. */
bool drop_guard_allows_settling(struct drop_guard *guard, struct view *view,
                                const struct file_state *state);

/* Whether it allows nothing just now, as after a snapshot or while the mount is stalled. */
bool drop_guard_is_wary(struct drop_guard *guard);

/* The inodes, as uint64_t, with a record in the outbox that the mirror may lack. */
GArray *drop_guard_unsent(struct drop_guard *guard);

/* This node's conflict copies whose blocks are yet to be copied, as struct conflict_copy. They are
 * found in the list of conflicts, so a crash forgets none. */
GArray *drop_guard_conflict_copies(struct drop_guard *guard);
void drop_guard_note_filled(struct drop_guard *guard, const struct conflict_copy *conflict_copy);

/* After a snapshot. */
void drop_guard_reload(struct drop_guard *guard);
