/* Makes this node's conflict copies whole. A conflict copy's pieces lie under the inode of its
 * original: those that the late writer changed in this node's replica, and the others wherever the
 * original was held. */
#pragma once

#include "replicator/repair/internal.h"

struct conflict_filler *conflict_filler_new(struct repair *repair);
void conflict_filler_free(struct conflict_filler *filler);

void conflict_filler_notice(struct conflict_filler *filler, const struct effects *effects);
void conflict_filler_wake(struct conflict_filler *filler);
