/* One node's check of its store against the catalog, which `fsck` on any node leads a step at a
 * time. A step takes about a second, and the node keeps nothing between steps. */
#pragma once

#include "replicator/repair/internal.h"

/* Sent: never renumber. */
enum flaw_kind {
    FLAW_MISSING = 0,
    FLAW_DAMAGED = 1,
};

struct flaw {
    uint64_t inode;
    enum flaw_kind kind;
};

struct fsck_step {
    bool deep; /* read every block */
    bool mend; /* take the flawed copies off the catalog now, so that they are fetched again */
    /* All files up to `done` are checked, and the blocks of the next before `block`. */
    uint64_t done, block;
    bool finished;
    uint64_t replicas, bytes;
    GArray *flaws; /* struct flaw; a large file may be listed more than once */
};

void fsck_step_register(struct repair *repair);

/* Has the member take the next step, and adds what it found. */
int fsck_step_take(struct repair *repair, uint32_t member, struct fsck_step *step,
                   struct error *error);
