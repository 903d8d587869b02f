/* Drops what this node no longer needs: the blocks of old versions, and the replicas of files that
 * are gone. It also takes back the report of a copy that has turned out not to be whole, upon which
 * the puller mends it. */
#pragma once

#include "replicator/repair/internal.h"

struct replica_gc *replica_gc_new(struct repair *repair);
void replica_gc_free(struct replica_gc *replica_gc);

void replica_gc_notice(struct replica_gc *replica_gc, const struct effects *effects);

/* Soon, or at once. */
void replica_gc_look_at(struct replica_gc *replica_gc, uint64_t inode);
void replica_gc_hasten(struct replica_gc *replica_gc, uint64_t inode);

/* There is evidence that the file was deleted. Without that, a replica of an unknown file stays. */
void replica_gc_condemn(struct replica_gc *replica_gc, uint64_t inode);

/* Looks again at the replicas that were waiting for another node. */
void replica_gc_retry_all(struct replica_gc *replica_gc);

/* Tells the catalog if the store lacks any of what it is said to hold. Returns 0 if all is there,
 * -ENOENT if it was not, or -EAGAIN if now is no time to tell, and it will be done later.
 * On any thread. */
int replica_gc_inspect(struct replica_gc *replica_gc, uint64_t inode);
