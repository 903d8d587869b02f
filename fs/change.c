#include "fs/change.h"

#include "fs/rights.h"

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

static int send_plainly(struct sight *sight, struct record *record, const struct trial *trial,
                        struct outcome *outcome, struct error *error)
{
    /* It may take a file that is being written out from under its claim. */
    for (unsigned i = 0; i < trial->count; i++) {
        int status = rights_keep_file(sight, trial->inodes[i], error);
        if (status < 0)
            return status;
    }
    int status = ledger_send(sight, record, trial, error);
    *outcome = (struct outcome){SENT, record->sequence};
    return status;
}

static int defer_covered(struct sight *sight, struct record *record, struct error *error)
{
    /* Tried again, since a deferred record does not do quite the same: it passes its claim on. */
    struct trial trial;
    record->deferred = true;
    int status = ledger_try(sight, record, &trial);
    return status < 0 ? status : ledger_defer(sight, record, error);
}

static int attempt(struct caller *caller, struct record *record, bool may_claim,
                   struct outcome *outcome)
{
    auto_sight struct sight sight = sight_begin_exclusive(caller->volume->ledger);
    struct trial trial;
    fill_expectations(&sight.view, record);
    int status = ledger_try(&sight, record, &trial);
    if (trial.foreign_directory) {
        *outcome = (struct outcome){RECALL, trial.foreign_directory};
        return 0;
    }
    /* With a lease and no claim in the way, the mirror is as good a judge as the head. */
    if (status < 0)
        return status;

    uint64_t needed = trial.covered ? rights_use_claims(&sight, &trial) : UINT64_MAX;
    if (needed == UINT64_MAX && (trial.covered || trial.uncoverable || !may_claim))
        return send_plainly(&sight, record, &trial, outcome, &caller->error);
    if (needed == UINT64_MAX)
        *outcome = (struct outcome){CLAIM, trial.unclaimed};
    else if (needed)
        *outcome = (struct outcome){AWAIT_PUBLISHED, needed};
    else if ((needed = ledger_obstacle(&sight, &trial)))
        *outcome = (struct outcome){AWAIT_APPLIED, needed};
    else
        return defer_covered(&sight, record, &caller->error);
    return 0;
}

int change_make(struct caller *caller, struct record *record)
{
    for (int claims_left = CLAIM_ATTEMPTS;;) {
        struct outcome outcome = {MADE, 0};
        int status = ledger_await_writable(caller);
        if (status < 0 || (status = attempt(caller, record, claims_left > 0, &outcome)) < 0)
            return status;
        switch (outcome.kind) {
        case MADE:
            return 0;
        case SENT:
            status = ledger_await_result(caller, outcome.argument);
            if (status != -EAGAIN)
                return status < 0 ? status : ledger_await_published(caller, outcome.argument);
            status = 0;
            break;
        case AWAIT_APPLIED:
            status = ledger_await_applied(caller, outcome.argument);
            break;
        case AWAIT_PUBLISHED:
            status = ledger_await_published(caller, outcome.argument);
            break;
        case RECALL:
            status = rights_recall(caller, outcome.argument);
            break;
        case CLAIM:
            status = rights_claim(caller, outcome.argument);
            claims_left = status > 0 ? claims_left - 1 : 0;
            break;
        }
        if (status < 0)
            return status;
    }
}
