/* How repair is put together. Each name is a worker (replicator/workers.def).
 *
 *   commits --+--> monitor              names primaries, at the head
 *             |      +--> demoter       lets one go once the others confirm their copies
 *             +--> puller               pulls what this node must hold
 *             |      +--> syncers       sync it, and report it
 *             |      +--> reverter      gives up a version that nobody can complete
 *             +--> replica GC           drops blocks, if the drop guard allows
 *             +--> conflict filler      makes conflict copies whole
 *             +--> abandoned saver      makes conflict copies of what a revert gave up
 *             +--> orphan GC            frees orphans, at the head
 *   timers ---+--> health reporter
 *             +--> rebalancer           hands primaries to a node that joined later
 *             +--> scrub
 *
 * The decisions are in decide/, and do no I/O but to read the mirror. */
#pragma once

#include "common/log.h"
#include "common/store/replica.h"
#include "common/thread/lock.h"
#include "metadata/replication/journal.h"
#include "replicator/repair/decide/file_state.h"
#include "replicator/repair/repair.h"
#include "replicator/transfer/fetcher.h"
#include "replicator/workers.h"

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
    consumer_finder *find_consumer;

    struct rwlock evicting; /* read-locked from the decision to drop a copy until it is gone */

    struct mutex mutex;
    struct cluster_view *followed; /* the last that the workers were told of; under the mutex */

    GThreadPool *jobs[JOB_KINDS];

    struct drop_guard *guard;
    struct puller *puller;
    struct urger *urger;
    struct reverter *reverter;
    struct worker *abandoned_saver;
    struct recovery *recovery;
    struct replica_gc *replica_gc;
    struct conflict_filler *filler;
    struct monitor *monitor;
    struct demoter *demoter;
    struct rebalancer *rebalancer;
    struct orphan_gc *orphan_gc;
    struct health_reporter *health_reporter;
    struct scrub *scrub;
};

/* Tells the workers if the cluster view has changed in a way that matters. */
void repair_follow_cluster(struct repair *repair);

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

/* Adds the handler of the mount's fsync(). */
void fsync_register(struct repair *repair);
