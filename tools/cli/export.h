/* Copies the files of a stopped node out of its state directory, by name. It needs no other node,
 * and includes the changes that the node had not yet sent. */
#pragma once

#include "common/node/state.h"

enum export_outcome {
    EXPORT_WHOLE,
    EXPORT_OLDER,     /* the node has an earlier version, which was written instead */
    EXPORT_ELSEWHERE, /* the node was never meant to hold it; nothing was written */
    EXPORT_DAMAGED,   /* what is left, if anything, is in NAME.damaged, with holes */
    EXPORT_OUTCOMES,
};

/* Told of each regular file, by its path from the cluster's root. */
typedef void export_observer(const char *path, enum export_outcome outcome, uint64_t size,
                             void *context);

/* `target` must be empty or missing. Returns -EBUSY if the node runs. `losses` gets a line for
 * each unsent change that is damaged, and left out. */
int export_node(const struct state *state, const char *target, export_observer *observe,
                void *context, GString *losses, struct error *error);
