/* The mount's side of the journal: what it has put into the outbox, and the overlay that shows the
 * deferred part of that until the mirror has it.
 *
 * A *session* is a time in which the cluster honours the mount's claims, tokens and locks. The
 * first begins at start, and another after each fence. */
#pragma once

#include "fs/caller.h"
#include "fs/claims.h"
#include "metadata/apply.h"
#include "metadata/layer.h"
#include "metadata/outbox.h"
#include "metadata/rights.h"

struct ledger {
    struct volume *volume;
    uint32_t node;
    _Atomic uint64_t session;
    _Atomic uint64_t appended; /* the last sequence given out */

    GRWLock lock; /* over all that follows */
    struct outbox_writer *outbox;
    struct layer *overlay, *scratch;
    /* Inode -> the last record that changes it and is not in the overlay. Until that is applied,
     * the overlay must not be built on what the mirror says of the inode. */
    GHashTable *in_flight;
    struct claims *claims;
    uint64_t newest_claim;     /* the record of the last claim to be used, */
    int64_t newest_claim_seen; /* and when that was first known to be published */

    uint64_t applied, fences; /* as last seen */
    uint64_t gate;            /* the record that opens the session */
    uint64_t range_record;    /* an unanswered request for inode numbers, or 0 */
    uint64_t next_inode, inodes_left;
};

/* Puts what an earlier mount left unsent into the overlay, and opens a session. */
int ledger_open(struct volume *volume, struct ledger **out, struct error *error);

/* Gives up every right, and waits a moment for the head to hear of it. */
void ledger_close(struct ledger *ledger);

/* The state as this node sees it. Holding one, take no other lock and never wait. */
struct sight {
    struct view view;
    struct ledger *ledger;
    bool exclusive;
};

#define auto_sight __attribute__((cleanup(sight_end)))
struct sight sight_begin(struct ledger *ledger);
/* One that may append. Its view has an empty scratch layer. */
struct sight sight_begin_exclusive(struct ledger *ledger);
void sight_end(struct sight *sight);

/* `found` if the view is sound; else the failure that made it look empty. */
int sight_status(const struct sight *sight, int found);

bool ledger_has_lease(const struct ledger *ledger);

/* Has the records up to `sequence` sent at once. */
void ledger_hurry(struct ledger *ledger, uint64_t sequence);

/* These need an exclusive sight, and give the record its envelope. */

/* Runs the record on the scratch layer, emptied first. */
int ledger_try(struct sight *sight, struct record *record, struct trial *trial);
/* Appends the record just tried as deferred, and keeps its result in the overlay. */
int ledger_defer(struct sight *sight, struct record *record, struct error *error);
/* Appends a record, to be sent at once. `trial` is NULL if it changes no inode. */
int ledger_send(struct sight *sight, struct record *record, const struct trial *trial,
                struct error *error);
/* The unapplied record that the trial's result does not take into account, or 0. */
uint64_t ledger_obstacle(struct sight *sight, const struct trial *trial);

/* These need no sight, and may be called only without one. */

/* Like ledger_send(), for a record that changes no inode. */
int ledger_post(struct ledger *ledger, struct record *record, struct error *error);

/* Drops what the mirror has caught up with, and notices a fence. */
void ledger_refresh(struct ledger *ledger);

/* Whether `session` has ended, though the next may not have been opened yet. */
bool ledger_is_fenced_since(struct ledger *ledger, uint64_t session);

/* How far the mirror is in the journal. */
uint64_t ledger_position(struct ledger *ledger);

/* The position of the last change of this node after `position` that could not be made as it was
 * accepted, or 0. With an `inode`, only changes to that count, and so does the loss of a version.
 */
uint64_t ledger_last_conflict(struct ledger *ledger, uint64_t position, uint64_t inode);

/* Yields a number that has never been used in the cluster. */
int ledger_allocate(struct caller *caller, uint64_t *number);
