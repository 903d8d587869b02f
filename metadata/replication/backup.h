/* Backups of the metadata. A backup is a snapshot, and holds no file's content and no key. */
#pragma once

#include "common/node/state.h"
#include "metadata/journal/snapshot.h"

/* In the journal's directory: a backup of what the last restore replaced. */
#define BACKUP_REPLACED "before-restore"

/* Makes or replaces the private file `path`, whole or not at all. The node may be running. */
int backup_save(const struct state *node, const char *path, struct cluster *saved,
                struct error *error);

/* Makes the backup this node's mirror, and the node the head in a term that the others will follow.
 * Hold both of the node's locks, and have no other thread: the present mirror may be damaged in any
 * way, so a child process tries it first. If it is whole, its members stay as they are, and it is
 * kept as BACKUP_REPLACED. After a failure the mirror is unchanged. */
int backup_restore(const struct state *node, const char *path, struct cluster *restored,
                   bool *replaced_whole, struct error *error);
