/* After a rewind the catalog lacks files and versions that the stores still have. The journal then
 * leaves a mark in its directory. While that is there nothing is dropped, and salvage gives what
 * the catalog has forgotten back to it. */
#pragma once

#include "replicator/repair/internal.h"

bool salvage_is_due(struct repair *repair);

/* Goes through the store, and removes the mark. After a failure, call it again later. */
int salvage_run(struct repair *repair, struct error *error);
