/* A head that is resumed from a snapshot of its machine's memory goes on a second time within one
 * term, so that the histories part earlier than their terms say. The journals' digests show where,
 * if both reach back that far. This is for when they do not: it looks for signs of two lives, and
 * errs towards an early fork, which may make needless conflict files but loses nothing. */
#pragma once

#include "metadata/tables/cluster.h"
#include "metadata/tables/terms.h"

/* The history that is about to replace the mirror's. */
struct other_history {
    const struct lineage *lineage;
    struct fork fork;          /* by the terms */
    const struct member *self; /* this node, as that history knows it */
};

/* The first position that may be the mirror's alone; 0 if nothing casts doubt on the terms.
 * `led` is the id of the last term that this process was the head in. */
uint64_t two_lives_first_doubt(struct view *mirror, uint32_t self, uint64_t led,
                               const struct other_history *other);
