#include "fs/journal/await.h"

#include "fs/journal/skipped.h"
#include "metadata/tables/settings.h"

/* How long after its lease has run out a node stops waiting, and serves what it has. */
#define RECONNECT_GRACE (2 * SECOND)

/* Records not yet applied. It bounds the overlay, and the wait of a node that recalls a claim. */
#define BACKLOG_LIMIT 16384

bool is_cut_off(const struct volume *volume)
{
    return clock_now() - volume->shared_page->lease_until > RECONNECT_GRACE;
}

int await_readable(struct caller *caller)
{
    const struct shared_page *shared_page = caller->volume->shared_page;
    for (;;) {
        uint32_t noted = caller_note(caller);
        if (!shared_page->loading &&
            (pending_has_lease(caller->volume->pending) || is_cut_off(caller->volume)))
            return 0;
        int status = caller_wait(caller, noted);
        if (status < 0)
            return status == -ETIMEDOUT && !shared_page->loading ? 0 : status;
    }
}

static bool is_writable(struct pending_log *pending, uint64_t *applied)
{
    /* Asked first: a lease that came after a fence is seen only with a mirror that has the fence.
     */
    if (!pending_has_lease(pending))
        return false;
    auto_txn struct pending_txn txn = txn_begin(pending);
    struct member self;
    *applied = txn.view.applied;
    return member_get(&txn.view, pending->node, &self) && self.state == MEMBER_UP &&
           self.fences == pending->fences && *applied >= pending->gate && !skipped_has_news(&txn) &&
           pending->appended - *applied < BACKLOG_LIMIT;
}

int await_writable(struct caller *caller)
{
    struct shared_page *shared_page = caller->volume->shared_page;
    for (uint64_t applied = 0, before = 0;; before = applied) {
        uint32_t noted = caller_note(caller);
        int refusal = shared_page->refusal;
        if (!refusal && is_writable(caller->volume->pending, &applied))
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
    struct pending_log *pending = caller->volume->pending;
    pending_hurry(pending, sequence);
    for (uint64_t before = 0;;) {
        uint32_t noted = caller_note(caller);
        auto_txn struct pending_txn txn = txn_begin(pending);
        uint64_t applied = txn.view.applied;
        if (applied >= sequence && !txn.view.status)
            return 0;
        txn_end(&txn);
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
    struct pending_log *pending = caller->volume->pending;
    int status = await_applied(caller, sequence);
    if (status < 0)
        return status;
    if (skipped_includes(pending, sequence))
        return skipped_explain(&caller->error);
    auto_txn struct pending_txn txn = txn_begin(pending);
    return member_record_status(&txn.view, pending->node, STREAM_MOUNT, sequence);
}

int await_published(struct caller *caller, uint64_t sequence)
{
    struct shared_page *shared_page = caller->volume->shared_page;
    pending_hurry(caller->volume->pending, sequence);
    for (uint64_t before = shared_page->published;;) {
        uint32_t noted = caller_note(caller);
        uint64_t published = shared_page->published;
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

static bool has_enough_disks(struct pending_log *pending)
{
    auto_txn struct pending_txn txn = txn_begin(pending);
    struct settings settings;
    settings_load(&txn.view, &settings);
    g_autoptr(GArray) members = member_list(&txn.view);
    return !settings.sync_strict ||
           member_count_up(&txn.view) >=
               MIN(MIN(settings.sync_copies, settings.copies), members->len);
}

int await_durable(struct caller *caller, uint64_t sequence)
{
    /* A node that is up has all that is published on its disk. */
    int status = await_published(caller, sequence);
    while (status == 0) {
        uint32_t noted = caller_note(caller);
        if (has_enough_disks(caller->volume->pending))
            break;
        status = caller_wait(caller, noted);
        if (status < 0)
            error_set(&caller->error, -status, "sync_strict is set, and too few nodes are up");
    }
    return status;
}
