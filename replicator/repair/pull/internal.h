/* The puller's insides, shared by puller.c, which decides what is next for a file, pull.c, which
 * fetches it, and syncer.c, which syncs and reports it. */
#pragma once

#include "common/thread/lock.h"
#include "replicator/repair/pull/puller.h"

/* A file has one only while something is to be done for it. Each version goes from `tried` through
 * `whole` to `reported`, and the next is pulled meanwhile, so the link does not wait for the disk.
 * A version with the number 0 is none. */
struct task {
    uint64_t inode; /* first, as it is the key */

    struct version tried;
    bool pulling;
    unsigned failures; /* in a row */
    int status;        /* of the last of them */
    int64_t failing_since, retry_at;

    struct version whole; /* in the store, and perhaps not on the disk */
    bool syncing;

    struct version reported; /* the record is on its way */
    int64_t report_lost_at;

    unsigned pauses_refused;
    int64_t yield_until; /* no sync begins before then, so that the replica GC gets a turn */
};

/* Each is a worker, so that an fsync() does not wait while a whole tree is synced. */
enum syncer_kind {
    SYNCER_BULK,
    SYNCER_URGENT,
    SYNCER_KINDS,
};

struct syncer {
    struct puller *puller;
    struct inode_queue *queue; /* its worker's */
};

struct puller {
    struct repair *repair;
    struct worker *worker;
    struct inode_queue *queue; /* the worker's */
    /* Files that wait for a place among the pulls, "due" by how many copies there are. */
    struct inode_queue *waiting;
    struct deadline next_tidy;
    struct syncer syncers[SYNCER_KINDS];
    _Atomic bool scan_wanted;

    struct mutex mutex; /* which the functions named task_ want held */
    GCond pull_ended;
    GHashTable *tasks;
    GHashTable *paused;
    GHashTable *unverified; /* written or fetched before the last start, and perhaps never synced */
    GHashTable *urged;      /* struct urge */
    unsigned pulls;
    uint64_t pull_bytes;
};

struct task *task_of(struct puller *puller, uint64_t inode);
void task_fail(struct puller *puller, struct task *task, int status);
bool task_is_urged(struct puller *puller, uint64_t inode);

/* Has the task's whole version synced and reported, if it has one and the time is right. */
void task_sync(struct puller *puller, struct task *task);

/* Starts a pull of the current version, or queues it unless `admitted`. */
void pull_begin(struct puller *puller, const struct file_state *state, bool admitted);

/* Makes a pull that is under way as urgent as an fsync(). */
void pull_hasten(struct puller *puller, uint64_t inode, const struct version *version);

/* Whether the first of those that wait may start. */
bool pull_has_place(struct puller *puller);

void syncer_init(struct syncer *syncer, struct puller *puller, enum worker_id id);
