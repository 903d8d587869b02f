/* Tells the catalog of this node's ordinary copies, in batches that nobody waits for. A report is
 * made from the store as it is then, so the order in which files are noted does not matter. */
#pragma once

#include "replicator/demand/internal.h"

struct copy_reports *copy_reports_new(struct demand *demand);
void copy_reports_free(struct copy_reports *copy_reports);

/* The file's replica may have come, grown or gone. */
void copy_reports_note(struct copy_reports *copy_reports, uint64_t inode);

/* Reports all that has been noted, and waits until the mirror has it. */
int copy_reports_flush(struct copy_reports *copy_reports, struct deadline deadline,
                       struct error *error);
