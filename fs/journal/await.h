/* Waiting for the cluster: for a lease, and for the pending log's records. Hold no transaction. */
#pragma once

#include "fs/journal/pending.h"

/* Whether the node has had no lease for so long that it serves what it holds. */
bool is_cut_off(const struct volume *volume);

/* Waits until the mirror is current, or the node is cut off. */
int await_readable(struct caller *caller);

/* Waits for a lease, an open session and room in the overlay. -EROFS if they do not come. */
int await_writable(struct caller *caller);

/* Each sends the records up to `sequence` at once, and waits until they are: */
/* in this node's mirror; */
int await_applied(struct caller *caller, uint64_t sequence);
/* likewise, returning the status of the last; */
int await_result(struct caller *caller, uint64_t sequence);
/* in every mirror that has a lease; */
int await_published(struct caller *caller, uint64_t sequence);
/* and on as many disks as fsync() needs. */
int await_durable(struct caller *caller, uint64_t sequence);
