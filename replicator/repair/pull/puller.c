#include "replicator/repair/decide/local_action.h"
#include "replicator/repair/gc/drop_guard.h"
#include "replicator/repair/gc/replica_gc.h"
#include "replicator/repair/pull/internal.h"

#define BATCH 1024
#define URGE_TIME (3 * SECOND)
#define FIRST_RETRY (200 * MILLISECOND)
#define LAST_RETRY (30 * SECOND)
#define GATHER_LIMIT (50 * MILLISECOND)

/* A file that never rests must still shed its old versions. */
#define REFUSALS_BEFORE_YIELD 3
#define YIELD_TIME SECOND

struct urge {
    uint64_t inode;
    int64_t until;
};

static GHashTable *set_new(void)
{
    return g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
}

static void set_add(GHashTable *set, uint64_t inode)
{
    g_hash_table_add(set, g_memdup2(&inode, sizeof inode));
}

struct task *task_of(struct puller *puller, uint64_t inode)
{
    assert_held(&puller->mutex);
    struct task *task = g_hash_table_lookup(puller->tasks, &inode);
    if (!task) {
        task = g_new0(struct task, 1);
        task->inode = inode;
        g_hash_table_add(puller->tasks, task);
    }
    return task;
}

/* The pause goes by time, not by count: every new version of a busy file is tried at once. */
void task_fail(struct puller *puller, struct task *task, int status)
{
    assert_held(&puller->mutex);
    g_assert(status < 0);
    int64_t now = clock_now();
    if (task->failures++ == 0)
        task->failing_since = now;
    task->status = status;
    task->retry_at = now + CLAMP(now - task->failing_since, FIRST_RETRY, LAST_RETRY);
    inode_queue_add(puller->queue, task->inode, task->retry_at);
}

static bool is_being_reported(const struct task *task)
{
    return task->syncing || task->reported.number;
}

/* Forgets what the catalog has heard of, or will pass over. */
static void task_catch_up(struct puller *puller, struct task *task, const struct file_state *state)
{
    assert_held(&puller->mutex);
    const struct version *current = &state->file.version;
    uint64_t held = file_state_copy(state, puller->repair->self)->held.number;
    bool foreign =
        task->reported.number >= current->number && !version_equal(&task->reported, current);
    if (task->reported.number <= held || foreign || clock_now() >= task->report_lost_at)
        task->reported.number = 0;
    else
        inode_queue_add(puller->queue, task->inode, task->report_lost_at);
    if (task->whole.number <= held)
        task->whole.number = 0;
    if (!is_being_reported(task) && clock_now() < task->yield_until)
        replica_gc_hasten(puller->repair->replica_gc, task->inode);
}

static bool task_lacks(struct puller *puller, struct task *task, const struct version *current)
{
    assert_held(&puller->mutex);
    if (task->pulling || version_equal(&task->whole, current) ||
        version_equal(&task->reported, current))
        return false;
    bool may_do_better = !version_equal(&task->tried, current) && task->status != -ENOSPC;
    if (may_do_better || clock_now() >= task->retry_at)
        return true;
    inode_queue_add(puller->queue, task->inode, task->retry_at);
    return false;
}

enum next {
    NEXT_NOTHING,
    NEXT_CANCEL,
    NEXT_SYNC,    /* have the current version synced and reported */
    NEXT_CURRENT, /* find out whether the store has it, and if not, get it */
};

/* The writer of a new version of one block can hardly lack it, and a syncer checks it anyway. */
static bool is_surely_here(const struct file_state *state, uint32_t self)
{
    const struct version *current = &state->file.version;
    return current->size <= BLOCK_SIZE &&
           file_state_copy(state, self)->written == current->number &&
           state->copies.peak.number < current->number;
}

/* `state` is NULL if the file is gone. */
static enum next choose_next(struct puller *puller, uint64_t inode, const struct file_state *state)
{
    enum local_action action =
        state ? local_action_of(state, puller->repair->self) : LOCAL_ACTION_NONE;
    hold_mutex(&puller->mutex);
    struct task *task = g_hash_table_lookup(puller->tasks, &inode);
    if (!state)
        g_hash_table_remove(puller->unverified, &inode);
    if (!task && action == LOCAL_ACTION_NONE)
        return NEXT_NOTHING;
    if (!task)
        return is_surely_here(state, puller->repair->self) ? NEXT_SYNC : NEXT_CURRENT;
    if (action == LOCAL_ACTION_NONE && task->pulling)
        return NEXT_CANCEL;
    if (action == LOCAL_ACTION_NONE) {
        if (!task->syncing)
            g_hash_table_remove(puller->tasks, &inode);
        return NEXT_NOTHING;
    }
    task_catch_up(puller, task, state);
    task_sync(puller, task);
    return task_lacks(puller, task, &state->file.version) ? NEXT_CURRENT : NEXT_NOTHING;
}

static void note_whole(struct puller *puller, const struct inode *file)
{
    hold_mutex(&puller->mutex);
    struct task *task = task_of(puller, file->number);
    task->tried = task->whole = file->version;
    task_sync(puller, task);
}

static void forget_if_idle(struct puller *puller, uint64_t inode)
{
    hold_mutex(&puller->mutex);
    const struct task *task = g_hash_table_lookup(puller->tasks, &inode);
    g_assert(!task || !task->pulling);
    if (task && !is_being_reported(task))
        g_hash_table_remove(puller->tasks, &inode);
}

/* Of a version that it has only part of, a writer can still find out what a power cut took, so that
 * those who ask for it get a true answer. */
static void verify_part(struct puller *puller, struct replica *replica, const struct inode *file)
{
    mutex_lock(&puller->mutex);
    bool unverified = g_hash_table_remove(puller->unverified, &file->number);
    mutex_unlock(&puller->mutex);
    if (unverified)
        replica_verify(replica, &file->version, 0, UINT64_MAX, NULL);
}

static void see_to_current(struct puller *puller, const struct file_state *state, bool admitted)
{
    struct repair *repair = puller->repair;
    const struct inode *file = &state->file;
    if (file_state_copy(state, repair->self)->written == file->version.number) {
        auto_replica struct replica *replica = replica_open(repair->node->store, file->number);
        if (replica_check(replica, &file->version, NULL) == 0) {
            note_whole(puller, file);
            return;
        }
        verify_part(puller, replica, file);
    }
    if (local_action_of(state, repair->self) == LOCAL_ACTION_PULL)
        pull_begin(puller, state, admitted);
    else
        forget_if_idle(puller, file->number);
}

static void consider(struct puller *puller, const GArray *inodes, bool admitted)
{
    for (unsigned i = 0; i < inodes->len; i++) {
        uint64_t inode = g_array_index(inodes, uint64_t, i);
        struct file_state state;
        bool exists = repair_read(puller->repair, inode, &state);
        enum next next = choose_next(puller, inode, exists ? &state : NULL);
        if (next == NEXT_CANCEL)
            fetcher_cancel(puller->repair->node->fetcher, inode);
        else if (next == NEXT_SYNC)
            note_whole(puller, &state.file);
        else if (next == NEXT_CURRENT)
            see_to_current(puller, &state, admitted);
    }
}

/* Looks at the next files after `*cursor` for work left undone. False at the end. */
static bool scan_some(struct puller *puller, uint64_t *cursor)
{
    auto_view struct view view = view_read(puller->repair->node->database);
    struct file_state state = {.discarded = false};
    for (unsigned i = 0; i < BATCH; i++) {
        if (!inode_next(&view, *cursor, &state.file))
            return false;
        *cursor = state.file.number;
        copies_get(&view, *cursor, &state.copies);
        if (local_action_of(&state, puller->repair->self) == LOCAL_ACTION_NONE)
            continue;
        hold_mutex(&puller->mutex);
        set_add(puller->unverified, *cursor);
        inode_queue_add(puller->queue, *cursor, clock_now());
    }
    return true;
}

static gboolean has_lapsed(void *urge, void *value G_GNUC_UNUSED, void *now)
{
    return ((const struct urge *)urge)->until < *(const int64_t *)now;
}

static void forget_old_urges(struct puller *puller)
{
    int64_t now = clock_now();
    hold_mutex(&puller->mutex);
    g_hash_table_foreach_remove(puller->urged, has_lapsed, &now);
}

/* The scan comes before all else, so that nothing from before a crash is reported unread. */
static struct deadline run(void *context)
{
    struct puller *puller = context;
    g_autoptr(GArray) inodes = inode_queue_take(puller->queue, BATCH);
    if (atomic_exchange(&puller->scan_wanted, false))
        for (uint64_t cursor = 0; !puller->repair->node->stopping && scan_some(puller, &cursor);)
            continue;
    consider(puller, inodes, false);
    while (pull_has_place(puller)) {
        g_autoptr(GArray) admitted = inode_queue_take(puller->waiting, 1);
        consider(puller, admitted, true);
    }
    inode_queue_gather(puller->queue, GATHER_LIMIT);
    if (deadline_passed(puller->next_tidy)) {
        forget_old_urges(puller);
        puller->next_tidy = deadline_in(URGE_TIME);
    }
    return DEADLINE_NEVER;
}

struct puller *puller_new(struct repair *repair)
{
    struct puller *puller = g_new0(struct puller, 1);
    puller->repair = repair;
    puller->worker = workers_add(repair->node, WORKER_PULLER, run, puller);
    puller->queue = worker_queue(puller->worker);
    puller->waiting = inode_queue_new();
    syncer_init(&puller->syncers[SYNCER_BULK], puller, WORKER_SYNCER_BULK);
    syncer_init(&puller->syncers[SYNCER_URGENT], puller, WORKER_SYNCER_URGENT);
    puller->scan_wanted = true;
    mutex_init(&puller->mutex);
    g_cond_init(&puller->pull_ended);
    puller->tasks = set_new();
    puller->paused = set_new();
    puller->unverified = set_new();
    puller->urged = set_new();
    g_autoptr(GArray) unsent = drop_guard_unsent(repair->guard);
    for (unsigned i = 0; i < unsent->len; i++)
        set_add(puller->unverified, g_array_index(unsent, uint64_t, i));
    return puller;
}

void puller_free(struct puller *puller)
{
    g_assert(puller->pulls == 0 && puller->pull_bytes == 0);
    g_hash_table_destroy(puller->urged);
    g_hash_table_destroy(puller->unverified);
    g_hash_table_destroy(puller->paused);
    g_hash_table_destroy(puller->tasks);
    g_cond_clear(&puller->pull_ended);
    mutex_clear(&puller->mutex);
    inode_queue_free(puller->waiting);
    g_free(puller);
}

void puller_notice(struct puller *puller, const struct effects *effects)
{
    inode_queue_add_all(puller->queue, effects->files, clock_now());
    if (effects->reloaded) {
        puller->scan_wanted = true;
        worker_schedule(puller->worker, 0);
    }
    hold_mutex(&puller->mutex);
    for (unsigned i = 0; i < effects->files->len; i++) {
        uint64_t inode = g_array_index(effects->files, uint64_t, i);
        if (task_is_urged(puller, inode))
            inode_queue_add(puller->queue, inode, INODE_QUEUE_URGENT);
    }
    for (unsigned i = 0; i < effects->freed->len; i++) {
        uint64_t *inode = &g_array_index(effects->freed, uint64_t, i);
        if (g_hash_table_contains(puller->tasks, inode))
            inode_queue_add(puller->queue, *inode, clock_now());
    }
}

static void retry_task(void *key, void *value G_GNUC_UNUSED, void *context)
{
    struct task *task = key;
    struct puller *puller = context;
    if (task && !task->pulling && task->failures) {
        task->retry_at = 0;
        task->failing_since = clock_now();
        inode_queue_add(puller->queue, task->inode, clock_now());
    }
}

void puller_retry_all(struct puller *puller)
{
    hold_mutex(&puller->mutex);
    g_hash_table_foreach(puller->tasks, retry_task, puller);
}

void puller_retry(struct puller *puller, uint64_t inode)
{
    hold_mutex(&puller->mutex);
    retry_task(g_hash_table_lookup(puller->tasks, &inode), NULL, puller);
    inode_queue_add(puller->queue, inode, clock_now());
}

bool task_is_urged(struct puller *puller, uint64_t inode)
{
    assert_held(&puller->mutex);
    const struct urge *urge = g_hash_table_lookup(puller->urged, &inode);
    return urge && urge->until > clock_now();
}

bool puller_urge(struct puller *puller, uint64_t inode)
{
    struct urge urge = {inode, clock_now() + URGE_TIME};
    mutex_lock(&puller->mutex);
    g_hash_table_add(puller->urged, g_memdup2(&urge, sizeof urge));
    struct task *found = g_hash_table_lookup(puller->tasks, &inode);
    struct task task = found ? *found : (struct task){0};
    if (found)
        found->retry_at = MIN(found->retry_at, clock_now() + FIRST_RETRY);
    mutex_unlock(&puller->mutex);

    if (task.pulling)
        pull_hasten(puller, inode, &task.tried);
    inode_queue_add(puller->queue, inode, INODE_QUEUE_URGENT);
    return task.pulling && task.failures == 0;
}

bool puller_pause(struct puller *puller, uint64_t inode)
{
    hold_mutex(&puller->mutex);
    struct task *task = g_hash_table_lookup(puller->tasks, &inode);
    if (g_hash_table_contains(puller->paused, &inode))
        return false;
    if (task && is_being_reported(task)) {
        if (++task->pauses_refused == REFUSALS_BEFORE_YIELD) {
            task->pauses_refused = 0;
            task->yield_until = clock_now() + YIELD_TIME;
        }
        return false;
    }
    if (task) {
        task->pauses_refused = 0;
        task->yield_until = 0;
    }
    set_add(puller->paused, inode);
    return true;
}

void puller_resume(struct puller *puller, uint64_t inode)
{
    hold_mutex(&puller->mutex);
    bool was_paused = g_hash_table_remove(puller->paused, &inode);
    g_assert(was_paused);
    struct task *task = g_hash_table_lookup(puller->tasks, &inode);
    if (task)
        task_sync(puller, task);
}

void puller_list_declined(struct puller *puller, struct health *health)
{
    hold_mutex(&puller->mutex);
    GHashTableIter each;
    g_hash_table_iter_init(&each, puller->tasks);
    for (void *key; health->declined_count < HEALTH_DECLINED_LIMIT &&
                    g_hash_table_iter_next(&each, &key, NULL);) {
        const struct task *task = key;
        if (task->failures && task->status == -ENOSPC)
            health->declined[health->declined_count++] = task->inode;
    }
}
