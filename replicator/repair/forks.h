/* Makes this node's forks whole. A fork's pieces lie under the inode of its original: those that
 * the late writer changed in this node's replica, and the others wherever the original was held. */
#pragma once

#include "replicator/repair/parts.h"

struct forks *forks_new(struct repair *repair);
void forks_start(struct forks *forks);
void forks_stop(struct forks *forks);
void forks_free(struct forks *forks);

void forks_notice(struct forks *forks, const struct effects *effects);
