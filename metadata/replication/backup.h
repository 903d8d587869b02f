/* Backups of the metadata. A backup is a snapshot, and holds no file's content and no key. */
#pragma once

#include "common/node/state.h"
#include "metadata/journal/snapshot.h"

/* In the journal's directory: a backup of what the last restore replaced. */
#define BACKUP_REPLACED "before-restore"

/* Makes or replaces the private file `path`, whole or not at all. The node may be running. */
int backup_save(const struct state *node, const char *path, struct cluster *saved,
                struct error *error);

/* What a restore is about to do. */
struct restore_plan {
    struct cluster backup;
    const struct cluster *present; /* NULL unless this node's mirror is whole */
    const GArray *members;         /* struct member: those that there will be */
};

/* Has the last word before anything changes: a negative errno ends the restore. */
struct restore_check {
    int (*approve)(const struct restore_plan *plan, void *context, struct error *error);
    void *context;
};

/* Makes the backup this node's mirror, and the node the head in a term that the others will follow.
 * Hold both of the node's locks. The present mirror may be damaged in any way. If it is whole, its
 * members stay as they are, and it is kept as BACKUP_REPLACED. After a failure the mirror is
 * unchanged. `check` may be NULL. */
int backup_restore(const struct state *node, const char *path, const struct restore_check *check,
                   struct cluster *restored, bool *replaced_whole, struct error *error);
