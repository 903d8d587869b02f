/* Knows, on every node, which files are not as they should be. At the head it also names
 * primaries to put that right. It follows the journal's effects, and looks at every file only at
 * the start and when members or settings change. */
#pragma once

#include "replicator/repair/internal.h"

enum condition {
    CONDITION_BELOW,       /* below its floor */
    CONDITION_UNPLACED,    /* primaries are to be named or demoted, or are behind */
    CONDITION_STUCK,       /* too few nodes are up and have room */
    CONDITION_UNPINNED,    /* no node can serve one of its pins */
    CONDITION_MISPLACED,   /* at its floor, but better nodes have no room */
    CONDITION_UNREACHABLE, /* all that hold it are down */
    CONDITION_LOST,
    CONDITION_AWAITED,  /* this node is to hold it, and does not yet */
    CONDITION_DRAINING, /* a node that is draining is still one of its primaries */
    CONDITION_COUNT,
};

struct monitor *monitor_new(struct repair *repair);
void monitor_free(struct monitor *monitor);

void monitor_notice(struct monitor *monitor, const struct effects *effects);
void monitor_rescan(struct monitor *monitor);

/* An fsync() waits for the file to be placed. */
void monitor_hasten(struct monitor *monitor, uint64_t inode);

/* Waits until it has taken in the journal up to `position`. False if the deadline came first. */
bool monitor_wait(struct monitor *monitor, uint64_t position, struct deadline deadline);

void monitor_count(struct monitor *monitor, uint64_t counts[CONDITION_COUNT]);

/* The files, as uint64_t, that have any of these conditions, given as a bit for each. */
GArray *monitor_list(struct monitor *monitor, unsigned conditions);
