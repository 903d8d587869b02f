/* One page of memory that a node's mount and replicator share, through a file in the state
 * directory. It means nothing across a reboot: each process resets its own fields as it starts. */
#pragma once

#include <stdatomic.h>

#include "common/deadline.h"
#include "common/error.h"

/* A futex. Read it, check your condition, then wait with what you read: no advance is missed. */
struct eventcount {
    _Atomic uint32_t count;
    _Atomic uint32_t waiters;
};

uint32_t eventcount_read(struct eventcount *eventcount);
void eventcount_advance(struct eventcount *eventcount);

/* Returns at the first advance since `seen`, at the deadline, or for no reason. */
void eventcount_wait(struct eventcount *eventcount, uint32_t seen, struct deadline deadline);

/* The record that the replicator is applying, left for its next run in case it does not survive. */
struct crash_note {
    _Atomic uint64_t position; /* 0 between records */
    _Atomic uint64_t fingerprint;
    _Atomic int signal; /* that with which the record ended the process, or 0 */
};

/* Calls on the mount that have failed for a fault, or have stalled. Times are by clock_now(). */
struct failed_calls {
    _Atomic uint64_t count;
    _Atomic int64_t first_at, last_at; /* of the latest run, which a pause of FAILURE_PAUSE ends */
    _Atomic bool writing;
    char cause[160]; /* of the last; it names no file */
};

#define FAILURE_PAUSE (10 * SECOND)

/* `stalled` is for a call that is still waiting, and is not counted. */
void failed_calls_note(struct failed_calls *calls, bool stalled, const char *cause);

struct shared_page {
    /* Written by the replicator, which advances `changed` after each, and after each commit. */

    /* By clock_now(). It is moved on only once the mirror has reached the position named in the
     * lease. A replicator that starts sets it to the present. */
    _Atomic int64_t lease_until;
    /* The mount's records up to this sequence are published. */
    _Atomic uint64_t published;
    /* A snapshot is half loaded: do not trust a view begun or ended while this is set. */
    _Atomic bool loading;
    /* 0, or the errno with which a new change should fail: ENOSPC while this mirror's disk or the
     * head's is full, EROFS while no record can be committed for another reason. */
    _Atomic int refusal;
    struct eventcount changed;

    /* Written by the mount, which advances `outbox` after an append or a rise of `urgent`. */

    /* Somebody waits for the records up to this sequence: send them at once. Later ones may linger
     * up to 60 ms, to travel together. */
    _Atomic uint64_t urgent;
    /* By clock_now(): when the thread that answers recalls last ran. It runs at least four times a
     * second. */
    _Atomic int64_t heartbeat;
    /* Requests counted, and how many of those the replicator has been given. */
    _Atomic uint64_t requests_counted, requests_delivered;
    struct eventcount outbox;

    /* The mount's: the last sequence that it has appended. */
    _Atomic uint64_t appended;
    /* The replicator's, written before the mirror shows the sequences: see replication/audit.c.
     * The last record that was lost; and the records that were overtaken, from one to the other.
     * The mount takes that news by setting `overtaken_from` to 0. */
    _Atomic uint64_t lost;
    _Atomic uint64_t overtaken_from, overtaken_by;

    /* Set by whichever process finds the mirror damaged, with `loading`. The replicator clears both
     * once it has mended it. */
    _Atomic uint32_t damaged;
    /* Moved on by the replicator when the mirror's file may have been replaced. */
    _Atomic uint32_t generation;
    struct crash_note crash_note;
    /* The highest sequence that the replicator has sent, kept for its next run: see two_lives.h. */
    _Atomic uint64_t sent;
    struct failed_calls failed_calls; /* the mount's */
};

int shared_page_open(const char *path, struct shared_page **out, struct error *error);
void shared_page_close(struct shared_page *shared_page);
