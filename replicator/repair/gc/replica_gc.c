#include "replicator/repair/gc/replica_gc.h"

#include <inttypes.h>

#include "metadata/tables/terms.h"
#include "replicator/repair/decide/local_action.h"
#include "replicator/repair/gc/drop_guard.h"
#include "replicator/repair/pull/puller.h"
#include "replicator/repair/recover/recovery.h"

#define BATCH 256

/* Settling syncs: the wait lets a burst of versions share one, and keeps it off an fsync's path. */
#define SETTLE_DELAY (500 * MILLISECOND)
#define RETRY_DELAY (250 * MILLISECOND)
#define DAMAGE_POLL (250 * MILLISECOND)

/* A store that was wiped has a loss to report for every file. */
#define LOG_INTERVAL (100 * MILLISECOND)

struct replica_gc {
    struct repair *repair;
    struct worker *worker;
    struct inode_queue *queue;
    struct inode_queue *unsettled; /* waiting for a primary that is behind */
    struct inode_queue *damaged;
    struct inode_queue *condemned;
    int64_t batch_began;
    _Atomic bool retry_wanted;
    _Atomic int64_t logged_at;
};

static int report_loss(struct repair *repair, uint64_t inode, struct replica *replica)
{
    struct replica_summary summary = {0};
    replica_summarize(replica, &summary, NULL);
    struct record record = {.type = RECORD_HELD, .held = {.inode = inode, .gone = !summary.used}};
    if (clock_now() - repair->replica_gc->logged_at > LOG_INTERVAL) {
        repair->replica_gc->logged_at = clock_now();
        log_warning("this node's copy of inode %" PRIu64 " is %s, and no longer counts", inode,
                    summary.used ? "damaged" : "gone");
    }
    return journal_submit(repair->node->journal, &record, JOURNAL_QUEUED, DEADLINE_NEVER, NULL);
}

/* A replica that was synced below format level 2 gets its stamp here. */
static void stamp_if_bare(struct repair *repair, struct replica *replica, const struct inode *file)
{
    struct stamp stamp;
    if (replica_get_stamp(replica, &(struct version){0}, &stamp) && stamp.term)
        return;
    struct view view = view_read(repair->node->database);
    stamp = stamp_of_position(&view, file->written_at);
    view_end(&view);
    if (stamp.term)
        replica_set_stamp(replica, &file->version, stamp);
}

/* With the puller paused. */
static int inspect(struct repair *repair, uint64_t inode)
{
    struct file_state state;
    if (!repair_read(repair, inode, &state))
        return 0;
    const struct copy *own = file_state_copy(&state, repair->self);
    auto_replica struct replica *replica = replica_open(repair->node->store, inode);
    int status = own && own->held.number ? replica_check(replica, &own->held, NULL) : 0;
    if (status == 0 && own && version_equal(&own->held, &state.file.version))
        stamp_if_bare(repair, replica, &state.file);
    if (status == 0)
        return 0;
    /* These say nothing about the replica. */
    if (status == -EMFILE || status == -ENFILE || status == -ENOMEM)
        return -EAGAIN;
    recovery_suspect(repair->recovery, inode);
    return report_loss(repair, inode, replica) < 0 ? -EAGAIN : -ENOENT;
}

static int try_to_inspect(struct repair *repair, uint64_t inode)
{
    if (!journal_is_connected(repair->node->journal) || recovery_is_due(repair) ||
        !puller_pause(repair->puller, inode))
        return -EAGAIN;
    int status = inspect(repair, inode);
    puller_resume(repair->puller, inode);
    return status;
}

int replica_gc_inspect(struct replica_gc *replica_gc, uint64_t inode)
{
    int status = try_to_inspect(replica_gc->repair, inode);
    if (status == -EAGAIN)
        inode_queue_add(replica_gc->damaged, inode, 0);
    return status;
}

/* A piece that was on its way may bring the replica back, so that takes a second visit. */
static void remove_replica(struct replica_gc *replica_gc, uint64_t inode)
{
    struct node *node = replica_gc->repair->node;
    if (fetcher_is_busy(node->fetcher, inode)) {
        fetcher_cancel(node->fetcher, inode);
        inode_queue_add(replica_gc->condemned, inode, clock_now() + 2 * SECOND);
    }
    struct error error;
    auto_replica struct replica *replica = replica_open(node->store, inode);
    if (replica_remove(replica, UINT64_MAX, &error) < 0)
        log_warning("cannot remove the replica of a deleted file: %s", error.message);
}

/* With no whole version there is nothing to settle on, but what others hold can still be shed. */
static void trim_part(struct replica_gc *replica_gc, const struct file_state *state)
{
    auto_replica struct replica *replica =
        replica_open(replica_gc->repair->node->store, state->file.number);
    struct replica_summary summary = {0};
    replica_summarize(replica, &summary, NULL);
    uint64_t stored = summary.block_bytes;
    const struct copy *own = file_state_copy(state, replica_gc->repair->self);
    uint64_t excess = own->role == ROLE_PRIMARY ? stored : local_action_excess(state, stored);
    if (excess && !fetcher_is_busy(replica_gc->repair->node->fetcher, state->file.number))
        repair_shed(replica_gc->repair, state->file.number, excess);
}

/* The replica is looked into only if its size could make a difference. */
static bool may_settle(struct repair *repair, const struct file_state *state,
                       struct replica *replica)
{
    auto_cluster_view struct cluster_view *cluster = peers_view(repair->node);
    if (local_action_may_settle(state, cluster, repair->self, 0, UINT64_MAX))
        return true;
    struct replica_summary summary = {0};
    replica_summarize(replica, &summary, NULL);
    return local_action_may_settle(state, cluster, repair->self, summary.block_bytes,
                                   store_usage(repair->node->store).room);
}

static void settle(struct replica_gc *replica_gc, const struct file_state *state)
{
    struct repair *repair = replica_gc->repair;
    uint64_t inode = state->file.number;
    auto_replica struct replica *replica = replica_open(repair->node->store, inode);
    bool now = may_settle(repair, state, replica);
    if (!now)
        inode_queue_add(replica_gc->unsettled, inode, 0);
    if (!now || replica_settle(replica, &file_state_copy(state, repair->self)->held, NULL) < 0)
        inspect(repair, inode);
}

enum gc_action {
    GC_ACTION_NONE,
    GC_ACTION_LATER,
    GC_ACTION_REMOVE,
    GC_ACTION_TRIM,
    GC_ACTION_SETTLE,
};

/* Ordinary copies that were only ever read are the cache's to look after. */
static enum gc_action find_gc_action(struct repair *repair, uint64_t inode, bool condemned,
                                     struct file_state *state)
{
    auto_view struct view view =
        drop_guard_view_in_batch(repair->guard, repair->replica_gc->batch_began);
    bool exists = file_state_read(&view, inode, state);
    const struct copy *own = exists ? file_state_copy(state, repair->self) : NULL;
    if (exists ? (!own || (own->role == ROLE_ORDINARY && !own->written)) : !condemned)
        return GC_ACTION_NONE;
    if (exists && own->held.number &&
        (own->role == ROLE_PRIMARY || own->held.number >= own->written))
        return drop_guard_allows_settling(repair->guard, &view, state) ? GC_ACTION_SETTLE
                                                                       : GC_ACTION_LATER;
    if (!drop_guard_allows(repair->guard, &view, inode))
        return GC_ACTION_LATER;
    return exists ? GC_ACTION_TRIM : GC_ACTION_REMOVE;
}

/* Returns false if it has to be done again. */
static bool visit(struct replica_gc *replica_gc, uint64_t inode, bool condemned)
{
    struct repair *repair = replica_gc->repair;
    struct file_state state;
    enum gc_action action = GC_ACTION_LATER;
    if (puller_pause(repair->puller, inode)) {
        action = find_gc_action(repair, inode, condemned, &state);
        /* After the view: the mark is made before the state is replaced. */
        if (action != GC_ACTION_NONE && recovery_is_due(repair))
            action = GC_ACTION_LATER;
        if (action == GC_ACTION_REMOVE)
            remove_replica(replica_gc, inode);
        else if (action == GC_ACTION_TRIM)
            trim_part(replica_gc, &state);
        else if (action == GC_ACTION_SETTLE)
            settle(replica_gc, &state);
        puller_resume(repair->puller, inode);
    }
    return action != GC_ACTION_LATER;
}

static void visit_due(struct replica_gc *replica_gc, struct inode_queue *queue)
{
    g_autoptr(GArray) inodes = inode_queue_take(queue, BATCH);
    replica_gc->batch_began = clock_now();
    for (unsigned i = 0; i < inodes->len && !replica_gc->repair->node->stopping; i++) {
        uint64_t inode = g_array_index(inodes, uint64_t, i);
        if (!visit(replica_gc, inode, queue == replica_gc->condemned))
            inode_queue_add(queue, inode, clock_now() + RETRY_DELAY);
    }
    if (inodes->len == BATCH)
        worker_schedule(replica_gc->worker, 0);
}

static void attend_to_damage(struct replica_gc *replica_gc)
{
    for (uint64_t inode; store_take_damaged(replica_gc->repair->node->store, &inode);)
        inode_queue_add(replica_gc->damaged, inode, 0);
    g_autoptr(GArray) inodes = inode_queue_take(replica_gc->damaged, BATCH);
    for (unsigned i = 0; i < inodes->len; i++)
        replica_gc_inspect(replica_gc, g_array_index(inodes, uint64_t, i));
}

static struct deadline run(void *context)
{
    struct replica_gc *replica_gc = context;
    struct node *node = replica_gc->repair->node;
    if (journal_is_connected(node->journal)) {
        visit_due(replica_gc, replica_gc->condemned);
        visit_due(replica_gc, replica_gc->queue);
    } else {
        /* What is due stays in the queue, and would have the worker run without pause. */
        repair_await_change(replica_gc->repair, eventcount_read(&node->shared_page->changed),
                            DEADLINE_NEVER);
    }
    attend_to_damage(replica_gc);
    if (atomic_exchange(&replica_gc->retry_wanted, false)) {
        g_autoptr(GArray) unsettled = inode_queue_take(replica_gc->unsettled, UINT_MAX);
        inode_queue_add_all(replica_gc->queue, unsettled, clock_now());
    }
    return deadline_in(DAMAGE_POLL);
}

struct replica_gc *replica_gc_new(struct repair *repair)
{
    struct replica_gc *replica_gc = g_new0(struct replica_gc, 1);
    replica_gc->repair = repair;
    replica_gc->worker = workers_add(repair->node, WORKER_REPLICA_GC, run, replica_gc);
    replica_gc->queue = worker_queue(replica_gc->worker);
    replica_gc->condemned = inode_queue_new();
    replica_gc->unsettled = inode_queue_new();
    replica_gc->damaged = inode_queue_new();
    return replica_gc;
}

void replica_gc_free(struct replica_gc *replica_gc)
{
    inode_queue_free(replica_gc->condemned);
    inode_queue_free(replica_gc->damaged);
    inode_queue_free(replica_gc->unsettled);
    g_free(replica_gc);
}

void replica_gc_notice(struct replica_gc *replica_gc, const struct effects *effects)
{
    inode_queue_add_all(replica_gc->queue, effects->files, clock_now() + SETTLE_DELAY);
    inode_queue_add_all(replica_gc->condemned, effects->freed, clock_now());
    if (effects->freed->len > 0)
        worker_schedule(replica_gc->worker, 0);
}

void replica_gc_condemn(struct replica_gc *replica_gc, uint64_t inode)
{
    inode_queue_add(replica_gc->condemned, inode, clock_now());
    worker_schedule(replica_gc->worker, 0);
}

void replica_gc_look_at(struct replica_gc *replica_gc, uint64_t inode)
{
    inode_queue_add(replica_gc->queue, inode, clock_now() + SETTLE_DELAY);
}

void replica_gc_hasten(struct replica_gc *replica_gc, uint64_t inode)
{
    inode_queue_add(replica_gc->queue, inode, INODE_QUEUE_URGENT);
}

void replica_gc_retry_all(struct replica_gc *replica_gc)
{
    replica_gc->retry_wanted = true;
}
