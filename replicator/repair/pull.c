#include "replicator/repair/inquest.h"
#include "replicator/repair/pulse.h"
#include "replicator/repair/sweeper.h"
#include "replicator/repair/task.h"

/* Enough small files to fill a long link, and few enough to bound the fetcher's memory. */
#define PULL_LIMIT 8192

/* Files take turns in the fetcher. It is given only enough to keep the links busy, so that they are
 * finished one after another, and one in more danger can still go ahead of the rest. */
#define AMPLE_PULLS 8
#define AMPLE_BYTES (UINT64_C(64) << 20)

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
    keeper->pull_bytes -= version->bytes;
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

static enum urgency urgency_of(struct repair *repair, const struct holding *holding)
{
    if (holding_copy(holding, repair->self)->role != ROLE_PRIMARY)
        return URGENCY_PREDICTION;
    auto_roster struct roster *roster = repair_roster(repair);
    return holding_was_safe(holding, roster) && holding_live_copies(holding, roster) > 1
               ? URGENCY_FLOOR
               : URGENCY_ENDANGERED;
}

/* The lowest goes first. What was just written does not queue behind the repair of what was safe
 * once, however much that is. */
#define TURN_NEW 1
#define TURN_PLANNED (TURN_NEW + 2 + MEMBER_LIMIT)

static int64_t turn_of(struct repair *repair, const struct holding *holding)
{
    if (holding_copy(holding, repair->self)->role != ROLE_PRIMARY)
        return TURN_PLANNED;
    auto_roster struct roster *roster = repair_roster(repair);
    return holding_was_safe(holding, roster) ? TURN_NEW + 1 + holding_live_copies(holding, roster)
                                             : TURN_NEW;
}

bool pull_has_place(struct keeper *keeper)
{
    hold_mutex(&keeper->mutex);
    bool ample = keeper->pulls >= AMPLE_PULLS && keeper->pull_bytes >= AMPLE_BYTES;
    return keeper->pulls < PULL_LIMIT &&
           agenda_has_due(keeper->waiting, ample ? TURN_NEW : INT64_MAX);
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
    keeper->pull_bytes += file->version.bytes;
    g_mutex_unlock(&keeper->mutex);

    enum urgency urgency = urged ? URGENCY_SYNC : urgency_of(keeper->repair, holding);
    if (cannot_fit(keeper, file, refused_before))
        pull_ended(keeper, file->number, &file->version, -ENOSPC);
    else
        fetcher_want(keeper->repair->node->fetcher, file->number, &file->version, urgency,
                     pull_ended, keeper);
}

/* The pull itself may be held back by `bandwidth_limit`, and slow to meet the same failure. */
static void haste_ended(void *fetcher, uint64_t inode, const struct version *version G_GNUC_UNUSED,
                        int status)
{
    if (status == -ESTALE || status == -EIO)
        fetcher_cancel(fetcher, inode);
}

void pull_hasten(struct keeper *keeper, uint64_t inode, const struct version *version)
{
    struct fetcher *fetcher = keeper->repair->node->fetcher;
    fetcher_want(fetcher, inode, version, URGENCY_SYNC, haste_ended, fetcher);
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
