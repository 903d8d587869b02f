/* Carries out placements at the head, many to a commit. For one thread. */
#pragma once

#include "replicator/repair/parts.h"
#include "replicator/repair/placement.h"

/* A file that must be looked at again goes into `again`. */
struct placer *placer_new(struct repair *repair, struct agenda *again);
void placer_free(struct placer *placer);

void placer_add(struct placer *placer, const struct holding *holding,
                const struct placement *placement);

/* Returns once the mirror has the steps, so that none is taken twice. Call it with no view open. */
void placer_flush(struct placer *placer);
