/* Tells the catalog of this node's ordinary copies, in batches that nobody waits for. A report is
 * made from the store as it is then, so the order in which files are noted does not matter. */
#pragma once

#include "replicator/demand/parts.h"

struct hints *hints_new(struct demand *demand);
void hints_free(struct hints *hints);

/* The file's replica may have come, grown or gone. */
void hints_note(struct hints *hints, uint64_t inode);

/* Reports all that has been noted, and waits until the mirror has it. */
int hints_flush(struct hints *hints, struct deadline deadline, struct error *error);
