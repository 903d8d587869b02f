/* What a mirror has changed since a fork, as records for the history that goes on. A plan is a
 * batch of these, in this order:
 *
 *   RECORD_LOST_HISTORY  one
 *   RECORD_MERGE         for each name that is new, or whose inode has changed; parents first
 *   RECORD_HELD          for each copy that this node had
 *   RECORD_FREE          for each inode that the other history has, and the mirror has not
 *
 * None is sent as it is: the node first looks at its store, and at the history as it is by then. */
#pragma once

#include "metadata/tables/terms.h"

/* Appends it to `plan`. `absent` has those inodes, as uint64_t. A `fork` of 0 takes every file as
 * changed. Returns how many names it has. */
unsigned merge_plan_make(struct view *mirror, const struct lineage *lineage, uint32_t self,
                         uint64_t fork, const GArray *absent, GByteArray *plan);
