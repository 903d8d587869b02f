/* Machines that are resumed from snapshots of their memory go on a second time within one term, so
 * that the histories part earlier than their terms say. The journals' digests show where, if both
 * reach back that far. This is for when they do not.
 *
 * A record is published only once every member that is up has it. So one life can have synced what
 * the other lacks only while it counted a member of the other as down, and each fence notes how far
 * that member had come. Where such an absence covers the fork and the node cannot show that it has
 * had one life, it goes back to the start of the absence. That may make needless conflict files,
 * but loses nothing. */
#pragma once

#include "metadata/tables/cluster.h"
#include "metadata/tables/terms.h"

/* What a node knows of itself, beyond its mirror. */
struct own_life {
    uint32_t self;
    uint64_t led;  /* the id of the last term that this process was the head in */
    uint64_t sent; /* the highest sequence that its replicator has sent */
};

/* The history that is about to replace the mirror's. */
struct other_history {
    const struct lineage *lineage;
    struct fork fork;      /* by the terms */
    const GArray *members; /* struct member, in order of id */
};

/* The first position that may be the mirror's alone; 0 if nothing casts doubt on the terms. */
uint64_t two_lives_first_doubt(struct view *mirror, const struct own_life *life,
                               const struct other_history *other);
