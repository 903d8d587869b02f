/* The watcher's own thread never waits for a file or for the kernel, since other nodes wait for
 * it. Whatever may wait goes to a pool, and invalidations, which may wait longest, to another. */
#include "fs/watcher.h"

#include "common/log.h"
#include "fs/dentries.h"
#include "fs/file.h"
#include "fs/orphans.h"
#include "fs/pruner.h"
#include "fs/rights.h"
#include "fs/vnodes.h"
#include "metadata/settings.h"

#define BUSY_TICK (50 * MILLISECOND)
#define IDLE_TICK (250 * MILLISECOND)
#define POOL_THREADS 16

#define READ_GRACE (500 * MILLISECOND)
#define DRAFT_AGE (500 * MILLISECOND)

/* A token that is wanted stays this long while the file is locked here: the lock's holder would
 * only have to fetch it back. */
#define LOCK_HOLDER_GRACE (50 * MILLISECOND)

struct watcher {
    struct volume *volume;
    GThread *thread;
    GThreadPool *chores, *invalidations;
    _Atomic bool stopping;
    struct orphans *orphans;
    struct pruner *pruner;
};

/* Whether the file's token is here and should go. */
static bool token_should_go(struct file *file)
{
    struct ledger *ledger = file->volume->ledger;
    FILE_LOCK(file);
    auto_sight struct sight sight = sight_begin(ledger);
    struct token token;
    if (!token_get(&sight.view, file->inode, &token) || token.node != ledger->node)
        return false;
    int64_t now = clock_now();
    if (!token.wanted_by) {
        file->wanted_since = 0;
        return file->handles == 0 && !file->draft && now - file->last_used >= TOKEN_LINGER;
    }
    if (!file->wanted_since)
        file->wanted_since = now;
    return now - file->wanted_since >= LOCK_HOLDER_GRACE ||
           !locks_held_on(&sight.view, file->inode, ledger->node);
}

static bool draft_is_due(struct file *file)
{
    FILE_LOCK(file);
    return file->draft && clock_now() - file->draft->began >= DRAFT_AGE;
}

/* A draft that cannot be stored is tried for as long as anybody could be told that it failed. */
static void give_up_on_draft(struct file *file, const struct error *error)
{
    FILE_LOCK(file);
    if (file->handles > 0 || clock_now() - file->last_used < file->volume->io_timeout)
        return;
    log_error("dropping the last writes to inode %" G_GUINT64_FORMAT ": %s", file->inode,
              error->message);
    draft_free(g_steal_pointer(&file->draft));
    vnodes_cache_spoilt(file->volume->vnodes, file->inode);
}

static void do_chore(void *data, void *context)
{
    auto_file struct file *file = data;
    struct caller caller = caller_internal(context, IDLE_TICK);
    if (file_take_turn(file, &caller) == 0) {
        bool hand_over = token_should_go(file);
        caller.deadline = deadline_in(caller.volume->io_timeout);
        int status = hand_over ? file_hand_over(file, &caller) : file_commit(file, &caller);
        if (status < 0)
            give_up_on_draft(file, &caller.error);
        file_end_turn(file);
    }
    file->has_chore = false;
}

static void do_invalidation(void *data, void *context)
{
    (void)context;
    auto_file struct file *file = data;
    file_refresh_kernel(file);
    file->being_invalidated = false;
}

static void assign_chore(struct watcher *watcher, struct file *file)
{
    if (!atomic_exchange(&file->has_chore, true))
        g_thread_pool_push(watcher->chores, file_ref(file), NULL);
}

/* The inodes whose tokens are here: all, or only those that are wanted. */
static GArray *list_tokens(struct ledger *ledger, bool all)
{
    GArray *inodes = g_array_new(FALSE, FALSE, sizeof(uint64_t));
    auto_sight struct sight sight = sight_begin(ledger);
    struct key prefix = key_of_table(TABLE_TOKENS), key = {0};
    while (view_next(&sight.view, &prefix, &key, NULL)) {
        uint64_t inode = key_number(key_slice(&key), 0);
        struct token token;
        if (token_get(&sight.view, inode, &token) && token.node == ledger->node &&
            (all || token.wanted_by))
            g_array_append_val(inodes, inode);
    }
    return inodes;
}

static void review_tokens(struct watcher *watcher, bool all)
{
    g_autoptr(GArray) inodes = list_tokens(watcher->volume->ledger, all);
    for (unsigned i = 0; i < inodes->len; i++) {
        auto_file struct file *file =
            file_get(watcher->volume->files, g_array_index(inodes, uint64_t, i));
        if (token_should_go(file))
            assign_chore(watcher, file);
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
static bool review_files(struct watcher *watcher, bool mirror_moved)
{
    g_autoptr(GPtrArray) files = files_list(watcher->volume->files);
    for (unsigned i = 0; i < files->len; i++) {
        struct file *file = files->pdata[i];
        if (draft_is_due(file))
            assign_chore(watcher, file);
        if ((mirror_moved || file->behind_since) && file->reading_handles > 0 &&
            should_invalidate(file) && !atomic_exchange(&file->being_invalidated, true))
            g_thread_pool_push(watcher->invalidations, file_ref(file), NULL);
    }
    return files->len > 0;
}

static void load_settings(struct volume *volume)
{
    auto_sight struct sight sight = sight_begin(volume->ledger);
    struct settings settings;
    settings_load(&sight.view, &settings);
    volume->io_timeout = settings.io_timeout;
    volume->slot = settings.slot;
}

static void *watch(void *context)
{
    struct watcher *watcher = context;
    struct volume *volume = watcher->volume;
    struct bell *changed = &volume->vitals->changed;
    struct deadline tick = {0}, sweep = {0};
    for (uint32_t swept = 0; !watcher->stopping;) {
        uint32_t noted = bell_read(changed);
        bool is_tick = deadline_passed(tick), is_sweep = deadline_passed(sweep);
        volume->vitals->heartbeat = clock_now();
        ledger_refresh(volume->ledger);
        rights_review_claims(volume->ledger);
        review_tokens(watcher, is_sweep);
        dentries_review(volume->dentries);
        if (is_tick || is_sweep) {
            bool busy = review_files(watcher, is_sweep || noted != swept);
            tick = deadline_in(busy ? BUSY_TICK : IDLE_TICK);
            swept = noted;
        }
        if (is_sweep) {
            load_settings(volume);
            orphans_review(watcher->orphans);
            pruner_review(watcher->pruner);
            sweep = deadline_in(IDLE_TICK);
        }
        bell_wait(changed, noted, deadline_earlier(tick, sweep));
    }
    return NULL;
}

struct watcher *watcher_start(struct volume *volume)
{
    struct watcher *watcher = g_new0(struct watcher, 1);
    watcher->volume = volume;
    watcher->orphans = orphans_new(volume);
    watcher->pruner = pruner_new(volume);
    watcher->chores = g_thread_pool_new(do_chore, volume, POOL_THREADS, FALSE, NULL);
    watcher->invalidations = g_thread_pool_new(do_invalidation, NULL, POOL_THREADS, FALSE, NULL);
    load_settings(volume);
    watcher->thread = g_thread_new("watcher", watch, watcher);
    return watcher;
}

void watcher_stop(struct watcher *watcher)
{
    watcher->stopping = true;
    bell_ring(&watcher->volume->vitals->changed);
    g_thread_join(watcher->thread);
    g_thread_pool_free(watcher->chores, FALSE, TRUE);
    g_thread_pool_free(watcher->invalidations, FALSE, TRUE);
    pruner_free(watcher->pruner);
    orphans_free(watcher->orphans);
    g_free(watcher);
}
