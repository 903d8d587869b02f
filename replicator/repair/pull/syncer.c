#include "metadata/tables/terms.h"
#include "replicator/repair/pull/internal.h"
#include "replicator/repair/recover/recovery.h"

/* A larger file is synced on a thread of its own, so that small ones do not wait for it. */
#define LARGE_FILE (UINT64_C(8) << 20)

#define BATCH 4096
#define GATHER_LIMIT (100 * MILLISECOND)

/* The journal loses no record that it has queued, but the catalog may have passed over one. */
#define REPORT_PATIENCE (10 * SECOND)

struct sync_item {
    uint64_t inode;
    struct version version;
};

/* Only for an fsync() does one report follow another that is still on its way. */
static bool task_may_sync(struct puller *puller, const struct task *task)
{
    assert_held(&puller->mutex);
    if (!task->whole.number || task->syncing ||
        g_hash_table_contains(puller->paused, &task->inode) ||
        (task->reported.number && !task_is_urged(puller, task->inode)))
        return false;
    if (clock_now() >= task->yield_until)
        return true;
    inode_queue_add(puller->queue, task->inode, task->yield_until);
    return false;
}

void task_sync(struct puller *puller, struct task *task)
{
    assert_held(&puller->mutex);
    if (!task_may_sync(puller, task))
        return;
    if (task_is_urged(puller, task->inode))
        inode_queue_add(puller->syncers[SYNCER_URGENT].queue, task->inode, INODE_QUEUE_URGENT);
    else
        inode_queue_add(puller->syncers[SYNCER_BULK].queue, task->inode, clock_now());
}

/* False if the other syncer has taken it, or it is no longer wanted. */
static bool take_sync_item(struct puller *puller, uint64_t inode, struct sync_item *item)
{
    hold_mutex(&puller->mutex);
    struct task *task = g_hash_table_lookup(puller->tasks, &inode);
    if (!task || !task_may_sync(puller, task))
        return false;
    task->syncing = true;
    *item = (struct sync_item){inode, task->whole};
    return true;
}

static bool is_unverified(struct puller *puller, uint64_t inode)
{
    hold_mutex(&puller->mutex);
    return g_hash_table_contains(puller->unverified, &inode);
}

/* After a power cut a map may list blocks that never reached the disk: only reading tells. */
static int confirm(struct puller *puller, const struct sync_item *item)
{
    auto_replica struct replica *replica = replica_open(puller->repair->node->store, item->inode);
    if (is_unverified(puller, item->inode))
        return replica_verify(replica, &item->version, 0, UINT64_MAX, NULL);
    return replica_check(replica, &item->version, NULL);
}

static void conclude(struct puller *puller, const struct sync_item *item, int status)
{
    hold_mutex(&puller->mutex);
    struct task *task = task_of(puller, item->inode);
    g_assert(task->syncing);
    task->syncing = false;
    if (version_equal(&task->whole, &item->version))
        task->whole.number = 0;
    inode_queue_add(puller->queue, item->inode,
                    task_is_urged(puller, item->inode) ? INODE_QUEUE_URGENT : clock_now());
    if (status < 0) {
        g_hash_table_add(puller->unverified, g_memdup2(&item->inode, sizeof item->inode));
        task_fail(puller, task, status);
        return;
    }
    g_hash_table_remove(puller->unverified, &item->inode);
    task->reported = item->version;
    task->report_lost_at = clock_now() + REPORT_PATIENCE;
    if (version_equal(&task->tried, &item->version)) {
        task->failures = 0;
        task->status = 0;
    }
}

static int sync_replicas(struct puller *puller, const struct sync_item *items, size_t count)
{
    g_autofree uint64_t *inodes = g_new(uint64_t, count);
    for (size_t i = 0; i < count; i++)
        inodes[i] = items[i].inode;
    struct error error;
    int status = store_sync(puller->repair->node->store, inodes, count, &error);
    if (status < 0)
        log_warning("cannot make copies durable: %s", error.message);
    return status;
}

/* Stamps the replica. While recovery is due, an earlier stamp may be all that tells of a version of
 * another history, and the item itself may be one: it then returns false unless it is current. */
static bool stamp_replica(struct repair *repair, const struct sync_item *item, bool recovering)
{
    auto_replica struct replica *replica = replica_open(repair->node->store, item->inode);
    struct stamp earlier = {0};
    bool stamped = recovering && replica_get_stamp(replica, &(struct version){0}, &earlier);
    struct view view = view_read(repair->node->database);
    struct inode file;
    bool current =
        inode_get(&view, item->inode, &file) && version_equal(&file.version, &item->version);
    /* The position of an older version is not kept. It is in the history as far as here. */
    struct stamp stamp = current ? stamp_of_position(&view, file.written_at) : stamp_of_end(&view);
    bool spared = stamped && !stamp_is_ours(&view, earlier);
    view_end(&view);
    if (recovering && !current)
        return false;
    if (!spared)
        replica_set_stamp(replica, &item->version, stamp);
    return true;
}

static void sync_now(struct puller *puller, const struct sync_item *items, size_t count)
{
    g_autofree int *statuses = g_new(int, count);
    g_autofree struct record *records = g_new(struct record, count);
    size_t whole = 0;
    bool recovering = recovery_is_due(puller->repair);
    for (size_t i = 0; i < count; i++)
        statuses[i] = stamp_replica(puller->repair, &items[i], recovering) ? 0 : -ESTALE;
    int status = sync_replicas(puller, items, count);
    for (size_t i = 0; i < count; i++) {
        statuses[i] = statuses[i] ?: status ?: confirm(puller, &items[i]);
        if (statuses[i] == 0)
            records[whole++] = (struct record){
                .type = RECORD_HELD,
                .held = {.inode = items[i].inode, .version = items[i].version},
            };
    }
    if (whole > 0)
        status = journal_submit_many(puller->repair->node->journal, records, whole, JOURNAL_QUEUED,
                                     DEADLINE_NEVER, NULL, NULL);
    for (size_t i = 0; i < count; i++)
        conclude(puller, &items[i], statuses[i] < 0 ? statuses[i] : status);
}

struct large_sync_item {
    struct puller *puller;
    struct sync_item item;
};

static void sync_and_report_large(void *context)
{
    g_autofree struct large_sync_item *large = context;
    if (!large->puller->repair->node->stopping)
        sync_now(large->puller, &large->item, 1);
}

static void sync_and_report(struct puller *puller, const GArray *inodes)
{
    g_autofree struct sync_item *small = g_new(struct sync_item, inodes->len + 1);
    size_t count = 0;
    for (unsigned i = 0; i < inodes->len; i++) {
        struct large_sync_item each = {.puller = puller};
        if (!take_sync_item(puller, g_array_index(inodes, uint64_t, i), &each.item))
            continue;
        if (each.item.version.bytes > LARGE_FILE)
            repair_job(puller->repair, JOB_DISK, sync_and_report_large,
                       g_memdup2(&each, sizeof each));
        else
            small[count++] = each.item;
    }
    if (count > 0)
        sync_now(puller, small, count);
}

static struct deadline run(void *context)
{
    struct syncer *syncer = context;
    g_autoptr(GArray) inodes = inode_queue_take(syncer->queue, BATCH);
    sync_and_report(syncer->puller, inodes);
    inode_queue_gather(syncer->queue, GATHER_LIMIT);
    return DEADLINE_NEVER;
}

void syncer_init(struct syncer *syncer, struct puller *puller, enum worker_id id)
{
    syncer->puller = puller;
    syncer->queue = worker_queue(workers_add(puller->repair->node, id, run, syncer));
}
