/* One file with its copies and its rules, and what follows from them. Only holding_read() does
 * I/O. */
#pragma once

#include "replicator/policy/floor.h"
#include "replicator/repair/roster.h"
#include "replicator/repair/rule.h"

struct holding {
    struct inode file;
    struct copies copies;
    struct rule rule;
    /* It was unlinked, and nothing replaced it: no crash could leave anybody wanting it back. */
    bool discarded;
};

/* False unless the inode is a regular file. */
bool holding_read(struct view *view, uint64_t inode, struct holding *holding);

/* The node's entry, or NULL. */
const struct copy *holding_copy(const struct holding *holding, uint32_t node);

/* A file of holes alone is wholly in the mirrors. */
bool holding_needs_copies(const struct holding *holding);

/* The directories' rules over the cluster's settings. The result points into `pins` and `holding`.
 */
struct floor_rule holding_floor_rule(const struct holding *holding, const struct roster *roster,
                                     const char *pins[RULE_PIN_LIMIT]);

/* The floor that `copies` and `availability` give. Pins may take more: see placement_decide(). */
unsigned holding_floor(const struct holding *holding, const struct roster *roster);

/* On how many disks fsync() puts a version: when enough nodes are up, and as things are. */
unsigned holding_disks_promised(const struct holding *holding, const struct roster *roster);
unsigned holding_disks_wanted(const struct holding *holding, const struct roster *roster);

/* Whether version `number`, or a later one, is on that many. */
bool holding_is_safe(const struct holding *holding, const struct roster *roster, uint64_t number);

/* Whether the current version has ever been on the promised number of disks. */
bool holding_was_safe(const struct holding *holding, const struct roster *roster);

/* How many nodes that are up hold the current version. */
unsigned holding_live_copies(const struct holding *holding, const struct roster *roster);

/* Whether every node that has any of the file is up. */
bool holding_copies_are_up(const struct holding *holding, const struct roster *roster);

/* Whether the current version was whole somewhere, and no longer is anywhere. */
bool holding_is_lost(const struct holding *holding);
