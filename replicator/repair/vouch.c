#include "replicator/repair/task.h"

/* A larger file is synced on a thread of its own, so that small ones do not wait for it. */
#define LARGE_FILE (UINT64_C(8) << 20)

#define BATCH 4096
#define GATHER_LIMIT (100 * MILLISECOND)

/* The journal loses no record that it has queued, but the catalog may have passed over one. */
#define REPORT_PATIENCE (10 * SECOND)

struct voucher {
    uint64_t inode;
    struct version version;
};

/* Only for an fsync() does one report follow another that is still on its way. */
static bool task_may_sync(struct keeper *keeper, const struct task *task)
{
    if (!task->whole.number || task->syncing ||
        g_hash_table_contains(keeper->paused, &task->inode) ||
        (task->reported.number && !task_is_urged(keeper, task->inode)))
        return false;
    if (clock_now() >= task->yield_until)
        return true;
    agenda_add(keeper->agenda, task->inode, task->yield_until);
    return false;
}

void task_vouch(struct keeper *keeper, struct task *task)
{
    if (!task_may_sync(keeper, task))
        return;
    if (task_is_urged(keeper, task->inode))
        agenda_add(keeper->clerks[CLERK_URGENT].agenda, task->inode, AGENDA_URGENT);
    else
        agenda_add(keeper->clerks[CLERK_BULK].agenda, task->inode, clock_now());
}

/* False if the other clerk has taken it, or it is no longer wanted. */
static bool take_voucher(struct keeper *keeper, uint64_t inode, struct voucher *voucher)
{
    hold_mutex(&keeper->mutex);
    struct task *task = g_hash_table_lookup(keeper->tasks, &inode);
    if (!task || !task_may_sync(keeper, task))
        return false;
    task->syncing = true;
    *voucher = (struct voucher){inode, task->whole};
    return true;
}

static bool is_unverified(struct keeper *keeper, uint64_t inode)
{
    hold_mutex(&keeper->mutex);
    return g_hash_table_contains(keeper->unverified, &inode);
}

/* After a power cut a map may list blocks that never reached the disk: only reading tells. */
static int confirm(struct keeper *keeper, const struct voucher *voucher)
{
    auto_replica struct replica *replica =
        replica_open(keeper->repair->node->store, voucher->inode);
    if (is_unverified(keeper, voucher->inode))
        return replica_verify(replica, &voucher->version, 0, UINT64_MAX, NULL);
    return replica_check(replica, &voucher->version, NULL);
}

static void conclude(struct keeper *keeper, const struct voucher *voucher, int status)
{
    hold_mutex(&keeper->mutex);
    struct task *task = task_of(keeper, voucher->inode);
    task->syncing = false;
    if (version_equal(&task->whole, &voucher->version))
        task->whole.number = 0;
    agenda_add(keeper->agenda, voucher->inode,
               task_is_urged(keeper, voucher->inode) ? AGENDA_URGENT : clock_now());
    if (status < 0) {
        g_hash_table_add(keeper->unverified, g_memdup2(&voucher->inode, sizeof voucher->inode));
        task_fail(keeper, task, status);
        return;
    }
    g_hash_table_remove(keeper->unverified, &voucher->inode);
    task->reported = voucher->version;
    task->report_lost_at = clock_now() + REPORT_PATIENCE;
    if (version_equal(&task->tried, &voucher->version)) {
        task->failures = 0;
        task->status = 0;
    }
}

static int sync_replicas(struct keeper *keeper, const struct voucher *vouchers, size_t count)
{
    g_autofree uint64_t *inodes = g_new(uint64_t, count);
    for (size_t i = 0; i < count; i++)
        inodes[i] = vouchers[i].inode;
    struct error error;
    int status = store_sync(keeper->repair->node->store, inodes, count, &error);
    if (status < 0)
        log_warning("cannot make copies durable: %s", error.message);
    return status;
}

static void vouch_now(struct keeper *keeper, const struct voucher *vouchers, size_t count)
{
    g_autofree int *statuses = g_new(int, count);
    g_autofree struct record *records = g_new(struct record, count);
    size_t whole = 0;
    int status = sync_replicas(keeper, vouchers, count);
    for (size_t i = 0; i < count; i++) {
        statuses[i] = status < 0 ? status : confirm(keeper, &vouchers[i]);
        if (statuses[i] == 0)
            records[whole++] = (struct record){
                .type = RECORD_HELD,
                .held = {.inode = vouchers[i].inode, .version = vouchers[i].version},
            };
    }
    if (whole > 0)
        status = journal_submit_many(keeper->repair->node->journal, records, whole, JOURNAL_QUEUED,
                                     DEADLINE_NEVER, NULL, NULL);
    for (size_t i = 0; i < count; i++)
        conclude(keeper, &vouchers[i], statuses[i] < 0 ? statuses[i] : status);
}

struct large_voucher {
    struct keeper *keeper;
    struct voucher voucher;
};

static void vouch_for_large(void *context)
{
    g_autofree struct large_voucher *large = context;
    if (!large->keeper->repair->node->stopping)
        vouch_now(large->keeper, &large->voucher, 1);
}

static void vouch_for(struct keeper *keeper, const GArray *inodes)
{
    g_autofree struct voucher *small = g_new(struct voucher, inodes->len + 1);
    size_t count = 0;
    for (unsigned i = 0; i < inodes->len; i++) {
        struct large_voucher each = {.keeper = keeper};
        if (!take_voucher(keeper, g_array_index(inodes, uint64_t, i), &each.voucher))
            continue;
        if (each.voucher.version.bytes > LARGE_FILE)
            repair_errand(keeper->repair, ERRAND_DISK, vouch_for_large,
                          g_memdup2(&each, sizeof each));
        else
            small[count++] = each.voucher;
    }
    if (count > 0)
        vouch_now(keeper, small, count);
}

void *clerk_run(void *context)
{
    struct clerk *clerk = context;
    g_autoptr(GArray) inodes = g_array_new(false, false, sizeof(uint64_t));
    while (agenda_take(clerk->agenda, inodes, BATCH, DEADLINE_NEVER)) {
        vouch_for(clerk->keeper, inodes);
        agenda_gather(clerk->agenda, GATHER_LIMIT);
    }
    return NULL;
}
