/* Replicas of files that the mirror does not have. That alone does not show that they were deleted:
 * they may be all that is left of a history that this node never heard the end of. So one goes only
 * on evidence that the cluster's history freed its file:
 *
 *   - the record that did is in the journal's tail;
 *   - the mirror had the file, and a snapshot of the same history had it no more; or
 *   - the replica's stamp lies in the cluster's history.
 *
 * One whose stamp is of another history goes to lost+found. Any other is kept where it is for a
 * week, in case a node returns that knows its name. Any thread may call. */
#pragma once

#include "replicator/repair/internal.h"

#define QUARANTINE_SECONDS (INT64_C(7) * 86400)

struct quarantine *quarantine_new(struct repair *repair);
void quarantine_free(struct quarantine *quarantine);

/* Goes through the store. For one thread at a time. */
void quarantine_review(struct quarantine *quarantine);

struct quarantined {
    uint64_t inode;
    int64_t since; /* seconds since 1970 */
    uint64_t bytes;
};

/* An array of struct quarantined, in order of inode. */
GArray *quarantine_list(struct quarantine *quarantine);

/* Ends a replica's quarantine: it gets a name in lost+found, or is deleted. */
int quarantine_rescue(struct quarantine *quarantine, uint64_t inode, struct error *error);
void quarantine_discard(struct quarantine *quarantine, uint64_t inode);
