#include "replicator/repair/inquest.h"
#include "replicator/repair/pulse.h"
#include "replicator/repair/sweeper.h"
#include "replicator/repair/task.h"

/* Enough small files to fill a long link, and few enough to bound the fetcher's memory. */
#define PULL_LIMIT 8192

/* A pull fails this often before anybody asks whether the version still exists. */
#define FAILURES_BEFORE_INQUEST 2

static void pull_ended(void *context, uint64_t inode, const struct version *version, int status)
{
    struct keeper *keeper = context;
    struct repair *repair = keeper->repair;
    hold_mutex(&keeper->mutex);
    struct task *task = task_of(keeper, inode);
    task->pulling = false;
    if (status == 0) {
        task->whole = *version;
        task->retry_at = 0;
        task_vouch(keeper, task);
        agenda_add(keeper->agenda, inode,
                   task_is_urged(keeper, inode) ? AGENDA_URGENT : clock_now());
    } else if (status == -ESTALE || status == -ECANCELED) {
        task->retry_at = clock_now() + 20 * MILLISECOND;
        agenda_add(keeper->agenda, inode, clock_now());
    } else {
        task_fail(keeper, task, status);
        agenda_wake(keeper->agenda);
    }
    if (status == -ENOSPC) {
        pulse_hasten(repair->pulse);
        sweeper_look_at(repair->sweeper, inode);
    } else if (status == -EIO && task->failures >= FAILURES_BEFORE_INQUEST) {
        inquest_open(repair->inquests, inode);
    }
    keeper->pulls--;
    g_cond_broadcast(&keeper->pull_ended);
}

/* Spares the link, and the ordinary copies, a transfer that cannot end well. Only after a refusal
 * is the figure for what can be evicted trusted. */
static bool cannot_fit(struct keeper *keeper, const struct inode *file, bool refused_before)
{
    struct repair *repair = keeper->repair;
    if (!refused_before && file->version.bytes < 16 * BLOCK_SIZE)
        return false;
    struct store_usage usage = store_usage(repair->node->store);
    if (!refused_before)
        return file->version.bytes > usage.used + usage.room;
    struct replica_summary summary = {0};
    auto_replica struct replica *replica = replica_open(repair->node->store, file->number);
    replica_summarize(replica, &summary, NULL);
    return file->version.bytes > summary.block_bytes + usage.room + repair->evictable;
}

/* What was just written goes before the repair of what was safe once, however much that is. */
static enum urgency urgency_of(struct repair *repair, const struct holding *holding)
{
    if (holding_copy(holding, repair->self)->role != ROLE_PRIMARY)
        return URGENCY_PREDICTION;
    auto_roster struct roster *roster = repair_roster(repair);
    return holding_was_safe(holding, roster) ? URGENCY_FLOOR : URGENCY_ENDANGERED;
}

/* The lowest goes first. */
static int64_t turn_of(struct repair *repair, const struct holding *holding)
{
    auto_roster struct roster *roster = repair_roster(repair);
    return urgency_of(repair, holding) * MEMBER_LIMIT + holding_live_copies(holding, roster);
}

unsigned pull_places(struct keeper *keeper)
{
    hold_mutex(&keeper->mutex);
    return PULL_LIMIT - MIN(keeper->pulls, PULL_LIMIT);
}

void pull_begin(struct keeper *keeper, const struct holding *holding, bool admitted)
{
    const struct inode *file = &holding->file;
    g_mutex_lock(&keeper->mutex);
    bool urged = task_is_urged(keeper, file->number);
    g_mutex_unlock(&keeper->mutex);
    if (!admitted && !urged) {
        agenda_add(keeper->waiting, file->number, turn_of(keeper->repair, holding));
        return;
    }

    g_mutex_lock(&keeper->mutex);
    struct task *task = task_of(keeper, file->number);
    bool refused_before = task->failures && task->status == -ENOSPC;
    task->pulling = true;
    task->tried = file->version;
    keeper->pulls++;
    g_mutex_unlock(&keeper->mutex);

    enum urgency urgency = urged ? URGENCY_SYNC : urgency_of(keeper->repair, holding);
    if (cannot_fit(keeper, file, refused_before))
        pull_ended(keeper, file->number, &file->version, -ENOSPC);
    else
        fetcher_want(keeper->repair->node->fetcher, file->number, &file->version, urgency,
                     pull_ended, keeper);
}

static void collect_pull(void *key, void *value G_GNUC_UNUSED, void *inodes)
{
    const struct task *task = key;
    if (task->pulling)
        g_array_append_val(inodes, task->inode);
}

void pull_end_all(struct keeper *keeper)
{
    g_autoptr(GArray) inodes = g_array_new(false, false, sizeof(uint64_t));
    g_mutex_lock(&keeper->mutex);
    g_hash_table_foreach(keeper->tasks, collect_pull, inodes);
    g_mutex_unlock(&keeper->mutex);
    for (unsigned i = 0; i < inodes->len; i++)
        fetcher_cancel(keeper->repair->node->fetcher, g_array_index(inodes, uint64_t, i));

    hold_mutex(&keeper->mutex);
    while (keeper->pulls > 0)
        g_cond_wait(&keeper->pull_ended, &keeper->mutex);
}
