#include "fs/rights.h"

#include "fs/await.h"

bool rights_is_foreign(struct sight *sight, const struct inode *inode, struct claim *claim,
                       uint64_t *directory)
{
    return claim_covering(&sight->view, inode, claim, directory) &&
           claim->node != sight->ledger->node;
}

static bool claim_stands(struct ledger *ledger, uint64_t id)
{
    auto_sight struct sight sight = sight_begin(ledger);
    struct claim claim;
    return claim_get(&sight.view, id, &claim);
}

int rights_recall(struct caller *caller, uint64_t directory)
{
    struct ledger *ledger = caller->volume->ledger;
    auto_sight struct sight sight = sight_begin_exclusive(ledger);
    struct inode inode;
    struct claim claim;
    if (!ledger_has_lease(ledger) || !inode_get(&sight.view, directory, &inode) ||
        !rights_is_foreign(&sight, &inode, &claim, &directory))
        return 0;
    /* If this cannot be appended, the claim still lapses once it is idle. */
    struct record recall = {.type = RECORD_RECALL, .claim = {claim.id, directory, 0}};
    if (!claim.recalled)
        ledger_send(&sight, &recall, NULL, NULL);
    sight_end(&sight);

    for (;;) {
        uint32_t noted = caller_note(caller);
        if (!claim_stands(ledger, claim.id))
            return 0;
        if (!ledger_has_lease(ledger))
            return await_readable(caller);
        int status = caller_wait(caller, noted);
        if (status < 0)
            return error_set(&caller->error, -status, "node %u has not released its claim",
                             claim.node);
    }
}

/* Sends the request for a claim, if one is worth having. Leaves the sequence 0 otherwise. */
static int ask_for_claim(struct caller *caller, struct record *record)
{
    struct ledger *ledger = caller->volume->ledger;
    auto_sight struct sight sight = sight_begin_exclusive(ledger);
    struct inode directory;
    enum claim_advice advice = claims_advise(ledger->claims, record->claim.directory, clock_now());
    if (advice == CLAIM_NOTHING || !inode_get(&sight.view, record->claim.directory, &directory))
        return 0;
    /* The trees beside each other at the top are rarely one piece of work. */
    if (advice == CLAIM_TREE && directory.number != ROOT_INODE)
        record->claim.around = directory.parent == ROOT_INODE ? directory.number : directory.parent;
    int status = ledger_send(&sight, record, NULL, &caller->error);
    if (status == 0)
        claims_asked(ledger->claims, record->claim.id, record->sequence, clock_now());
    return status;
}

static bool is_contended(struct ledger *ledger, uint64_t directory)
{
    auto_sight struct sight sight = sight_begin_exclusive(ledger);
    return claims_advise(ledger->claims, directory, clock_now()) == CLAIM_NOTHING;
}

int rights_claim(struct caller *caller, uint64_t directory)
{
    struct record record = {.type = RECORD_CLAIM, .claim.directory = directory};
    if (is_contended(caller->volume->ledger, directory))
        return 0;
    int status = ledger_allocate(caller, &record.claim.id);
    if (status < 0 || (status = ask_for_claim(caller, &record)) < 0 || !record.sequence)
        return status;
    status = await_result(caller, record.sequence);
    if (status == 0)
        status = await_published(caller, record.sequence);
    /* Nothing has been changed yet, so a head that does not answer is a plain refusal. */
    if (status == -ETIMEDOUT)
        return -EROFS;
    return status == -EINTR ? status : 1;
}

static uint64_t use_claim(struct ledger *ledger, uint64_t id)
{
    uint64_t sequence = claims_use(ledger->claims, id, clock_now());
    if (sequence == 0)
        return UINT64_MAX;
    if (sequence > ledger->volume->vitals->published)
        return sequence;
    if (sequence > ledger->newest_claim) {
        ledger->newest_claim = sequence;
        ledger->newest_claim_seen = clock_now();
    }
    return 0;
}

uint64_t rights_use_claims(struct sight *sight, const struct trial *trial)
{
    uint64_t needed = 0;
    for (unsigned i = 0; i < trial->count; i++) {
        uint64_t sequence = use_claim(sight->ledger, trial->claims[i]);
        needed = MAX(needed, sequence);
    }
    return needed;
}

/* Tries a record about this node's own rights, and defers it. */
static int defer(struct sight *sight, struct record *record, struct error *error)
{
    struct trial trial;
    record->deferred = true;
    int status = ledger_try(sight, record, &trial);
    if (status < 0) {
        layer_clear(sight->view.scratch);
        return status;
    }
    return ledger_defer(sight, record, error);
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

static int choose_step(struct ledger *ledger, uint64_t number, bool may_claim, struct step *step)
{
    auto_sight struct sight sight = sight_begin_exclusive(ledger);
    struct inode inode;
    struct token token;
    struct claim claim;
    uint64_t directory;
    if (!inode_get(&sight.view, number, &inode))
        return sight_status(&sight, -ESTALE);

    *step = (struct step){STEP_ASK, 0};
    if (token_get(&sight.view, number, &token)) {
        step->kind = token.node == ledger->node ? STEP_DONE
                     : token.wanted_by          ? STEP_WAIT
                                                : STEP_ASK;
    } else if (!claim_covering(&sight.view, &inode, &claim, &directory)) {
        if (may_claim && !inode.scattered && inode.links > 0)
            *step = (struct step){STEP_CLAIM, directory};
    } else if (claim.node != ledger->node) {
        step->kind = claim.recalled ? STEP_WAIT : STEP_ASK;
    } else {
        /* A record in flight may be taking the file out from under the claim. */
        struct trial trial = {.count = 1, .inodes = {number}};
        uint64_t needed = use_claim(ledger, claim.id), obstacle = ledger_obstacle(&sight, &trial);
        needed = MAX(needed, obstacle);
        if (needed == 0)
            claims_rely(ledger->claims, number, true);
        if (needed != UINT64_MAX)
            *step = (struct step){needed ? STEP_AWAIT_CLAIM : STEP_DONE, needed};
    }
    return 0;
}

static int ask_for_token(struct caller *caller, uint64_t inode)
{
    struct record record = {.type = RECORD_TOKEN, .token = {inode, true}};
    int status = ledger_post(caller->volume->ledger, &record, &caller->error);
    if (status == 0)
        status = await_applied(caller, record.sequence);
    return status == -ETIMEDOUT ? -EROFS : status;
}

int rights_take_file(struct caller *caller, uint64_t inode)
{
    for (bool may_claim = true;;) {
        uint32_t noted = caller_note(caller);
        struct step step;
        int status = await_writable(caller);
        if (status < 0 ||
            (status = choose_step(caller->volume->ledger, inode, may_claim, &step)) < 0)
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
            status = rights_claim(caller, step.argument);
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

bool rights_has_file(struct sight *sight, uint64_t inode, struct token *token)
{
    struct inode file;
    struct claim claim;
    uint64_t directory;
    if (token_get(&sight->view, inode, token))
        return token->node == sight->ledger->node;
    return inode_get(&sight->view, inode, &file) &&
           claim_covering(&sight->view, &file, &claim, &directory) &&
           claim.node == sight->ledger->node;
}

void rights_let_go(struct ledger *ledger, uint64_t inode)
{
    g_autoptr(GRWLockWriterLocker) locked = g_rw_lock_writer_locker_new(&ledger->lock);
    claims_rely(ledger->claims, inode, false);
}

int rights_keep_file(struct sight *sight, uint64_t inode, struct error *error)
{
    if (!claims_is_relied_on(sight->ledger->claims, inode))
        return 0;
    int status =
        defer(sight, &(struct record){.type = RECORD_TOKEN, .token = {inode, true}}, error);
    /* These two mean that there is no right left to keep. */
    if (status < 0 && status != -ENOENT && status != -ENOLCK)
        return status;
    claims_rely(sight->ledger->claims, inode, false);
    return 0;
}

void rights_give_token(struct ledger *ledger, uint64_t inode)
{
    auto_sight struct sight sight = sight_begin_exclusive(ledger);
    struct token token;
    if (token_get(&sight.view, inode, &token) && token.node == ledger->node &&
        defer(&sight, &(struct record){.type = RECORD_TOKEN, .token = {inode, false}}, NULL) == 0)
        ledger_hurry(ledger, ledger->appended);
}

static int keep_files_under(struct sight *sight, uint64_t id)
{
    g_autoptr(GArray) reliant = claims_list_reliant(sight->ledger->claims);
    for (unsigned i = 0; i < reliant->len; i++) {
        struct inode inode;
        struct claim claim;
        uint64_t directory;
        if (inode_get(&sight->view, g_array_index(reliant, uint64_t, i), &inode) &&
            claim_covering(&sight->view, &inode, &claim, &directory) && claim.id == id) {
            int status = rights_keep_file(sight, inode.number, NULL);
            if (status < 0)
                return status;
        }
    }
    return 0;
}

static void release(struct sight *sight, const struct claim *claim, int64_t now)
{
    struct record record = {.type = RECORD_RELEASE, .claim.id = claim->id};
    if (keep_files_under(sight, claim->id) < 0 || defer(sight, &record, NULL) < 0)
        return;
    claims_released(sight->ledger->claims, claim->id, claim->recalled, now);
    ledger_hurry(sight->ledger, record.sequence);
}

void rights_review_claims(struct ledger *ledger)
{
    auto_sight struct sight sight = sight_begin_exclusive(ledger);
    struct key prefix = key_of_table(TABLE_CLAIMS), key = {0};
    uint64_t published = ledger->volume->vitals->published;
    int64_t now = clock_now();
    for (struct claim claim; view_next(&sight.view, &prefix, &key, NULL);)
        if (claim_get(&sight.view, key_number(key_slice(&key), 0), &claim) &&
            claim.node == ledger->node &&
            claims_should_release(ledger->claims, claim.id, claim.recalled, published, now))
            release(&sight, &claim, now);
    claims_tidy(ledger->claims, now);
}
