#include "replicator/repair/duty.h"
#include "replicator/repair/guard.h"
#include "replicator/repair/sweeper.h"
#include "replicator/repair/task.h"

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

static GHashTable *inode_set_new(void)
{
    return g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
}

static void inode_set_add(GHashTable *set, uint64_t inode)
{
    g_hash_table_add(set, g_memdup2(&inode, sizeof inode));
}

struct task *task_of(struct keeper *keeper, uint64_t inode)
{
    struct task *task = g_hash_table_lookup(keeper->tasks, &inode);
    if (!task) {
        task = g_new0(struct task, 1);
        task->inode = inode;
        g_hash_table_add(keeper->tasks, task);
    }
    return task;
}

/* The pause goes by time, not by count: every new version of a busy file is tried at once. */
void task_fail(struct keeper *keeper, struct task *task, int status)
{
    int64_t now = clock_now();
    if (task->failures++ == 0)
        task->failing_since = now;
    task->status = status;
    task->retry_at = now + CLAMP(now - task->failing_since, FIRST_RETRY, LAST_RETRY);
    agenda_add(keeper->agenda, task->inode, task->retry_at);
}

static bool is_being_reported(const struct task *task)
{
    return task->syncing || task->reported.number;
}

/* Forgets what the catalog has heard of, or will pass over. */
static void task_catch_up(struct keeper *keeper, struct task *task, const struct holding *holding)
{
    const struct version *current = &holding->file.version;
    uint64_t held = holding_copy(holding, keeper->repair->self)->held.number;
    bool foreign =
        task->reported.number >= current->number && !version_equal(&task->reported, current);
    if (task->reported.number <= held || foreign || clock_now() >= task->report_lost_at)
        task->reported.number = 0;
    else
        agenda_add(keeper->agenda, task->inode, task->report_lost_at);
    if (task->whole.number <= held)
        task->whole.number = 0;
    if (!is_being_reported(task) && clock_now() < task->yield_until)
        sweeper_hasten(keeper->repair->sweeper, task->inode);
}

static bool task_lacks(struct keeper *keeper, struct task *task, const struct version *current)
{
    if (task->pulling || version_equal(&task->whole, current) ||
        version_equal(&task->reported, current))
        return false;
    bool may_do_better = !version_equal(&task->tried, current) && task->status != -ENOSPC;
    if (may_do_better || clock_now() >= task->retry_at)
        return true;
    agenda_add(keeper->agenda, task->inode, task->retry_at);
    return false;
}

enum next {
    NEXT_NOTHING,
    NEXT_CANCEL,
    NEXT_VOUCH,   /* have the current version synced and reported */
    NEXT_CURRENT, /* find out whether the store has it, and if not, get it */
};

/* The writer of a new version of one block can hardly lack it, and a clerk checks it anyway. */
static bool is_surely_here(const struct holding *holding, uint32_t self)
{
    const struct version *current = &holding->file.version;
    return current->size <= BLOCK_SIZE && holding_copy(holding, self)->written == current->number &&
           holding->copies.peak.number < current->number;
}

/* `holding` is NULL if the file is gone. */
static enum next choose_next(struct keeper *keeper, uint64_t inode, const struct holding *holding)
{
    enum duty duty = holding ? duty_of(holding, keeper->repair->self) : DUTY_NONE;
    hold_mutex(&keeper->mutex);
    struct task *task = g_hash_table_lookup(keeper->tasks, &inode);
    if (!holding)
        g_hash_table_remove(keeper->unverified, &inode);
    if (!task && duty == DUTY_NONE)
        return NEXT_NOTHING;
    if (!task)
        return is_surely_here(holding, keeper->repair->self) ? NEXT_VOUCH : NEXT_CURRENT;
    if (duty == DUTY_NONE && task->pulling)
        return NEXT_CANCEL;
    if (duty == DUTY_NONE) {
        if (!task->syncing)
            g_hash_table_remove(keeper->tasks, &inode);
        return NEXT_NOTHING;
    }
    task_catch_up(keeper, task, holding);
    task_vouch(keeper, task);
    return task_lacks(keeper, task, &holding->file.version) ? NEXT_CURRENT : NEXT_NOTHING;
}

static void note_whole(struct keeper *keeper, const struct inode *file)
{
    hold_mutex(&keeper->mutex);
    struct task *task = task_of(keeper, file->number);
    task->tried = task->whole = file->version;
    task_vouch(keeper, task);
}

static void forget_if_idle(struct keeper *keeper, uint64_t inode)
{
    hold_mutex(&keeper->mutex);
    const struct task *task = g_hash_table_lookup(keeper->tasks, &inode);
    if (task && !is_being_reported(task))
        g_hash_table_remove(keeper->tasks, &inode);
}

/* Of a version that it has only part of, a writer can still find out what a power cut took, so that
 * those who ask for it get a true answer. */
static void verify_part(struct keeper *keeper, struct replica *replica, const struct inode *file)
{
    g_mutex_lock(&keeper->mutex);
    bool unverified = g_hash_table_remove(keeper->unverified, &file->number);
    g_mutex_unlock(&keeper->mutex);
    if (unverified)
        replica_verify(replica, &file->version, 0, UINT64_MAX, NULL);
}

static void see_to_current(struct keeper *keeper, const struct holding *holding, bool admitted)
{
    struct repair *repair = keeper->repair;
    const struct inode *file = &holding->file;
    if (holding_copy(holding, repair->self)->written == file->version.number) {
        auto_replica struct replica *replica = replica_open(repair->node->store, file->number);
        if (replica_check(replica, &file->version, NULL) == 0) {
            note_whole(keeper, file);
            return;
        }
        verify_part(keeper, replica, file);
    }
    if (duty_of(holding, repair->self) == DUTY_PULL)
        pull_begin(keeper, holding, admitted);
    else
        forget_if_idle(keeper, file->number);
}

static void consider(struct keeper *keeper, const GArray *inodes, bool admitted)
{
    for (unsigned i = 0; i < inodes->len; i++) {
        uint64_t inode = g_array_index(inodes, uint64_t, i);
        struct holding holding;
        bool exists = repair_read(keeper->repair, inode, &holding);
        enum next next = choose_next(keeper, inode, exists ? &holding : NULL);
        if (next == NEXT_CANCEL)
            fetcher_cancel(keeper->repair->node->fetcher, inode);
        else if (next == NEXT_VOUCH)
            note_whole(keeper, &holding.file);
        else if (next == NEXT_CURRENT)
            see_to_current(keeper, &holding, admitted);
    }
}

/* Looks at the next files after `*cursor` for work left undone. False at the end. */
static bool scan_some(struct keeper *keeper, uint64_t *cursor)
{
    auto_view struct view view = view_read(keeper->repair->node->database);
    struct holding holding = {.discarded = false};
    for (unsigned i = 0; i < BATCH; i++) {
        if (!inode_next(&view, *cursor, &holding.file))
            return false;
        *cursor = holding.file.number;
        copies_get(&view, *cursor, &holding.copies);
        if (duty_of(&holding, keeper->repair->self) == DUTY_NONE)
            continue;
        hold_mutex(&keeper->mutex);
        inode_set_add(keeper->unverified, *cursor);
        agenda_add(keeper->agenda, *cursor, clock_now());
    }
    return true;
}

static gboolean has_lapsed(void *urge, void *value G_GNUC_UNUSED, void *now)
{
    return ((const struct urge *)urge)->until < *(const int64_t *)now;
}

static void forget_old_urges(struct keeper *keeper)
{
    int64_t now = clock_now();
    hold_mutex(&keeper->mutex);
    g_hash_table_foreach_remove(keeper->urged, has_lapsed, &now);
}

/* The scan comes before all else, so that nothing from before a crash is reported unread. */
static void *run(void *context)
{
    struct keeper *keeper = context;
    g_autoptr(GArray) inodes = g_array_new(false, false, sizeof(uint64_t));
    struct deadline tidy = deadline_in(URGE_TIME);
    do {
        if (atomic_exchange(&keeper->scan_wanted, false))
            for (uint64_t cursor = 0;
                 !keeper->repair->node->stopping && scan_some(keeper, &cursor);)
                ;
        consider(keeper, inodes, false);
        while (pull_has_place(keeper) && agenda_take(keeper->waiting, inodes, 1, deadline_in(0)))
            consider(keeper, inodes, true);
        agenda_gather(keeper->agenda, GATHER_LIMIT);
        if (deadline_passed(tidy)) {
            forget_old_urges(keeper);
            tidy = deadline_in(URGE_TIME);
        }
    } while (agenda_take(keeper->agenda, inodes, BATCH, DEADLINE_NEVER));
    return NULL;
}

struct keeper *keeper_new(struct repair *repair)
{
    struct keeper *keeper = g_new0(struct keeper, 1);
    keeper->repair = repair;
    keeper->agenda = agenda_new();
    keeper->waiting = agenda_new();
    for (unsigned kind = 0; kind < CLERK_KINDS; kind++)
        keeper->clerks[kind] = (struct clerk){keeper, agenda_new(), NULL};
    keeper->scan_wanted = true;
    g_mutex_init(&keeper->mutex);
    g_cond_init(&keeper->pull_ended);
    keeper->tasks = inode_set_new();
    keeper->paused = inode_set_new();
    keeper->unverified = inode_set_new();
    keeper->urged = inode_set_new();
    g_autoptr(GArray) unsent = guard_unsent(repair->guard);
    for (unsigned i = 0; i < unsent->len; i++)
        inode_set_add(keeper->unverified, g_array_index(unsent, uint64_t, i));
    return keeper;
}

void keeper_start(struct keeper *keeper)
{
    keeper->thread = g_thread_new("keeper", run, keeper);
    for (unsigned kind = 0; kind < CLERK_KINDS; kind++)
        keeper->clerks[kind].thread = g_thread_new("clerk", clerk_run, &keeper->clerks[kind]);
}

void keeper_stop(struct keeper *keeper)
{
    agenda_close(keeper->agenda);
    g_thread_join(keeper->thread);
    pull_end_all(keeper);
    for (unsigned kind = 0; kind < CLERK_KINDS; kind++) {
        agenda_close(keeper->clerks[kind].agenda);
        g_thread_join(keeper->clerks[kind].thread);
    }
}

void keeper_free(struct keeper *keeper)
{
    g_hash_table_destroy(keeper->urged);
    g_hash_table_destroy(keeper->unverified);
    g_hash_table_destroy(keeper->paused);
    g_hash_table_destroy(keeper->tasks);
    g_cond_clear(&keeper->pull_ended);
    g_mutex_clear(&keeper->mutex);
    for (unsigned kind = 0; kind < CLERK_KINDS; kind++)
        agenda_free(keeper->clerks[kind].agenda);
    agenda_free(keeper->waiting);
    agenda_free(keeper->agenda);
    g_free(keeper);
}

void keeper_notice(struct keeper *keeper, const struct effects *effects)
{
    agenda_add_all(keeper->agenda, effects->files, clock_now());
    if (effects->reloaded) {
        keeper->scan_wanted = true;
        agenda_wake(keeper->agenda);
    }
    hold_mutex(&keeper->mutex);
    for (unsigned i = 0; i < effects->files->len; i++) {
        uint64_t inode = g_array_index(effects->files, uint64_t, i);
        if (task_is_urged(keeper, inode))
            agenda_add(keeper->agenda, inode, AGENDA_URGENT);
    }
    for (unsigned i = 0; i < effects->freed->len; i++) {
        uint64_t *inode = &g_array_index(effects->freed, uint64_t, i);
        if (g_hash_table_contains(keeper->tasks, inode))
            agenda_add(keeper->agenda, *inode, clock_now());
    }
}

static void retry_task(void *key, void *value G_GNUC_UNUSED, void *context)
{
    struct task *task = key;
    struct keeper *keeper = context;
    if (task && !task->pulling && task->failures) {
        task->retry_at = 0;
        task->failing_since = clock_now();
        agenda_add(keeper->agenda, task->inode, clock_now());
    }
}

void keeper_retry_all(struct keeper *keeper)
{
    hold_mutex(&keeper->mutex);
    g_hash_table_foreach(keeper->tasks, retry_task, keeper);
}

void keeper_retry(struct keeper *keeper, uint64_t inode)
{
    hold_mutex(&keeper->mutex);
    retry_task(g_hash_table_lookup(keeper->tasks, &inode), NULL, keeper);
    agenda_add(keeper->agenda, inode, clock_now());
}

bool task_is_urged(struct keeper *keeper, uint64_t inode)
{
    const struct urge *urge = g_hash_table_lookup(keeper->urged, &inode);
    return urge && urge->until > clock_now();
}

bool keeper_urge(struct keeper *keeper, uint64_t inode)
{
    struct urge urge = {inode, clock_now() + URGE_TIME};
    g_mutex_lock(&keeper->mutex);
    g_hash_table_add(keeper->urged, g_memdup2(&urge, sizeof urge));
    struct task *found = g_hash_table_lookup(keeper->tasks, &inode);
    struct task task = found ? *found : (struct task){0};
    if (found)
        found->retry_at = MIN(found->retry_at, clock_now() + FIRST_RETRY);
    g_mutex_unlock(&keeper->mutex);

    if (task.pulling)
        pull_hasten(keeper, inode, &task.tried);
    agenda_add(keeper->agenda, inode, AGENDA_URGENT);
    return task.pulling && task.failures == 0;
}

bool keeper_pause(struct keeper *keeper, uint64_t inode)
{
    hold_mutex(&keeper->mutex);
    struct task *task = g_hash_table_lookup(keeper->tasks, &inode);
    if (g_hash_table_contains(keeper->paused, &inode))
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
    inode_set_add(keeper->paused, inode);
    return true;
}

void keeper_resume(struct keeper *keeper, uint64_t inode)
{
    hold_mutex(&keeper->mutex);
    g_hash_table_remove(keeper->paused, &inode);
    struct task *task = g_hash_table_lookup(keeper->tasks, &inode);
    if (task)
        task_vouch(keeper, task);
}

void keeper_list_declined(struct keeper *keeper, struct health *health)
{
    hold_mutex(&keeper->mutex);
    GHashTableIter each;
    g_hash_table_iter_init(&each, keeper->tasks);
    for (void *key; health->declined_count < HEALTH_DECLINED_LIMIT &&
                    g_hash_table_iter_next(&each, &key, NULL);) {
        const struct task *task = key;
        if (task->failures && task->status == -ENOSPC)
            health->declined[health->declined_count++] = task->inode;
    }
}
