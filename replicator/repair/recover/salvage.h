/* Gives the catalog what the store has and no mirror can tell of. A replica's stamp says which
 * version it holds, and whether the cluster's history has that. Replicas from before format level 2
 * have no stamp, and their newest whole version is taken.
 *
 * Nothing is overwritten that may exist nowhere else: in doubt, a conflict file is made. A file
 * that is not known at all goes to lost+found, by its number. */
#pragma once

#include "metadata/journal/set_aside.h"
#include "replicator/repair/internal.h"

/* Goes through the whole store. After a failure, call it again later. */
int salvage_store(struct repair *repair, enum rewind rewind, struct error *error);

/* One replica, if its stamp is of another history. Returns whether it was. */
bool salvage_if_foreign(struct repair *repair, uint64_t inode);

/* Names a replica of an unknown file in lost+found. Returns -ENOENT if no version of it is whole.
 */
int salvage_unknown(struct repair *repair, uint64_t inode, struct error *error);

/* Makes a conflict file of a version that the store has whole, unless one has that content. Returns
 * -EAGAIN if another node's claim was in the way. */
int salvage_version(struct repair *repair, uint64_t inode, const struct version *version,
                    struct error *error);

/* Once what it told of has been dealt with: replaces a stamp of another history, or removes it. */
void salvage_restamp(struct repair *repair, uint64_t inode);
