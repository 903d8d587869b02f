/* How repair is put together. Private to this folder.
 *
 *   the journal's effects --+--> keeper    pulls this node's copies
 *                           |      +--> clerks: sync and report them
 *                           |      +--> inquests: revert a version that nobody can complete
 *                           +--> sweeper   settles and removes replicas, past the guard
 *                           +--> forks     makes late versions whole, as files of their own
 *                           +--> census    knows the files below their floor; at the head, places
 *                           |      +--> demoter: lets a primary go once the others confirm
 *                           +--> reaper    at the head, frees orphans
 *                  timers --+--> pulse     tells the cluster of this store's room and health
 *                           +--> scrub     checks that the store has what the catalog says
 *
 * Each has a thread. The decisions are in holding.h, placement.h and duty.h. */
#pragma once

#include "common/lock.h"
#include "common/log.h"
#include "metadata/journal/journal.h"
#include "replicator/repair/agenda.h"
#include "replicator/repair/holding.h"
#include "replicator/repair/repair.h"
#include "replicator/store/replica.h"
#include "replicator/transfer/fetcher.h"

/* Each kind has its own threads, so that a silent peer holds up no disk. */
enum errand_kind {
    ERRAND_DISK,
    ERRAND_NETWORK,
    ERRAND_KINDS,
};

struct repair {
    struct node *node;
    uint32_t self;
    /* The parts have been told of every record up to here. */
    _Atomic uint64_t position;
    _Atomic uint64_t evictable;

    char *rewind_mark; /* see salvage.h */

    GRWLock evicting; /* read-locked from the decision to drop a copy until it is gone */

    GMutex mutex; /* for the roster */
    struct roster *roster;
    GThreadPool *errands[ERRAND_KINDS];

    struct guard *guard;
    struct keeper *keeper;
    struct inquests *inquests;
    struct sweeper *sweeper;
    struct forks *forks;
    struct census *census;
    struct demoter *demoter;
    struct reaper *reaper;
    struct pulse *pulse;
    struct scrub *scrub;
};

/* Reads the roster again, and tells the parts if it matters. */
void repair_refresh_roster(struct repair *repair);

/* holding_read() in a view of its own. */
bool repair_read(struct repair *repair, uint64_t inode, struct holding *holding);

/* Runs something slow on another thread. It always runs, even once the node is stopping. */
void repair_errand(struct repair *repair, enum errand_kind kind, GDestroyNotify run, void *context);

/* Waits a moment, or until the mirror has changed since bell_read() gave `seen`. */
void repair_await_change(struct repair *repair, uint32_t seen, struct deadline deadline);

/* Waits until the mirror has reached `position`. False if the deadline came first. */
bool repair_await_position(struct repair *repair, uint64_t position, struct deadline deadline);

/* Waits for the evictions that were decided on before the call. */
void repair_await_evictions(struct repair *repair);

/* Each adds its control handlers and routes. */
void secure_register(struct repair *repair);
void sync_register(struct repair *repair);
void replicas_register(struct repair *repair);
void summary_register(struct repair *repair);
void retire_register(struct repair *repair);
void conflicts_register(struct repair *repair);
void fsck_register(struct repair *repair);
