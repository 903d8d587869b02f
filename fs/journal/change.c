#include "fs/journal/change.h"

#include "fs/journal/await.h"
#include "fs/journal/delegation.h"
#include "fs/kernel/dentries.h"

/* A rename may need a claim on two directories and on what it moves. If they still do not cover
 * it, other nodes are taking them back, and the plain path is the faster. */
#define CLAIM_ATTEMPTS 3

/* What is left to do after one look at the state. */
struct outcome {
    enum {
        MADE,
        SENT,
        AWAIT_APPLIED,
        AWAIT_PUBLISHED,
        RECALL,
        CLAIM
    } kind;
    uint64_t argument; /* a sequence, or a directory */
    /* It takes away a name that another node's kernel may trust. If it is MADE, no node has called
     * that name steady since `unsteady_since`. */
    bool unsettles;
    int64_t unsteady_since;
};

static void expect_present_state(struct view *view, struct place *place)
{
    struct entry entry;
    struct inode inode;
    bool taken = entry_get(view, place->directory, place->name, &entry) &&
                 inode_get(view, entry.inode, &inode);
    place->inode = taken ? inode.number : 0;
    place->content = taken ? content_mark(&inode.version) : 0;
}

static void fill_expectations(struct view *view, struct record *record)
{
    if (record->type == RECORD_REMOVE)
        expect_present_state(view, &record->remove.place);
    if (record->type == RECORD_RENAME) {
        expect_present_state(view, &record->rename.from);
        expect_present_state(view, &record->rename.to);
    }
}

static bool holds_directory(struct view *view, const struct place *place)
{
    struct inode inode;
    return place->inode && inode_get(view, place->inode, &inode) && S_ISDIR(inode.mode);
}

static bool unsettles_others(struct view *view, const struct record *record)
{
    bool takes_name =
        record->type == RECORD_REMOVE
            ? record->remove.directory
            : record->type == RECORD_RENAME && (holds_directory(view, &record->rename.from) ||
                                                holds_directory(view, &record->rename.to));
    return takes_name && member_count_up(view) > 1;
}

static int send_plainly(struct pending_txn *txn, struct record *record,
                        const struct dry_run *dry_run, struct outcome *outcome, struct error *error)
{
    /* It may take a file that is being written out from under its claim. */
    for (unsigned i = 0; i < dry_run->count; i++) {
        int status = delegation_keep_file(txn, dry_run->inodes[i], error);
        if (status < 0)
            return status;
    }
    int status = pending_send(txn, record, dry_run, error);
    outcome->kind = SENT;
    outcome->argument = record->sequence;
    return status;
}

static int defer_covered(struct pending_txn *txn, struct record *record, struct error *error)
{
    /* Tried again, since a deferred record does not do quite the same: it passes its claim on. */
    struct dry_run dry_run;
    record->deferred = true;
    int status = pending_try(txn, record, &dry_run);
    return status < 0 ? status : pending_defer(txn, record, error);
}

static int attempt(struct caller *caller, struct record *record, bool may_claim,
                   struct outcome *outcome)
{
    auto_txn struct pending_txn txn = txn_begin_exclusive(caller->volume->pending);
    struct dry_run dry_run;
    fill_expectations(&txn.view, record);
    outcome->unsettles = unsettles_others(&txn.view, record);
    int status = pending_try(&txn, record, &dry_run);
    if (dry_run.foreign_directory) {
        *outcome = (struct outcome){.kind = RECALL, .argument = dry_run.foreign_directory};
        return 0;
    }
    /* With a lease and no claim in the way, the mirror is as good a judge as the head. */
    if (status < 0)
        return status;

    uint64_t needed = dry_run.covered ? delegation_use_claims(&txn, &dry_run) : SEQUENCE_NEVER;
    outcome->unsteady_since = txn.pending->newest_claim_seen;
    if (needed == SEQUENCE_NEVER && (dry_run.covered || dry_run.uncoverable || !may_claim))
        return send_plainly(&txn, record, &dry_run, outcome, &caller->error);
    if (needed == SEQUENCE_NEVER)
        *outcome = (struct outcome){.kind = CLAIM, .argument = dry_run.unclaimed};
    else if (needed)
        *outcome = (struct outcome){.kind = AWAIT_PUBLISHED, .argument = needed};
    else if ((needed = pending_obstacle(&txn, &dry_run)))
        *outcome = (struct outcome){.kind = AWAIT_APPLIED, .argument = needed};
    else
        return defer_covered(&txn, record, &caller->error);
    return 0;
}

static void outwait_kernels(const struct outcome *outcome, int64_t unsteady_since)
{
    int64_t left = unsteady_since + DENTRY_QUIET - clock_now();
    if (outcome->unsettles && left > 0)
        g_usleep(left / 1000 + 1);
}

static int finish_plainly(struct caller *caller, const struct outcome *outcome)
{
    int status =
        await_result(caller, outcome->argument) ?: await_published(caller, outcome->argument);
    if (status == 0)
        outwait_kernels(outcome, clock_now());
    return status;
}

int change_make(struct caller *caller, struct record *record)
{
    for (int claims_left = CLAIM_ATTEMPTS;;) {
        struct outcome outcome = {.kind = MADE};
        int status = await_writable(caller) ?: attempt(caller, record, claims_left > 0, &outcome);
        if (status < 0)
            return status;
        switch (outcome.kind) {
        case MADE:
            outwait_kernels(&outcome, outcome.unsteady_since);
            return 0;
        case SENT:
            status = finish_plainly(caller, &outcome);
            if (status != -EAGAIN)
                return status;
            status = 0;
            break;
        case AWAIT_APPLIED:
            status = await_applied(caller, outcome.argument);
            break;
        case AWAIT_PUBLISHED:
            status = await_published(caller, outcome.argument);
            break;
        case RECALL:
            status = delegation_recall(caller, outcome.argument);
            break;
        case CLAIM:
            status = delegation_claim(caller, outcome.argument);
            claims_left = status > 0 ? claims_left - 1 : 0;
            break;
        }
        if (status < 0)
            return status;
    }
}
