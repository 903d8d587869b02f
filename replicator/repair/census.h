/* Knows, on every node, which files are not as they should be. At the head it also names
 * primaries to put that right. It follows the journal's effects, and looks at every file only at
 * the start and when members or settings change. */
#pragma once

#include "replicator/repair/parts.h"

enum ailment {
    AILMENT_BELOW,       /* below its floor */
    AILMENT_UNPLACED,    /* primaries are to be named or demoted, or are behind */
    AILMENT_STUCK,       /* too few nodes are up and have room */
    AILMENT_UNPINNED,    /* no node can serve one of its pins */
    AILMENT_CRAMPED,     /* at its floor, but better nodes have no room */
    AILMENT_UNREACHABLE, /* all that hold it are down */
    AILMENT_LOST,
    AILMENT_AWAITED, /* this node is to hold it, and does not yet */
    AILMENT_COUNT,
};

struct census *census_new(struct repair *repair);
void census_start(struct census *census);
void census_stop(struct census *census);
void census_free(struct census *census);

void census_notice(struct census *census, const struct effects *effects);
void census_rescan(struct census *census);

/* An fsync() waits for the file to be placed. */
void census_hasten(struct census *census, uint64_t inode);

/* Waits until it has taken in the journal up to `position`. False if the deadline came first. */
bool census_wait(struct census *census, uint64_t position, struct deadline deadline);

void census_count(struct census *census, uint64_t counts[AILMENT_COUNT]);

/* The files, as uint64_t, that have any of these ailments, given as a bit for each. */
GArray *census_list(struct census *census, unsigned ailments);
