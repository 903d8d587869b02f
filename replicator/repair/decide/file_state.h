/* One file with its copies and its rules, and what follows from them. Only file_state_read() does
 * I/O. */
#pragma once

#include "replicator/cluster_view.h"
#include "replicator/policy/core/floor.h"
#include "replicator/repair/decide/rule.h"

struct file_state {
    struct inode file;
    struct copies copies;
    struct rule rule;
    /* It was unlinked, and nothing replaced it: no crash could leave anybody wanting it back. */
    bool discarded;
};

/* False unless the inode is a regular file. */
bool file_state_read(struct view *view, uint64_t inode, struct file_state *state);

/* The node's entry, or NULL. */
const struct copy *file_state_copy(const struct file_state *state, uint32_t node);

/* A file of holes alone is wholly in the mirrors. */
bool file_state_needs_copies(const struct file_state *state);

/* The directories' rules over the cluster's settings. The result points into `pins` and `state`.
 */
struct floor_rule file_state_floor_rule(const struct file_state *state,
                                        const struct cluster_view *cluster,
                                        const char *pins[RULE_PIN_LIMIT]);

/* The floor that `copies` and `availability` give. Pins may take more: see placement_decide(). */
unsigned file_state_floor(const struct file_state *state, const struct cluster_view *cluster);

/* On how many disks fsync() puts a version: when enough nodes are up, and as things are. */
unsigned file_state_disks_promised(const struct file_state *state,
                                   const struct cluster_view *cluster);
unsigned file_state_disks_wanted(const struct file_state *state,
                                 const struct cluster_view *cluster);

/* Whether version `number`, or a later one, is on that many. */
bool file_state_is_safe(const struct file_state *state, const struct cluster_view *cluster,
                        uint64_t number);

/* Whether the current version has ever been on the promised number of disks. */
bool file_state_was_safe(const struct file_state *state, const struct cluster_view *cluster);

/* How many nodes that are up hold the current version. */
unsigned file_state_live_copies(const struct file_state *state, const struct cluster_view *cluster);

/* Whether every node that has any of the file is up. */
bool file_state_copies_are_up(const struct file_state *state, const struct cluster_view *cluster);

/* Whether the current version was whole somewhere, and no longer is anywhere. */
bool file_state_is_lost(const struct file_state *state);
