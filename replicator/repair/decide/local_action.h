/* What one node must do about its own replica of a file, and what it may. No I/O and no clock. */
#pragma once

#include "replicator/repair/decide/file_state.h"

enum local_action {
    LOCAL_ACTION_NONE,
    LOCAL_ACTION_REPORT, /* it wrote the current version: report it, if it happens to have all of it
                          */
    LOCAL_ACTION_PULL,   /* get the current version, and report it */
};

enum local_action local_action_of(const struct file_state *state, uint32_t node);

/* Whether the node may drop what is older than the version that it holds. `stored` is what its
 * replica takes, and `room` what its store has left. */
bool local_action_may_settle(const struct file_state *state, const struct cluster_view *cluster,
                             uint32_t node, uint64_t stored, uint64_t room);

/* The bytes that a replica which takes `stored` has beyond any reasonable need. */
uint64_t local_action_excess(const struct file_state *state, uint64_t stored);

/* The node may drop the blocks that it has for versions up to this number; 0 for none. */
uint64_t local_action_shed_limit(const struct file_state *state, const struct cluster_view *cluster,
                                 uint32_t node);

/* For a current version that nobody can complete: the one to go back to. False if going back would
 * give up a version that reached its disks and has rotted, or would empty a file that was whole:
 * most of it may still be there. Reads of the rest then fail with EIO. */
bool local_action_fallback(const struct file_state *state, const struct cluster_view *cluster,
                           struct version *fallback);

/* The newest version that a node which is up holds; number 0 if there is none. */
struct version local_action_newest_live(const struct file_state *state,
                                        const struct cluster_view *cluster);
