#include "replicator/demand/cache/copy_reports.h"

#include "common/thread/inode_set.h"
#include "common/thread/timed_mutex.h"
#include "replicator/demand/cache/evict.h"
#include "replicator/demand/cache/node_cache.h"
#include "replicator/demand/lookup.h"
#include "replicator/repair/repair.h"

#define LINGER (500 * MILLISECOND)
#define PATIENCE (60 * SECOND)
#define BATCH 4096

struct copy_reports {
    struct demand *demand;
    struct inode_set *noted;
    struct worker *worker;
    /* A report is judged against the catalog, so the one before must have been applied. */
    struct timed_mutex mutex;
};

/* What the catalog says of a replica, and what is so. */
struct finding {
    struct inode inode;
    struct copy listed;
    bool kept; /* by the cache */
};

static bool look_up(struct demand *demand, uint64_t number, struct finding *finding)
{
    auto_view struct view view = view_read(demand->node->database);
    finding->listed = lookup_copy(&view, number, demand->self);
    finding->kept = node_cache_find(demand->node_cache, number).held;
    return inode_get(&view, number, &finding->inode);
}

/* Fills in what there is to say, and returns whether there is anything. */
static bool compose(struct demand *demand, const struct finding *finding, struct record *record)
{
    const struct copy *listed = &finding->listed;
    const struct version *current = &finding->inode.version;
    uint64_t number = finding->inode.number;
    *record = (struct record){.type = RECORD_HELD, .held.inode = number};

    bool present = stored_bytes(demand, number) > 0;
    if (listed->role == ROLE_PRIMARY) {
        /* It may have been promoted on the word of a hint, just as it was evicted. */
        record->held.gone = true;
        return listed->held.number > 0 && !stored_whole(demand, number, &listed->held) &&
               !stored_whole(demand, number, current);
    }
    if (finding->kept && present && stored_whole(demand, number, current)) {
        record->held.version = *current;
        return !version_equal(&listed->held, current);
    }
    if (listed->held.number > 0 && stored_whole(demand, number, &listed->held))
        return false;

    bool awaited = listed->role == ROLE_PLANNED && finding->kept && listed->held.number == 0;
    record->held.gone = !(finding->kept && present);
    if (record->held.gone)
        return listed->role != ROLE_NONE && !awaited;
    return listed->role == ROLE_NONE || listed->held.number > 0;
}

/* Drops the blocks of older versions, once nobody can need them. */
static void settle(struct demand *demand, const struct record *record)
{
    uint64_t number = record->held.version.number, tag;
    if (number == 0 || !repair_may_evict(demand->node->repair, record->held.inode, &tag) ||
        tag < number)
        return;
    auto_replica struct replica *replica = replica_open(demand->node->store, record->held.inode);
    replica_settle(replica, &record->held.version, NULL);
}

static int report(struct demand *demand, const uint64_t *inodes, size_t count,
                  struct deadline deadline, struct error *error)
{
    g_autoptr(GArray) records = g_array_new(false, false, sizeof(struct record));
    g_autoptr(GArray) whole = g_array_new(false, false, sizeof(uint64_t));
    for (size_t i = 0; i < count; i++) {
        struct finding finding;
        struct record record;
        if (!look_up(demand, inodes[i], &finding) || !compose(demand, &finding, &record))
            continue;
        g_array_append_val(records, record);
        if (record.held.version.number > 0)
            g_array_append_val(whole, record.held.inode);
    }
    if (records->len == 0)
        return 0;

    const struct record *all = (const struct record *)records->data;
    int status = store_sync(demand->node->store, (uint64_t *)whole->data, whole->len, error);
    status = status
                 ?: journal_submit_many(demand->node->journal, all, records->len, JOURNAL_APPLIED,
                                        deadline, NULL, error);
    for (unsigned i = 0; status == 0 && i < records->len; i++)
        settle(demand, &all[i]);
    return status;
}

static struct deadline run(void *context)
{
    struct copy_reports *copy_reports = context;
    if (inode_set_size(copy_reports->noted) == 0 ||
        (journal_is_connected(copy_reports->demand->node->journal) &&
         copy_reports_flush(copy_reports, deadline_in(PATIENCE), NULL) == 0))
        return DEADLINE_NEVER;
    return deadline_in(LINGER);
}

void copy_reports_note(struct copy_reports *copy_reports, uint64_t inode)
{
    if (inode_set_add(copy_reports->noted, inode))
        worker_schedule(copy_reports->worker, LINGER);
}

int copy_reports_flush(struct copy_reports *copy_reports, struct deadline deadline,
                       struct error *error)
{
    if (!timed_mutex_lock(&copy_reports->mutex, deadline))
        return error_set(error, ETIMEDOUT, "the head has not yet been told of this node's copies");
    g_autoptr(GArray) inodes = inode_set_take(copy_reports->noted);
    int status = 0;
    for (unsigned done = 0; done < inodes->len; done += BATCH) {
        const uint64_t *batch = &g_array_index(inodes, uint64_t, done);
        unsigned count = MIN(BATCH, inodes->len - done);
        status = status ?: report(copy_reports->demand, batch, count, deadline, error);
        for (unsigned i = 0; status < 0 && i < count; i++)
            copy_reports_note(copy_reports, batch[i]);
    }
    timed_mutex_unlock(&copy_reports->mutex);
    return status;
}

struct copy_reports *copy_reports_new(struct demand *demand)
{
    struct copy_reports *copy_reports = g_new0(struct copy_reports, 1);
    copy_reports->demand = demand;
    copy_reports->noted = inode_set_new();
    copy_reports->worker = workers_add(demand->node, WORKER_COPY_REPORTS, run, copy_reports);
    timed_mutex_init(&copy_reports->mutex);
    return copy_reports;
}

void copy_reports_free(struct copy_reports *copy_reports)
{
    inode_set_free(copy_reports->noted);
    timed_mutex_clear(&copy_reports->mutex);
    g_free(copy_reports);
}
