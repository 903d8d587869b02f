/* Makes room in the store, by deleting first what the cache does not want and then what it wants
 * least. Nothing goes unless repair.h says that it may. */
#pragma once

#include "common/store/replica.h"
#include "replicator/demand/internal.h"

/* Answers the mount's `make_room` {"bytes", "inode"}. */
void evict_register(struct demand *demand);

/* Frees `bytes` for the file `inode`, or for 0. If room is about to come free by itself it waits
 * for that, until the deadline. Returns 0 or -ENOSPC. */
int evict_make_room(struct demand *demand, uint64_t inode, uint64_t bytes,
                    struct deadline deadline);

/* Deletes this node's replica. Returns -EBUSY if it is a primary, or is still needed. */
int evict_replica(struct demand *demand, uint64_t inode);

/* Brings a store that readers have overdrawn back within its capacity. */
void evict_overdraft(struct demand *demand);

/* Deletes the scratch blocks that nobody has asked for in a while. */
void evict_expired_scratch(struct demand *demand);

/* What the store has of the file, in bytes; whether it has all of a version. */
uint64_t stored_bytes(struct demand *demand, uint64_t inode);
bool stored_whole(struct demand *demand, uint64_t inode, const struct version *version);
