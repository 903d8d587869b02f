#include "replicator/repair/gc/replica_gc.h"
#include "replicator/repair/health/health_reporter.h"
#include "replicator/repair/pull/internal.h"
#include "replicator/repair/recover/reverter.h"

/* Enough small files to fill a long link, and few enough to bound the fetcher's memory. */
#define PULL_LIMIT 8192

/* Files take turns in the fetcher. It is given only enough to keep the links busy, so that they are
 * finished one after another, and one in more danger can still go ahead of the rest. */
#define AMPLE_PULLS 8
#define AMPLE_BYTES (UINT64_C(64) << 20)

/* A pull fails this often before anybody asks whether the version still exists. */
#define FAILURES_BEFORE_REVERT 2

static void pull_ended(void *context, uint64_t inode, const struct version *version, int status)
{
    struct puller *puller = context;
    struct repair *repair = puller->repair;
    hold_mutex(&puller->mutex);
    struct task *task = task_of(puller, inode);
    g_assert(task->pulling && version_equal(&task->tried, version));
    g_assert(puller->pulls > 0 && puller->pull_bytes >= version->bytes);
    task->pulling = false;
    if (status == 0) {
        task->whole = *version;
        task->retry_at = 0;
        task_sync(puller, task);
        inode_queue_add(puller->queue, inode,
                        task_is_urged(puller, inode) ? INODE_QUEUE_URGENT : clock_now());
    } else if (status == -ESTALE || status == -ECANCELED) {
        task->retry_at = clock_now() + 20 * MILLISECOND;
        inode_queue_add(puller->queue, inode, clock_now());
    } else {
        task_fail(puller, task, status);
        worker_schedule(puller->worker, 0);
    }
    if (status == -ENOSPC) {
        health_reporter_hasten(repair->health_reporter);
        replica_gc_look_at(repair->replica_gc, inode);
    } else if (status == -EIO && task->failures >= FAILURES_BEFORE_REVERT) {
        reverter_consider(repair->reverter, inode);
    }
    puller->pulls--;
    puller->pull_bytes -= version->bytes;
    g_cond_broadcast(&puller->pull_ended);
}

/* Spares the link, and the ordinary copies, a transfer that cannot end well. Only after a refusal
 * is the figure for what can be evicted trusted. */
static bool cannot_fit(struct puller *puller, const struct inode *file, bool refused_before)
{
    struct repair *repair = puller->repair;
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

static enum urgency urgency_of(struct repair *repair, const struct file_state *state)
{
    if (file_state_copy(state, repair->self)->role != ROLE_PRIMARY)
        return URGENCY_PREDICTION;
    auto_cluster_view struct cluster_view *cluster = peers_view(repair->node);
    return file_state_was_safe(state, cluster) && file_state_live_copies(state, cluster) > 1
               ? URGENCY_FLOOR
               : URGENCY_ENDANGERED;
}

/* The lowest goes first. What was just written does not queue behind the repair of what was safe
 * once, however much that is. */
#define TURN_NEW 1
#define TURN_PLANNED (TURN_NEW + 2 + MEMBER_LIMIT)

static int64_t turn_of(struct repair *repair, const struct file_state *state)
{
    if (file_state_copy(state, repair->self)->role != ROLE_PRIMARY)
        return TURN_PLANNED;
    auto_cluster_view struct cluster_view *cluster = peers_view(repair->node);
    return file_state_was_safe(state, cluster)
               ? TURN_NEW + 1 + file_state_live_copies(state, cluster)
               : TURN_NEW;
}

bool pull_has_place(struct puller *puller)
{
    hold_mutex(&puller->mutex);
    bool ample = puller->pulls >= AMPLE_PULLS && puller->pull_bytes >= AMPLE_BYTES;
    return puller->pulls < PULL_LIMIT &&
           inode_queue_has_due(puller->waiting, ample ? TURN_NEW : INT64_MAX);
}

void pull_begin(struct puller *puller, const struct file_state *state, bool admitted)
{
    const struct inode *file = &state->file;
    mutex_lock(&puller->mutex);
    bool urged = task_is_urged(puller, file->number);
    mutex_unlock(&puller->mutex);
    if (!admitted && !urged) {
        inode_queue_add(puller->waiting, file->number, turn_of(puller->repair, state));
        return;
    }

    mutex_lock(&puller->mutex);
    struct task *task = task_of(puller, file->number);
    bool refused_before = task->failures && task->status == -ENOSPC;
    g_assert(!task->pulling);
    task->pulling = true;
    task->tried = file->version;
    puller->pulls++;
    puller->pull_bytes += file->version.bytes;
    mutex_unlock(&puller->mutex);

    enum urgency urgency = urged ? URGENCY_SYNC : urgency_of(puller->repair, state);
    if (cannot_fit(puller, file, refused_before))
        pull_ended(puller, file->number, &file->version, -ENOSPC);
    else
        fetcher_want(puller->repair->node->fetcher, file->number, &file->version, urgency,
                     pull_ended, puller);
}

/* The pull itself may be held back by `bandwidth_limit`, and slow to meet the same failure. */
static void haste_ended(void *fetcher, uint64_t inode, const struct version *version G_GNUC_UNUSED,
                        int status)
{
    if (status == -ESTALE || status == -EIO)
        fetcher_cancel(fetcher, inode);
}

void pull_hasten(struct puller *puller, uint64_t inode, const struct version *version)
{
    struct fetcher *fetcher = puller->repair->node->fetcher;
    fetcher_want(fetcher, inode, version, URGENCY_SYNC, haste_ended, fetcher);
}

static void collect_pull(void *key, void *value G_GNUC_UNUSED, void *inodes)
{
    const struct task *task = key;
    if (task->pulling)
        g_array_append_val(inodes, task->inode);
}

void puller_end_pulls(struct puller *puller)
{
    g_autoptr(GArray) inodes = g_array_new(false, false, sizeof(uint64_t));
    mutex_lock(&puller->mutex);
    g_hash_table_foreach(puller->tasks, collect_pull, inodes);
    mutex_unlock(&puller->mutex);
    for (unsigned i = 0; i < inodes->len; i++)
        fetcher_cancel(puller->repair->node->fetcher, g_array_index(inodes, uint64_t, i));

    hold_mutex(&puller->mutex);
    while (puller->pulls > 0)
        mutex_wait(&puller->mutex, &puller->pull_ended);
}
