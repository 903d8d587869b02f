/* The keeper's insides, shared by keeper.c, which decides what is next for a file, pull.c, which
 * fetches it, and vouch.c, which syncs and reports it. */
#pragma once

#include "replicator/repair/keeper.h"

enum phase {
    PHASE_IDLE,     /* waiting for its turn, or for `retry_at` */
    PHASE_PULLING,  /* the fetcher has it */
    PHASE_ARRIVED,  /* `version` is whole in the store */
    PHASE_VOUCHING, /* it is being synced */
    PHASE_REPORTED, /* the record is on its way; it is sent again at `retry_at` */
};

/* A file has one only while something is to be done for it. */
struct task {
    uint64_t inode; /* first, as it is the key */
    enum phase phase;
    struct version version;
    int64_t retry_at;
    unsigned failures; /* in a row */
    int status;        /* of the last of them */
};

struct keeper {
    struct repair *repair;
    GThread *thread;
    struct agenda *agenda;
    struct agenda *waiting; /* for a place among the pulls; "due" by how many copies there are */
    _Atomic bool scan_wanted;

    GMutex mutex;
    GCond pull_ended;
    GHashTable *tasks;
    GHashTable *paused;
    GHashTable *unverified; /* written or fetched before the last start, and perhaps never synced */
    GHashTable *urged;      /* struct urge */
    unsigned pulls;
};

/* These two want the mutex held. */
struct task *task_of(struct keeper *keeper, uint64_t inode);
void task_fail(struct keeper *keeper, struct task *task, int status);

bool keeper_is_urged(struct keeper *keeper, uint64_t inode);

/* Starts a pull of the current version, or queues it unless `admitted`. */
void pull_begin(struct keeper *keeper, const struct holding *holding, bool admitted);

/* How many more pulls may run. */
unsigned pull_places(struct keeper *keeper);

/* Cancels them all, and waits until the fetcher has let go. */
void pull_end_all(struct keeper *keeper);

struct voucher {
    uint64_t inode;
    struct version version;
};

/* Syncs and reports the versions, whose tasks are in PHASE_VOUCHING: an array of struct voucher. */
void vouch_for(struct keeper *keeper, const GArray *vouchers);
