/* The background thread's own thread never waits for a file or for the kernel, since other nodes
 * wait for it. Whatever may wait goes to a pool, and invalidations, which may wait longest, to
 * another. */
#include "fs/background.h"

#include <inttypes.h>

#include "common/log.h"
#include "fs/file/file.h"
#include "fs/journal/delegation.h"
#include "fs/journal/orphans.h"
#include "fs/kernel/dentries.h"
#include "fs/kernel/pruner.h"
#include "fs/kernel/vnodes.h"
#include "metadata/tables/settings.h"

#define BUSY_TICK (50 * MILLISECOND)
#define IDLE_TICK (250 * MILLISECOND)
#define POOL_THREADS 16

#define READ_GRACE (500 * MILLISECOND)
#define DRAFT_AGE (500 * MILLISECOND)

/* A token that is wanted stays this long while the file is locked here: the lock's holder would
 * only have to fetch it back. */
#define LOCK_HOLDER_GRACE (50 * MILLISECOND)

struct background {
    struct volume *volume;
    GThread *thread;
    GThreadPool *jobs, *invalidations;
    _Atomic bool stopping;
    struct orphans *orphans;
    struct pruner *pruner;
};

/* Whether the file's token is here and should go. */
static bool token_should_go(struct file *file)
{
    struct pending_log *pending = file->volume->pending;
    hold_mutex(&file->mutex);
    auto_txn struct pending_txn txn = txn_begin(pending);
    struct token token;
    if (!token_get(&txn.view, file->inode, &token) || token.node != pending->node)
        return false;
    int64_t now = clock_now();
    if (!token.wanted_by) {
        file->wanted_since = 0;
        return file->handles == 0 && !file->draft && now - file->last_used >= TOKEN_LINGER;
    }
    if (!file->wanted_since)
        file->wanted_since = now;
    return now - file->wanted_since >= LOCK_HOLDER_GRACE ||
           !locks_held_on(&txn.view, file->inode, pending->node);
}

static bool draft_is_due(struct file *file)
{
    hold_mutex(&file->mutex);
    return file->draft && clock_now() - file->draft->began >= DRAFT_AGE;
}

/* A draft that cannot be stored is tried for as long as anybody could be told that it failed. */
static void give_up_on_draft(struct file *file, const struct error *error)
{
    hold_mutex(&file->mutex);
    if (file->handles > 0 || clock_now() - file->last_used < file->volume->io_timeout)
        return;
    log_error("dropping the last writes to inode %" PRIu64 ": %s", file->inode, error->message);
    draft_free(g_steal_pointer(&file->draft));
    vnodes_cache_spoilt(file->volume->vnodes, file->inode);
}

static void do_job(void *data, void *context)
{
    auto_file struct file *file = data;
    struct caller caller = caller_internal(context, IDLE_TICK);
    if (file_lock_writes(file, &caller) == 0) {
        bool hand_over = token_should_go(file);
        caller.deadline = deadline_in(caller.volume->io_timeout);
        int status = hand_over ? file_hand_over(file, &caller) : file_commit_locked(file, &caller);
        if (status < 0)
            give_up_on_draft(file, &caller.error);
        file_unlock_writes(file);
    }
    file->has_job = false;
}

static void do_invalidation(void *data, void *context G_GNUC_UNUSED)
{
    auto_file struct file *file = data;
    file_refresh_kernel(file);
    file->being_invalidated = false;
}

static void assign_job(struct background *background, struct file *file)
{
    if (!atomic_exchange(&file->has_job, true))
        g_thread_pool_push(background->jobs, file_ref(file), NULL);
}

/* The inodes whose tokens are here: all, or only those that are wanted. */
static GArray *list_tokens(struct pending_log *pending, bool all)
{
    GArray *inodes = g_array_new(false, false, sizeof(uint64_t));
    auto_txn struct pending_txn txn = txn_begin(pending);
    struct key prefix = key_of_table(TABLE_TOKENS), key = {0};
    while (view_next(&txn.view, &prefix, &key, NULL)) {
        uint64_t inode = key_number(key_slice(&key), 0);
        struct token token;
        if (token_get(&txn.view, inode, &token) && token.node == pending->node &&
            (all || token.wanted_by))
            g_array_append_val(inodes, inode);
    }
    return inodes;
}

static void review_tokens(struct background *background, bool all)
{
    g_autoptr(GArray) inodes = list_tokens(background->volume->pending, all);
    for (unsigned i = 0; i < inodes->len; i++) {
        auto_file struct file *file =
            file_get(background->volume->files, g_array_index(inodes, uint64_t, i));
        if (token_should_go(file))
            assign_job(background, file);
    }
}

static bool kernel_is_behind(struct file *file)
{
    struct volume *volume = file->volume;
    struct inode inode;
    return files_describe(volume, file->inode, &inode) == 0 &&
           !vnodes_cache_matches(volume->vnodes, file->inode, content_mark(&inode.version));
}

/* Dropping pages under a read waits for that read, and may spoil it. */
static bool should_invalidate(struct file *file)
{
    int64_t now = clock_now();
    if (!kernel_is_behind(file)) {
        file->behind_since = 0;
        return false;
    }
    if (!file->behind_since)
        file->behind_since = now;
    if (file->reads > 0 && now - file->behind_since < READ_GRACE)
        return false;
    file->behind_since = 0;
    return true;
}

/* Returns whether any file is there. */
static bool review_files(struct background *background, bool mirror_moved)
{
    g_autoptr(GPtrArray) files = files_list(background->volume->files);
    for (unsigned i = 0; i < files->len; i++) {
        struct file *file = files->pdata[i];
        if (draft_is_due(file))
            assign_job(background, file);
        if ((mirror_moved || file->behind_since) && file->reading_handles > 0 &&
            should_invalidate(file) && !atomic_exchange(&file->being_invalidated, true))
            g_thread_pool_push(background->invalidations, file_ref(file), NULL);
    }
    return files->len > 0;
}

static void load_settings(struct volume *volume)
{
    auto_txn struct pending_txn txn = txn_begin(volume->pending);
    struct settings settings;
    settings_load(&txn.view, &settings);
    volume->io_timeout = settings.io_timeout;
    volume->slot = settings.slot;
}

static void *watch(void *context)
{
    struct background *background = context;
    struct volume *volume = background->volume;
    struct eventcount *changed = &volume->shared_page->changed;
    struct deadline tick = {0}, sweep = {0};
    for (uint32_t swept = 0; !background->stopping;) {
        uint32_t noted = eventcount_read(changed);
        bool is_tick = deadline_passed(tick), is_sweep = deadline_passed(sweep);
        volume->shared_page->heartbeat = clock_now();
        pending_refresh(volume->pending);
        delegation_review_claims(volume->pending);
        review_tokens(background, is_sweep);
        dentries_review(volume->dentries);
        if (is_tick || is_sweep) {
            bool busy = review_files(background, is_sweep || noted != swept);
            tick = deadline_in(busy ? BUSY_TICK : IDLE_TICK);
            swept = noted;
        }
        if (is_sweep) {
            load_settings(volume);
            orphans_review(background->orphans);
            pruner_review(background->pruner);
            sweep = deadline_in(IDLE_TICK);
        }
        eventcount_wait(changed, noted, deadline_earlier(tick, sweep));
    }
    return NULL;
}

struct background *background_start(struct volume *volume)
{
    struct background *background = g_new0(struct background, 1);
    background->volume = volume;
    background->orphans = orphans_new(volume);
    background->pruner = pruner_new(volume);
    background->jobs = g_thread_pool_new(do_job, volume, POOL_THREADS, false, NULL);
    background->invalidations = g_thread_pool_new(do_invalidation, NULL, POOL_THREADS, false, NULL);
    load_settings(volume);
    background->thread = g_thread_new("background", watch, background);
    return background;
}

void background_stop(struct background *background)
{
    background->stopping = true;
    eventcount_advance(&background->volume->shared_page->changed);
    g_thread_join(background->thread);
    g_thread_pool_free(background->jobs, false, true);
    g_thread_pool_free(background->invalidations, false, true);
    pruner_free(background->pruner);
    orphans_free(background->orphans);
    g_free(background);
}
