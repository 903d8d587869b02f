#include "fs/await.h"

#include "metadata/settings.h"

/* How long after its lease has run out a node stops waiting, and serves what it has. */
#define RECONNECT_GRACE (2 * SECOND)

/* Records not yet applied. It bounds the overlay, and the wait of a node that recalls a claim. */
#define BACKLOG_LIMIT 16384

int await_readable(struct caller *caller)
{
    const struct vitals *vitals = caller->volume->vitals;
    for (;;) {
        uint32_t noted = caller_note(caller);
        int64_t late = clock_now() - vitals->lease_until;
        if (!vitals->loading && (late < 0 || late > RECONNECT_GRACE))
            return 0;
        int status = caller_wait(caller, noted);
        if (status < 0)
            return status == -ETIMEDOUT && !vitals->loading ? 0 : status;
    }
}

static bool is_writable(struct ledger *ledger, uint64_t *applied)
{
    /* Asked first: a lease that came after a fence is seen only with a mirror that has the fence.
     */
    if (!ledger_has_lease(ledger))
        return false;
    auto_sight struct sight sight = sight_begin(ledger);
    struct member self;
    *applied = sight.view.applied;
    return member_get(&sight.view, ledger->node, &self) && self.state == MEMBER_UP &&
           self.fences == ledger->fences && *applied >= ledger->gate &&
           ledger->appended - *applied < BACKLOG_LIMIT;
}

int await_writable(struct caller *caller)
{
    struct vitals *vitals = caller->volume->vitals;
    for (uint64_t applied = 0, before = 0;; before = applied) {
        uint32_t noted = caller_note(caller);
        int refusal = vitals->refusal;
        if (!refusal && is_writable(caller->volume->ledger, &applied))
            return 0;
        if (refusal == ENOSPC)
            return -ENOSPC;
        if (before && applied > before)
            caller_progressed(caller);
        int status = caller_wait(caller, noted);
        if (status < 0)
            return status == -ETIMEDOUT ? -EROFS : status;
    }
}

int await_applied(struct caller *caller, uint64_t sequence)
{
    struct ledger *ledger = caller->volume->ledger;
    ledger_hurry(ledger, sequence);
    for (uint64_t before = 0;;) {
        uint32_t noted = caller_note(caller);
        auto_sight struct sight sight = sight_begin(ledger);
        uint64_t applied = sight.view.applied;
        if (applied >= sequence && !sight.view.status)
            return 0;
        sight_end(&sight);
        if (before && applied > before)
            caller_progressed(caller);
        before = applied;
        int status = caller_wait(caller, noted);
        if (status < 0)
            return error_set(&caller->error, -status,
                             "the head has not confirmed a change, which "
                             "will be made when it is reached");
    }
}

int await_result(struct caller *caller, uint64_t sequence)
{
    struct ledger *ledger = caller->volume->ledger;
    int status = await_applied(caller, sequence);
    if (status < 0)
        return status;
    auto_sight struct sight sight = sight_begin(ledger);
    return member_record_status(&sight.view, ledger->node, STREAM_MOUNT, sequence);
}

int await_published(struct caller *caller, uint64_t sequence)
{
    struct vitals *vitals = caller->volume->vitals;
    ledger_hurry(caller->volume->ledger, sequence);
    for (uint64_t before = vitals->published;;) {
        uint32_t noted = caller_note(caller);
        uint64_t published = vitals->published;
        if (published >= sequence)
            return 0;
        if (published > before)
            caller_progressed(caller);
        before = published;
        int status = caller_wait(caller, noted);
        if (status < 0)
            return error_set(&caller->error, -status, "a change has not reached every node yet");
    }
}

static bool has_enough_disks(struct ledger *ledger)
{
    auto_sight struct sight sight = sight_begin(ledger);
    struct settings settings;
    settings_load(&sight.view, &settings);
    g_autoptr(GArray) members = member_list(&sight.view);
    return !settings.sync_strict ||
           member_count_up(&sight.view) >=
               MIN(MIN(settings.sync_copies, settings.copies), members->len);
}

int await_durable(struct caller *caller, uint64_t sequence)
{
    /* A node that is up has all that is published on its disk. */
    int status = await_published(caller, sequence);
    while (status == 0) {
        uint32_t noted = caller_note(caller);
        if (has_enough_disks(caller->volume->ledger))
            break;
        if ((status = caller_wait(caller, noted)) < 0)
            error_set(&caller->error, -status, "sync_strict is set, and too few nodes are up");
    }
    return status;
}
