/* Drops what this node no longer needs: the blocks of old versions, and the replicas of files that
 * are gone. It also takes back the report of a copy that has turned out not to be whole, upon which
 * the keeper mends it. */
#pragma once

#include "replicator/repair/parts.h"

struct sweeper *sweeper_new(struct repair *repair);
void sweeper_start(struct sweeper *sweeper);
void sweeper_stop(struct sweeper *sweeper);
void sweeper_free(struct sweeper *sweeper);

void sweeper_notice(struct sweeper *sweeper, const struct effects *effects);

/* Soon, or at once. */
void sweeper_look_at(struct sweeper *sweeper, uint64_t inode);
void sweeper_hasten(struct sweeper *sweeper, uint64_t inode);

/* Looks again at the replicas that were waiting for another node. */
void sweeper_retry_all(struct sweeper *sweeper);

/* Tells the catalog if the store lacks any of what it is said to hold. Returns 0 if all is there,
 * -ENOENT if it was not, or -EAGAIN if now is no time to tell, and it will be done later.
 * On any thread. */
int sweeper_inspect(struct sweeper *sweeper, uint64_t inode);
