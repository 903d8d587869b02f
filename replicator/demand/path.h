/* Offers the site's header a copy of what this node has read, for the policies that leave copies
 * along the path to a reader. The header then fetches it from within the site. */
#pragma once

#include "replicator/demand/parts.h"

struct path *path_new(struct demand *demand);
void path_free(struct path *path);

/* This node has just got the whole file for a reader. */
void path_note(struct path *path, uint64_t inode);

/* Makes the offers that are due now. One that fails is not repeated. */
void path_flush(struct path *path, struct deadline deadline);
