/* Decides that a version can never be completed, and reverts the file. A failed fetch is no proof:
 * every member that has a copy must answer, and some piece must be missing from all of them. */
#pragma once

#include "replicator/repair/parts.h"

struct inquests *inquests_new(struct repair *repair);
void inquests_start(struct inquests *inquests);
void inquests_stop(struct inquests *inquests);
void inquests_free(struct inquests *inquests);

/* Whether the list of conflicts tells of a revert of the inode past that position. */
bool inquest_has_reverted(const GArray *conflicts, uint64_t inode, uint64_t since);

/* Returns at once. */
void inquest_open(struct inquests *inquests, uint64_t inode);
