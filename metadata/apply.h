/* The state machine. It reads no clock and does no I/O but through the view, so the same records
 * give the same state on every node. Changing what a record does needs a new format level. */
#pragma once

#include "metadata/record.h"
#include "metadata/tables/catalog.h"

/* A mount's record that has moved its stream on: it was neither a repeat nor held back. */
struct counted_record {
    uint32_t node;
    enum record_type type;
    uint64_t sequence;
    struct timespec time;
};

/* What records have changed, for those who must act on it. Items may repeat. */
struct effects {
    GArray *files;   /* uint64_t: a new version, place, name or report in the catalog */
    GArray *written; /* uint64_t: those of them that have a new version */
    GArray *freed;   /* uint64_t: files that are gone */
    GArray *moved;   /* uint64_t: directories that have a new parent, and so maybe new rules */
    GArray *conflict_copies; /* struct conflict_copy */
    GArray *counted;         /* struct counted_record */
    uint32_t notes;          /* a bit for each enum note_space that changed */
    bool members, settings, orphans, level;
    bool reloaded; /* a snapshot has replaced the state: anything may have changed */
};

void effects_init(struct effects *effects);
void effects_clear(struct effects *effects);

/* Applies the journal's next record to a writable view, and advances cluster.position by one
 * whatever the outcome. Returns 0, or the negative errno with which the record failed, having
 * changed nothing that it asked to (-EALREADY for a repeat). A failure of LMDB itself is in
 * view->status.
 *
 * A deferred record that meets another node's claim comes from a node that was fenced. The claimant
 * has changes of its own on the way, which must go first. So that record and all that follow it are
 * held back: each fails with -EAGAIN and does not count as applied, until its author repeats an
 * applied record and goes on from there. */
int record_apply(struct view *view, const struct record *record, struct effects *effects);

#define DRY_RUN_LIMIT 6

/* What a record would depend on. */
struct dry_run {
    bool covered;               /* the rights of its author cover all of it: it may be deferred */
    bool uncoverable;           /* no claim could: it must take the plain path */
    uint64_t unclaimed;         /* a directory whose claim would help to cover it, or 0 */
    uint64_t foreign_directory; /* a directory that it needs and another node has claimed, or 0 */
    unsigned count;
    uint64_t inodes[DRY_RUN_LIMIT]; /* those that it looked at */
    uint64_t claims[DRY_RUN_LIMIT]; /* for each, its author's claim that covers it, or 0 */
};

/* Runs a record on a view with a scratch layer, leaving out what only the journal can know: the
 * position, the sequence and the catalog. Returns as record_apply() does. */
int record_try(struct view *view, const struct record *record, struct dry_run *dry_run);
