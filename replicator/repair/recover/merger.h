/* Replays a merge plan (metadata/journal/merge_plan.h) into the cluster's history, adding what the
 * store has of each file. It may be repeated, and other nodes may be replaying the same. */
#pragma once

#include "replicator/repair/internal.h"

/* Returns -EBADMSG if it is no plan, or -EOPNOTSUPP if the format level is too low. After any other
 * failure, try again. */
int merger_run(struct repair *repair, struct slice plan, struct error *error);
