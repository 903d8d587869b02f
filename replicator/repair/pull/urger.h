/* Asking the nodes for which an fsync() waits to hurry, and hearing how they get on. On a link that
 * the file itself fills, an answer takes longer than a call of the mount; so it is kept for the
 * next one, and nobody is asked again before it has answered. Any thread may call these. */
#pragma once

#include "replicator/repair/internal.h"

struct urger *urger_new(struct repair *repair);
void urger_free(struct urger *urger);

/* It does not wait. The member may be this node. */
void urger_urge(struct urger *urger, uint64_t inode, uint32_t member);

/* A number that changes while the file is on its way to those that were urged. */
uint64_t urger_progress(struct urger *urger, uint64_t inode);
