/* How repair is put together. Private to this folder.
 *
 *   the journal's effects --+--> puller    pulls this node's copies
 *                           |      +--> syncers: sync and report them
 *                           |      +--> reverter: revert a version that nobody can complete
 *                           +--> replica GC   settles and removes replicas, past the drop guard
 *                           +--> conflict copies     makes late versions whole, as files of their
 * own
 *                           +--> monitor    knows the files below their floor; at the head, places
 *                           |      +--> demoter: lets a primary go once the others confirm
 *                           +--> orphan GC    at the head, frees orphans
 *                  timers --+--> health reporter     tells the cluster of this store's room and
 * health
 *                           +--> scrub     checks that the store has what the catalog says
 *
 * Each has a thread. The decisions are in file_state.h, placement.h and local_action.h. */
#pragma once

#include "common/log.h"
#include "common/store/replica.h"
#include "common/thread/inode_queue.h"
#include "common/thread/lock.h"
#include "metadata/replication/journal.h"
#include "replicator/repair/decide/file_state.h"
#include "replicator/repair/repair.h"
#include "replicator/transfer/fetcher.h"

/* Each kind has its own threads, so that a silent peer holds up no disk. */
enum job_kind {
    JOB_DISK,
    JOB_NETWORK,
    JOB_KINDS,
};

struct repair {
    struct node *node;
    uint32_t self;
    /* The parts have been told of every record up to here. */
    _Atomic uint64_t position;
    _Atomic uint64_t evictable;

    char *rewind_mark; /* see salvage.h */

    struct rwlock evicting; /* read-locked from the decision to drop a copy until it is gone */

    struct mutex mutex; /* for the cluster view */
    struct cluster_view *cluster;
    GThreadPool *jobs[JOB_KINDS];

    struct drop_guard *guard;
    struct puller *puller;
    struct reverter *reverter;
    struct replica_gc *replica_gc;
    struct conflict_filler *filler;
    struct monitor *monitor;
    struct demoter *demoter;
    struct orphan_gc *orphan_gc;
    struct health_reporter *health_reporter;
    struct scrub *scrub;
};

/* Reads the cluster view again, and tells the parts if it matters. */
void repair_refresh_cluster_view(struct repair *repair);

/* file_state_read() in a view of its own. */
bool repair_read(struct repair *repair, uint64_t inode, struct file_state *state);

/* Runs something slow on another thread. It always runs, even once the node is stopping. */
void repair_job(struct repair *repair, enum job_kind kind, GDestroyNotify run, void *context);

/* Waits a moment, or until the mirror has changed since eventcount_read() gave `seen`. */
void repair_await_change(struct repair *repair, uint32_t seen, struct deadline deadline);

/* Waits until the mirror has reached `position`. False if the deadline came first. */
bool repair_await_position(struct repair *repair, uint64_t position, struct deadline deadline);

/* Waits for the evictions that were decided on before the call. */
void repair_await_evictions(struct repair *repair);

/* Each adds its control handlers and routes. */
void fsync_register(struct repair *repair);
void sync_register(struct repair *repair);
void replicas_register(struct repair *repair);
void repair_status_register(struct repair *repair);
void drain_register(struct repair *repair);
void conflicts_register(struct repair *repair);
void fsck_register(struct repair *repair);
