/* Copies the blocks of this node's forks out of the replicas of their originals. For one thread. */
#pragma once

#include "replicator/repair/parts.h"

struct forks *forks_new(struct repair *repair);
void forks_free(struct forks *forks);

/* Does what can be done now. Call it often: it is cheap when there is nothing. */
void forks_copy(struct forks *forks);
