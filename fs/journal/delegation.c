#include "fs/journal/delegation.h"

#include "fs/journal/await.h"

bool delegation_is_foreign(struct pending_txn *txn, const struct inode *inode, struct claim *claim,
                           uint64_t *directory)
{
    return claim_covering(&txn->view, inode, claim, directory) && claim->node != txn->pending->node;
}

static bool claim_stands(struct pending_log *pending, uint64_t id)
{
    auto_txn struct pending_txn txn = txn_begin(pending);
    struct claim claim;
    return claim_get(&txn.view, id, &claim);
}

int delegation_recall(struct caller *caller, uint64_t directory)
{
    struct pending_log *pending = caller->volume->pending;
    auto_txn struct pending_txn txn = txn_begin_exclusive(pending);
    struct inode inode;
    struct claim claim;
    if (is_cut_off(caller->volume) || !inode_get(&txn.view, directory, &inode) ||
        !delegation_is_foreign(&txn, &inode, &claim, &directory))
        return 0;
    /* If this cannot be appended, the claim still lapses once it is idle. */
    struct record recall = {.type = RECORD_RECALL, .claim = {claim.id, directory, 0}};
    if (!claim.recalled)
        pending_send(&txn, &recall, NULL, NULL);
    struct member holder;
    member_get(&txn.view, claim.node, &holder);
    txn_end(&txn);

    for (;;) {
        uint32_t noted = caller_note(caller);
        /* A lease that is lost for a moment, as when the head changes, leaves the claim standing.
         */
        int status = await_readable(caller);
        if (status < 0 || !claim_stands(pending, claim.id) || is_cut_off(caller->volume))
            return status;
        status = caller_wait(caller, noted);
        if (status < 0)
            return error_set(&caller->error, -status, "node %s has not released its claim",
                             holder.name);
    }
}

/* Sends the request for a claim, if one is worth having. Leaves the sequence 0 otherwise. */
static int ask_for_claim(struct caller *caller, struct record *record)
{
    struct pending_log *pending = caller->volume->pending;
    auto_txn struct pending_txn txn = txn_begin_exclusive(pending);
    struct inode directory;
    enum claim_advice advice =
        claim_policy_advise(pending->claims, record->claim.directory, clock_now());
    if (advice == CLAIM_NOTHING || !inode_get(&txn.view, record->claim.directory, &directory))
        return 0;
    /* The trees beside each other at the top are rarely one piece of work. */
    if (advice == CLAIM_TREE && directory.number != ROOT_INODE)
        record->claim.around = directory.parent == ROOT_INODE ? directory.number : directory.parent;
    int status = pending_send(&txn, record, NULL, &caller->error);
    if (status == 0)
        claim_policy_asked(pending->claims, record->claim.id, record->sequence, clock_now());
    return status;
}

static bool is_contended(struct pending_log *pending, uint64_t directory)
{
    auto_txn struct pending_txn txn = txn_begin_exclusive(pending);
    return claim_policy_advise(pending->claims, directory, clock_now()) == CLAIM_NOTHING;
}

int delegation_claim(struct caller *caller, uint64_t directory)
{
    struct record record = {.type = RECORD_CLAIM, .claim.directory = directory};
    if (is_contended(caller->volume->pending, directory))
        return 0;
    int status = pending_allocate(caller, &record.claim.id) ?: ask_for_claim(caller, &record);
    if (status < 0 || !record.sequence)
        return status;
    status = await_result(caller, record.sequence) ?: await_published(caller, record.sequence);
    /* Nothing has been changed yet, so a head that does not answer is a plain refusal. */
    if (status == -ETIMEDOUT)
        return -EROFS;
    return status == -EINTR ? status : 1;
}

static uint64_t use_claim(struct pending_log *pending, uint64_t id)
{
    uint64_t sequence = claim_policy_use(pending->claims, id, clock_now());
    if (sequence == 0)
        return SEQUENCE_NEVER;
    if (sequence > pending->volume->shared_page->published)
        return sequence;
    if (sequence > pending->newest_claim) {
        pending->newest_claim = sequence;
        pending->newest_claim_seen = clock_now();
    }
    return 0;
}

uint64_t delegation_use_claims(struct pending_txn *txn, const struct dry_run *dry_run)
{
    uint64_t needed = 0;
    for (unsigned i = 0; i < dry_run->count; i++) {
        uint64_t sequence = use_claim(txn->pending, dry_run->claims[i]);
        needed = MAX(needed, sequence);
    }
    return needed;
}

/* Tries a record about this node's own rights, and defers it. */
static int defer(struct pending_txn *txn, struct record *record, struct error *error)
{
    struct dry_run dry_run;
    record->deferred = true;
    int status = pending_try(txn, record, &dry_run);
    if (status < 0) {
        layer_clear(txn->view.scratch);
        return status;
    }
    return pending_defer(txn, record, error);
}

/* What to do next for the right to write a file. */
struct step {
    enum {
        STEP_DONE,
        STEP_WAIT,
        STEP_AWAIT_CLAIM,
        STEP_CLAIM,
        STEP_ASK
    } kind;
    uint64_t argument;
};

static int choose_step(struct pending_log *pending, uint64_t number, bool may_claim,
                       struct step *step)
{
    auto_txn struct pending_txn txn = txn_begin_exclusive(pending);
    struct inode inode;
    struct token token;
    struct claim claim;
    uint64_t directory;
    if (!inode_get(&txn.view, number, &inode))
        return txn_status(&txn, -ESTALE);

    *step = (struct step){STEP_ASK, 0};
    if (token_get(&txn.view, number, &token)) {
        step->kind = token.node == pending->node ? STEP_DONE
                     : token.wanted_by           ? STEP_WAIT
                                                 : STEP_ASK;
    } else if (!claim_covering(&txn.view, &inode, &claim, &directory)) {
        if (may_claim && !inode.scattered && inode.links > 0)
            *step = (struct step){STEP_CLAIM, directory};
    } else if (claim.node != pending->node) {
        step->kind = claim.recalled ? STEP_WAIT : STEP_ASK;
    } else {
        /* A record in flight may be taking the file out from under the claim. */
        struct dry_run dry_run = {.count = 1, .inodes = {number}};
        uint64_t needed = use_claim(pending, claim.id), obstacle = pending_obstacle(&txn, &dry_run);
        needed = MAX(needed, obstacle);
        if (needed == 0)
            claim_policy_rely(pending->claims, number, true);
        if (needed != SEQUENCE_NEVER)
            *step = (struct step){needed ? STEP_AWAIT_CLAIM : STEP_DONE, needed};
    }
    return 0;
}

static int ask_for_token(struct caller *caller, uint64_t inode)
{
    struct record record = {.type = RECORD_TOKEN, .token = {inode, true}};
    int status = pending_post(caller->volume->pending, &record, &caller->error);
    if (status == 0)
        status = await_applied(caller, record.sequence);
    return status == -ETIMEDOUT ? -EROFS : status;
}

int delegation_take_file(struct caller *caller, uint64_t inode)
{
    for (bool may_claim = true;;) {
        uint32_t noted = caller_note(caller);
        struct step step;
        int status =
            await_writable(caller) ?: choose_step(caller->volume->pending, inode, may_claim, &step);
        if (status < 0)
            return status;
        switch (step.kind) {
        case STEP_DONE:
            return 0;
        case STEP_WAIT:
            status = caller_wait(caller, noted);
            may_claim = false;
            break;
        case STEP_AWAIT_CLAIM:
            status = await_published(caller, step.argument);
            break;
        case STEP_CLAIM:
            status = delegation_claim(caller, step.argument);
            may_claim = false;
            break;
        case STEP_ASK:
            status = ask_for_token(caller, inode);
            may_claim = false;
            break;
        }
        if (status < 0)
            return status;
    }
}

bool delegation_has_file(struct pending_txn *txn, uint64_t inode, struct token *token)
{
    struct inode file;
    struct claim claim;
    uint64_t directory;
    if (token_get(&txn->view, inode, token))
        return token->node == txn->pending->node;
    return inode_get(&txn->view, inode, &file) &&
           claim_covering(&txn->view, &file, &claim, &directory) &&
           claim.node == txn->pending->node;
}

void delegation_let_go(struct pending_log *pending, uint64_t inode)
{
    hold_exclusive(&pending->lock);
    claim_policy_rely(pending->claims, inode, false);
}

int delegation_keep_file(struct pending_txn *txn, uint64_t inode, struct error *error)
{
    if (!claim_policy_is_relied_on(txn->pending->claims, inode))
        return 0;
    int status = defer(txn, &(struct record){.type = RECORD_TOKEN, .token = {inode, true}}, error);
    /* These two mean that there is no right left to keep. */
    if (status < 0 && status != -ENOENT && status != -ENOLCK)
        return status;
    claim_policy_rely(txn->pending->claims, inode, false);
    return 0;
}

void delegation_give_token(struct pending_log *pending, uint64_t inode)
{
    auto_txn struct pending_txn txn = txn_begin_exclusive(pending);
    struct token token;
    if (token_get(&txn.view, inode, &token) && token.node == pending->node &&
        defer(&txn, &(struct record){.type = RECORD_TOKEN, .token = {inode, false}}, NULL) == 0)
        pending_hurry(pending, pending->appended);
}

static int keep_files_under(struct pending_txn *txn, uint64_t id)
{
    g_autoptr(GArray) reliant = claim_policy_list_reliant(txn->pending->claims);
    for (unsigned i = 0; i < reliant->len; i++) {
        struct inode inode;
        struct claim claim;
        uint64_t directory;
        if (inode_get(&txn->view, g_array_index(reliant, uint64_t, i), &inode) &&
            claim_covering(&txn->view, &inode, &claim, &directory) && claim.id == id) {
            int status = delegation_keep_file(txn, inode.number, NULL);
            if (status < 0)
                return status;
        }
    }
    return 0;
}

static void release(struct pending_txn *txn, const struct claim *claim, int64_t now)
{
    struct record record = {.type = RECORD_RELEASE, .claim.id = claim->id};
    if (keep_files_under(txn, claim->id) < 0 || defer(txn, &record, NULL) < 0)
        return;
    claim_policy_released(txn->pending->claims, claim->id, claim->recalled, now);
    pending_hurry(txn->pending, record.sequence);
}

void delegation_review_claims(struct pending_log *pending)
{
    auto_txn struct pending_txn txn = txn_begin_exclusive(pending);
    struct key prefix = key_of_table(TABLE_CLAIMS), key = {0};
    uint64_t published = pending->volume->shared_page->published;
    int64_t now = clock_now();
    for (struct claim claim; view_next(&txn.view, &prefix, &key, NULL);)
        if (claim_get(&txn.view, key_number(key_slice(&key), 0), &claim) &&
            claim.node == pending->node &&
            claim_policy_should_release(pending->claims, claim.id, claim.recalled, published, now))
            release(&txn, &claim, now);
    claim_policy_tidy(pending->claims, now);
}
