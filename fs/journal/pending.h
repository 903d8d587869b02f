/* The mount's side of the journal: what it has put into the outbox, and the overlay that shows the
 * deferred part of that until the mirror has it.
 *
 * A *session* is a time in which the cluster honours the mount's claims, tokens and locks. The
 * first begins at start, and another after each fence. */
#pragma once

#include "common/thread/lock.h"
#include "fs/caller.h"
#include "fs/journal/claim_policy.h"
#include "metadata/apply.h"
#include "metadata/db/layer.h"
#include "metadata/journal/outbox.h"
#include "metadata/tables/delegations.h"

/* A count of fences that no node reaches: the session is over, and the next not yet open. */
#define SESSION_VOID UINT64_MAX

struct sequence_range {
    uint64_t first, last;
};

struct pending_log {
    struct volume *volume;
    uint32_t node;
    _Atomic uint64_t session;
    _Atomic uint64_t appended; /* the last sequence given out */

    struct rwlock lock; /* over all that follows */
    struct outbox_writer *outbox;
    struct layer *overlay, *scratch;
    /* Inode -> the last record that changes it and is not in the overlay. Until that is applied,
     * the overlay must not be built on what the mirror says of the inode. */
    GHashTable *in_flight;
    struct claim_policy *claims;
    uint64_t newest_claim;     /* the record of the last claim to be used, */
    int64_t newest_claim_seen; /* and when that was first known to be published */

    uint64_t applied, fences; /* as last seen */
    uint64_t gate;            /* the record that opens the session */
    uint64_t range_record;    /* an unanswered request for inode numbers, or 0 */
    uint64_t next_inode, inodes_left;

    GArray *owed_unlocks; /* struct record: this session's, that could not be appended yet */
    struct {
        uint64_t lost;                  /* the shared page's, as last seen */
        GArray *ranges;                 /* struct sequence_range */
        struct sequence_range unissued; /* overtaken, and not yet appended anew; or from 0 */
    } skipped;
};

/* Puts what an earlier mount left unsent into the overlay, and opens a session. */
int pending_open(struct volume *volume, struct pending_log **out, struct error *error);

/* Gives up every right, and waits a moment for the head to hear of it. */
void pending_close(struct pending_log *pending);

/* The state as this node sees it. Holding one, take no other lock and never wait. */
struct pending_txn {
    struct view view;
    struct pending_log *pending;
    bool exclusive;
};

#define auto_txn __attribute__((cleanup(txn_end)))
struct pending_txn txn_begin(struct pending_log *pending);
/* One that may append. Its view has an empty scratch layer. */
struct pending_txn txn_begin_exclusive(struct pending_log *pending);
void txn_end(struct pending_txn *txn);

/* `found` if the view is sound; else the failure that made it look empty. */
int txn_status(const struct pending_txn *txn, int found);

bool pending_has_lease(const struct pending_log *pending);

/* Has the records up to `sequence` sent at once. */
void pending_hurry(struct pending_log *pending, uint64_t sequence);

/* These need an exclusive transaction, and give the record its envelope. */

/* Runs the record on the scratch layer, emptied first. */
int pending_try(struct pending_txn *txn, struct record *record, struct dry_run *dry_run);
/* Appends the record just tried as deferred, and keeps its result in the overlay. */
int pending_defer(struct pending_txn *txn, struct record *record, struct error *error);
/* Appends a record, to be sent at once. `dry_run` is NULL if it changes no inode. */
int pending_send(struct pending_txn *txn, struct record *record, const struct dry_run *dry_run,
                 struct error *error);
/* Appends an earlier record as deferred, with its own time, and shows it in the overlay if it fits.
 */
int pending_append_again(struct pending_txn *txn, struct record *record, struct error *error);
/* Defers an unlock, now or as soon as that can be done: its process may be gone, and never ask
 * again. The record's sequence stays 0 if it is owed, or needless. */
int pending_unlock(struct pending_txn *txn, struct record *record, struct error *error);
/* Defers the unlocks that are owed. No lock may be taken before them. */
int pending_pay_unlocks(struct pending_txn *txn, struct error *error);
/* The unapplied record that the dry run's result does not take into account, or 0. */
uint64_t pending_obstacle(struct pending_txn *txn, const struct dry_run *dry_run);

/* These need no transaction, and may be called only without one. */

/* Like pending_send(), for a record that changes no inode. */
int pending_post(struct pending_log *pending, struct record *record, struct error *error);

/* Drops what the mirror has caught up with, and notices a fence. */
void pending_refresh(struct pending_log *pending);

/* Whether `session` has ended, though the next may not have been opened yet. */
bool pending_is_fenced_since(struct pending_log *pending, uint64_t session);

/* How far the mirror is in the journal. */
uint64_t pending_position(struct pending_log *pending);

/* The position of the last change of this node after `position` that could not be made as it was
 * accepted, or 0. With an `inode`, only changes to that count, and so does the loss of a version.
 */
uint64_t pending_last_conflict(struct pending_log *pending, uint64_t position, uint64_t inode);

/* Yields a number that has never been used in the cluster. */
int pending_allocate(struct caller *caller, uint64_t *number);
