/* For a verb that waits for copies while none is finished: has the head look at those files again,
 * and their nodes try again now what they have put off after failing. */
#pragma once

#include "replicator/repair/inode_list.h"
#include "replicator/repair/internal.h"

void retry_now_register(struct repair *repair);

/* Takes up to INODES_LIMIT, and returns at once. */
void retry_now(struct repair *repair, const GArray *inodes);
