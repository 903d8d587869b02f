/* Decides that a version can never be completed, and reverts the file. A failed fetch is no proof:
 * every member that has a copy must answer, and some piece must be missing from all of them. */
#pragma once

#include "replicator/repair/internal.h"

struct reverter *reverter_new(struct repair *repair);
void reverter_free(struct reverter *reverter);

/* Whether the list of conflicts tells of a revert of the inode past that position. */
bool reverter_has_reverted(const GArray *conflicts, uint64_t inode, uint64_t since);

/* Returns at once. */
void reverter_consider(struct reverter *reverter, uint64_t inode);
