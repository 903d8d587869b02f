/* From draft to version: the right to write, the commit, and the waits that follow it. */
#include "fs/file/file.h"

#include <inttypes.h>

#include "fs/journal/await.h"
#include "fs/journal/delegation.h"
#include "fs/journal/skipped.h"
#include "fs/kernel/vnodes.h"
#include "metadata/mount_calls.h"

static void watch_for_conflicts(struct file *file)
{
    hold_mutex(&file->mutex);
    if (file->conflicts_known)
        return;
    file->conflicts_known = pending_position(file->volume->pending);
    file->skips_known = skipped_count(file->volume->pending);
}

int file_check_locks(struct file *file, struct caller *caller, uint64_t session)
{
    if (session && pending_is_fenced_since(file->volume->pending, session))
        return error_set(&caller->error, EIO,
                         "a lock on inode %" PRIu64 " was lost when this node was fenced",
                         file->inode);
    return 0;
}

int file_take_delegation(struct file *file, struct caller *caller)
{
    struct pending_log *pending = file->volume->pending;
    int status = await_writable(caller);
    if (status < 0)
        return status;
    uint64_t session = pending->session;
    /* What was written before a fence goes first, and is kept as a conflict if it must be. */
    if (file->session != session && (file->draft || file->unconfirmed))
        status = file_commit_locked(file, caller) ?: file_await_commit(file, caller);
    if (status < 0)
        return status;
    /* A draft is never without the right. */
    if (!file->draft)
        status = delegation_take_file(caller, file->inode);
    if (status < 0)
        return status;
    watch_for_conflicts(file);
    hold_mutex(&file->mutex);
    file->session = session;
    file->has_delegation = true;
    file->last_used = clock_now();
    /* The wait for the right may have spanned a fence. */
    return file_check_locks(file, caller, caller->lock_session);
}

/* Appends the commit. Returns its sequence in `*unconfirmed` unless a claim covers it. */
static int append_commit(struct file *file, struct record *record, uint64_t *unconfirmed,
                         struct error *error)
{
    auto_txn struct pending_txn txn = txn_begin_exclusive(file->volume->pending);
    struct dry_run dry_run;
    bool covered = pending_try(&txn, record, &dry_run) == 0 && dry_run.covered &&
                   delegation_use_claims(&txn, &dry_run) == 0 &&
                   !pending_obstacle(&txn, &dry_run) && pending_has_lease(txn.pending);
    int status =
        covered ? pending_defer(&txn, record, error) : pending_send(&txn, record, &dry_run, error);
    if (status < 0)
        return status;
    if (!covered)
        *unconfirmed = record->sequence;
    return 0;
}

int file_commit_locked(struct file *file, struct caller *caller)
{
    struct draft *draft = file->draft;
    if (!draft)
        return 0;
    int status = file_spill(file, caller);
    if (status < 0)
        return status;

    hold_mutex(&file->mutex);
    struct record record = {
        .type = RECORD_COMMIT,
        .deferred = true,
        .commit = {.inode = file->inode, .base = file->version, .mtime = file->mtime},
    };
    struct version *version = &record.commit.version;
    status = manifest_seal(draft->manifest, file->replica, file->version.number + 1, version,
                           &caller->error);
    if (status < 0)
        return status;
    record.commit.whole = draft->fresh || replica_check(file->replica, version, NULL) == 0;

    auto_manifest struct manifest *sealed = draft->manifest;
    status = append_commit(file, &record, &file->unconfirmed, &caller->error);
    if (status < 0) {
        draft->manifest = manifest_draft(sealed);
        return status;
    }
    vnodes_cache_followed(file->volume->vnodes, file->inode, content_mark(&file->version),
                          content_mark(version));
    file->version = *version;
    manifest_clear(&file->manifest);
    file->manifest = manifest_ref(sealed);
    draft->manifest = manifest_ref(sealed);
    draft_free(g_steal_pointer(&file->draft));
    return 0;
}

int file_hand_over(struct file *file, struct caller *caller)
{
    int status = file_commit_locked(file, caller);
    if (status < 0)
        return status;
    hold_mutex(&file->mutex);
    delegation_give_token(file->volume->pending, file->inode);
    file->wanted_since = 0;
    return 0;
}

static int explain_loss(const struct file *file, struct caller *caller)
{
    return error_set(&caller->error, EIO,
                     "writes to inode %" PRIu64
                     " are not in its current version; see `aspenfs conflicts`",
                     file->inode);
}

/* Fails, once, if a change to the file has been kept as a conflict, or lost. */
static int report_conflict(struct file *file, struct caller *caller)
{
    hold_mutex(&file->mutex);
    /* Which files a damaged record was about is not known. */
    unsigned skips = skipped_count(file->volume->pending);
    if (skips != file->skips_known) {
        file->skips_known = skips;
        file->losses++;
        return skipped_explain(&caller->error);
    }
    uint64_t last =
        pending_last_conflict(file->volume->pending, file->conflicts_known, file->inode);
    if (!last)
        return 0;
    file->conflicts_known = last;
    file->losses++;
    return explain_loss(file, caller);
}

int file_await_commit(struct file *file, struct caller *caller)
{
    mutex_lock(&file->mutex);
    uint64_t sequence = file->unconfirmed;
    mutex_unlock(&file->mutex);
    if (!sequence)
        return 0;
    int status = await_applied(caller, sequence);
    return status < 0 ? status : report_conflict(file, caller);
}

/* Yields the version that has all that was written so far, and the commit to wait for. */
static int commit_locked(struct file *file, struct caller *caller, uint64_t *number,
                         uint64_t *unconfirmed)
{
    mutex_lock(&file->mutex);
    bool has_draft = file->draft;
    mutex_unlock(&file->mutex);
    if (has_draft) {
        int status = file_lock_writes(file, caller);
        if (status < 0)
            return status;
        status = file_commit_locked(file, caller);
        file_unlock_writes(file);
        if (status < 0)
            return status;
    }
    hold_mutex(&file->mutex);
    *number = file->version.number;
    *unconfirmed = file->unconfirmed;
    return 0;
}

int file_commit(struct file *file, struct caller *caller)
{
    uint64_t number, unconfirmed;
    return commit_locked(file, caller, &number, &unconfirmed);
}

int file_publish(struct file *file, struct caller *caller)
{
    uint64_t number, unconfirmed;
    int status =
        commit_locked(file, caller, &number, &unconfirmed) ?: await_published(caller, unconfirmed);
    return status ?: file_await_commit(file, caller);
}

static int fsync_version(struct file *file, struct caller *caller)
{
    uint64_t number, unconfirmed;
    watch_for_conflicts(file);
    int status = commit_locked(file, caller, &number, &unconfirmed);
    if (status < 0)
        return status;
    /* Its name and attributes are in earlier records, or later ones. */
    uint64_t last = file->volume->pending->appended;
    status = await_applied(caller, last) ?: report_conflict(file, caller);
    if (status < 0)
        return status;
    struct mount_fsync request = {.inode = file->inode, .number = number};
    status = caller_ask(caller, MOUNT_FSYNC, mount_fsync_pack(request));
    /* It may be a version that the file was reverted to which has become safe. */
    return status ?: report_conflict(file, caller) ?: await_durable(caller, last);
}

int file_fsync(struct file *file, struct caller *caller, _Atomic unsigned *losses_known)
{
    int status = fsync_version(file, caller);
    unsigned losses = file->losses;
    /* Another failure says nothing of a loss, which is then left for the next call to tell. */
    if (status < 0 && status != -EIO)
        return status;
    return atomic_exchange(losses_known, losses) != losses ? explain_loss(file, caller) : status;
}
