/* Brings back what this node has and the cluster's history lacks, after a promotion, a restore or a
 * disk image has made the two differ. It works from the best evidence that there is:
 *
 *   merger.c      the node's own mirror, as it was before it gave way: names and all
 *   salvage.c     with no such mirror, what the replicas say of themselves
 *   quarantine.c  replicas of files that the history does not know
 *
 * While one of the first two is due, the catalog is no guide to the store, and nothing is dropped.
 */
#pragma once

#include "replicator/repair/internal.h"

struct recovery *recovery_new(struct repair *repair);
void recovery_free(struct recovery *recovery);

void recovery_notice(struct recovery *recovery, const struct effects *effects);

/* Ask after reading the mirror: it becomes due before the mirror is replaced. */
bool recovery_is_due(struct repair *repair);

/* Has the store searched for replicas of unknown files. */
void recovery_review_store(struct recovery *recovery);

/* A replica lacks what the catalog says that it has. It may have another history's version. */
void recovery_suspect(struct recovery *recovery, uint64_t inode);

struct quarantine *recovery_quarantine(struct recovery *recovery);
