/* flock() and fcntl() locks. Taking one needs the file's token, so whoever gets a lock has every
 * write made before it, and a node that has the file to itself locks with no round trip. */
#include <fcntl.h>
#include <sys/file.h>

#include "fs/handlers/handlers.h"
#include "fs/journal/delegation.h"
#include "fs/kernel/shutdown.h"

/* A waiter tries again when the lock looks free. It also tries at growing intervals, because a
 * holder that takes the lock again at once never looks free from another node. */
#define FIRST_RETRY (100 * MILLISECOND)
#define LONGEST_RETRY (3 * SECOND)

/* close() returns before the kernel tells us to drop a flock(). */
#define RELEASE_LAG (5 * MILLISECOND)

int check_locks_kept(struct caller *caller, const struct handle *handle)
{
    return file_check_locks(handle->file, caller, handle->lock_session);
}

uint64_t flock_owner(const struct handle *handle)
{
    return (uintptr_t)handle;
}

static void remember_owner(struct handle *handle, const struct lock *lock, bool holds)
{
    hold_mutex(&handle->file->mutex);
    if (lock->whole_file || (!handle->lock_owners && !holds))
        return;
    if (!handle->lock_owners)
        handle->lock_owners = g_array_new(false, false, sizeof(uint64_t));
    for (unsigned i = handle->lock_owners->len; i-- > 0;)
        if (g_array_index(handle->lock_owners, uint64_t, i) == lock->owner)
            g_array_remove_index_fast(handle->lock_owners, i);
    if (holds)
        g_array_append_val(handle->lock_owners, lock->owner);
}

/* Applies a lock to the overlay. `*unseen` is set to the record's sequence if a node that has the
 * right to lock could go on without seeing it. */
static int record_lock(struct caller *caller, struct handle *handle, const struct lock *lock,
                       uint64_t *unseen)
{
    struct file *file = handle->file;
    struct pending_log *pending = caller->volume->pending;
    struct record record = {.type = RECORD_LOCK, .deferred = true, .lock = {file->inode, *lock}};
    struct dry_run dry_run;
    struct token token;
    auto_txn struct pending_txn txn = txn_begin_exclusive(pending);
    int status = lock->kind == LOCK_NONE ? pending_unlock(&txn, &record, &caller->error)
                                         : pending_pay_unlocks(&txn, &caller->error)
                                         ?: pending_try(&txn, &record, &dry_run)
                                         ?: pending_defer(&txn, &record, &caller->error);
    if (status < 0)
        return status;
    *unseen = delegation_has_file(&txn, file->inode, &token) ? 0 : record.sequence;
    if (lock->kind != LOCK_NONE)
        handle->lock_session = pending->session;
    else if (!locks_held_on(&txn.view, file->inode, pending->node))
        handle->lock_session = 0;
    eventcount_advance(&caller->volume->shared_page->changed);
    return 0;
}

static bool may_hold_any(struct pending_log *pending, uint64_t inode, const struct lock *lock)
{
    auto_txn struct pending_txn txn = txn_begin(pending);
    return locks_held_by(&txn.view, inode, pending->node, lock->owner, lock->whole_file) ||
           txn.view.status;
}

static bool covers_all(const struct lock *lock)
{
    return lock->first == 0 && lock->last == INT64_MAX;
}

static int unlock(struct caller *caller, struct handle *handle, const struct lock *lock)
{
    struct file *file = handle->file;
    if (covers_all(lock))
        remember_owner(handle, lock, false);
    if (!may_hold_any(caller->volume->pending, file->inode, lock))
        return 0;
    /* The lock goes even if the commit fails, or nobody could ever take it again. The draft keeps
     * the token, so the next holder still waits for it. */
    int flushed = file_commit(file, caller);
    uint64_t unseen = 0;
    int status = record_lock(caller, handle, lock, &unseen);
    if (status == 0 && pending_has_lease(caller->volume->pending))
        status = await_published(caller, unseen);
    return flushed < 0 ? flushed : status;
}

int unlock_all(struct caller *caller, struct handle *handle, uint64_t owner, bool whole_file)
{
    return unlock(caller, handle,
                  &(struct lock){.owner = owner, .whole_file = whole_file, .last = INT64_MAX});
}

static bool find_conflict(struct pending_log *pending, uint64_t inode, const struct lock *lock,
                          struct lock *found)
{
    auto_txn struct pending_txn txn = txn_begin(pending);
    uint32_t node;
    bool conflict = locks_find_conflict(&txn.view, inode, pending->node, lock, found, &node);
    /* A process id means nothing on another machine. */
    if (conflict && node != pending->node)
        found->pid = 0;
    return conflict;
}

/* A node that has let go of all its locks waits its turn behind one that asked before. */
static bool should_yield(struct pending_log *pending, uint64_t inode)
{
    auto_txn struct pending_txn txn = txn_begin(pending);
    struct token token;
    return delegation_has_file(&txn, inode, &token) && token.wanted_by &&
           !locks_held_on(&txn.view, inode, pending->node);
}

static int try_lock(struct caller *caller, struct handle *handle, const struct lock *lock)
{
    struct file *file = handle->file;
    uint64_t unseen;
    int status = file_lock_writes(file, caller);
    if (status < 0)
        return status;
    if (should_yield(caller->volume->pending, file->inode))
        status = file_hand_over(file, caller);
    status = status ?: file_take_delegation(file, caller);
    status = status ?: check_locks_kept(caller, handle);
    status = status ?: record_lock(caller, handle, lock, &unseen);
    file_unlock_writes(file);
    return status;
}

/* Waits until the lock looks free, or for `patience`. */
static int await_free(struct caller *caller, uint64_t inode, const struct lock *lock,
                      int64_t patience)
{
    struct lock other;
    int status = 0;
    caller->deadline = deadline_in(patience);
    for (uint32_t noted = caller_note(caller);
         status == 0 && find_conflict(caller->volume->pending, inode, lock, &other);) {
        status = caller_wait(caller, noted);
        noted = caller_note(caller);
    }
    caller_progressed(caller);
    return status == -ETIMEDOUT ? 0 : status;
}

static int take_lock(struct caller *caller, struct handle *handle, const struct lock *lock,
                     bool blocking)
{
    uint64_t inode = handle->file->inode;
    caller->waits_for_lock = blocking;
    int status = try_lock(caller, handle, lock);
    /* As on a local disk, changing a flock() lets go of it first: else two that both hold it shared
     * would wait for each other. */
    if (status == -EAGAIN && lock->whole_file) {
        status = unlock_all(caller, handle, lock->owner, true);
        status = status ?: await_free(caller, inode, lock, RELEASE_LAG);
        status = status ?: try_lock(caller, handle, lock);
    }
    for (int64_t retry = FIRST_RETRY; status == -EAGAIN && blocking;
         retry = MIN(2 * retry, LONGEST_RETRY))
        status = await_free(caller, inode, lock, retry) ?: try_lock(caller, handle, lock);
    if (status < 0)
        return status == -EROFS ? -ENOLCK : status;
    remember_owner(handle, lock, true);
    file_refresh_kernel(handle->file);
    /* A mount that is ending leaves old pages in the kernel. */
    return shutdown_has_begun() ? -ENOTCONN : 0;
}

static void set_and_reply(fuse_req_t request, struct fuse_file_info *info, const struct lock *lock,
                          bool blocking)
{
    struct caller caller = caller_of(request);
    struct handle *handle = handle_of(info);
    /* A program that lets go of everything no longer believes in a lock that it lost. */
    if (lock->kind == LOCK_NONE && covers_all(lock) && check_locks_kept(&caller, handle) < 0)
        handle->lock_session = 0;
    caller_reply(&caller, lock->kind == LOCK_NONE ? unlock(&caller, handle, lock)
                                                  : take_lock(&caller, handle, lock, blocking));
}

static struct lock lock_of_range(const struct fuse_file_info *info, const struct flock *range)
{
    return (struct lock){
        .owner = info->lock_owner,
        .pid = range->l_pid,
        .kind = range->l_type == F_RDLCK   ? LOCK_SHARED
                : range->l_type == F_WRLCK ? LOCK_EXCLUSIVE
                                           : LOCK_NONE,
        .first = range->l_start,
        .last = range->l_len == 0 ? INT64_MAX : range->l_start + (range->l_len - 1),
    };
}

void handle_setlk(fuse_req_t request, fuse_ino_t inode G_GNUC_UNUSED, struct fuse_file_info *info,
                  struct flock *range, int blocking)
{
    struct lock lock = lock_of_range(info, range);
    set_and_reply(request, info, &lock, blocking);
}

void handle_flock(fuse_req_t request, fuse_ino_t inode G_GNUC_UNUSED, struct fuse_file_info *info,
                  int operation)
{
    struct lock lock = {
        .owner = flock_owner(handle_of(info)),
        .pid = fuse_req_ctx(request)->pid,
        .whole_file = true,
        .kind = operation & LOCK_SH   ? LOCK_SHARED
                : operation & LOCK_EX ? LOCK_EXCLUSIVE
                                      : LOCK_NONE,
        .last = INT64_MAX,
    };
    set_and_reply(request, info, &lock, !(operation & LOCK_NB));
}

/* Only the node with the right to lock knows of every lock. */
static int test_lock(struct caller *caller, struct file *file, const struct lock *lock,
                     struct lock *found)
{
    int status = file_lock_writes(file, caller);
    if (status < 0)
        return status;
    status = file_take_delegation(file, caller);
    if (status == 0 && !find_conflict(caller->volume->pending, file->inode, lock, found))
        *found = (struct lock){.kind = LOCK_NONE};
    file_unlock_writes(file);
    return status == -EROFS ? -ENOLCK : status;
}

void handle_getlk(fuse_req_t request, fuse_ino_t inode G_GNUC_UNUSED, struct fuse_file_info *info,
                  struct flock *range)
{
    struct caller caller = caller_of(request);
    struct lock lock = lock_of_range(info, range), found;
    int status = test_lock(&caller, handle_of(info)->file, &lock, &found);
    if (status < 0) {
        caller_reply(&caller, status);
        return;
    }
    struct flock answer = {
        .l_type = found.kind == LOCK_SHARED      ? F_RDLCK
                  : found.kind == LOCK_EXCLUSIVE ? F_WRLCK
                                                 : F_UNLCK,
        .l_start = found.first,
        .l_len = found.last == INT64_MAX ? 0 : found.last - found.first + 1,
        .l_pid = found.pid,
    };
    fuse_reply_lock(request, &answer);
}
