#include "replicator/repair/gc/drop_guard.h"
#include "replicator/repair/gc/orphan_gc.h"
#include "replicator/repair/gc/replica_gc.h"
#include "replicator/repair/health/fsck_step.h"
#include "replicator/repair/health/health_reporter.h"
#include "replicator/repair/health/scrub.h"
#include "replicator/repair/place/demoter.h"
#include "replicator/repair/place/monitor.h"
#include "replicator/repair/place/rebalancer.h"
#include "replicator/repair/pull/puller.h"
#include "replicator/repair/pull/retry_now.h"
#include "replicator/repair/pull/urger.h"
#include "replicator/repair/recover/abandoned_saver.h"
#include "replicator/repair/recover/conflict_filler.h"
#include "replicator/repair/recover/missing_pieces.h"
#include "replicator/repair/recover/recovery.h"
#include "replicator/repair/recover/reverter.h"

static const int job_threads[JOB_KINDS] = {[JOB_DISK] = 4, [JOB_NETWORK] = 16};

struct job {
    GDestroyNotify run;
    void *context;
};

static void run_job(void *data, void *context G_GNUC_UNUSED)
{
    g_autofree struct job *job = data;
    job->run(job->context);
}

void repair_job(struct repair *repair, enum job_kind kind, GDestroyNotify run, void *context)
{
    struct job job = {run, context};
    g_thread_pool_push(repair->jobs[kind], g_memdup2(&job, sizeof job), NULL);
}

static bool files_may_have_to_move(struct repair *repair)
{
    hold_mutex(&repair->mutex);
    auto_cluster_view struct cluster_view *previous = repair->followed;
    repair->followed = peers_view(repair->node);
    return previous != repair->followed && !cluster_view_places_alike(previous, repair->followed);
}

void repair_follow_cluster(struct repair *repair)
{
    if (!files_may_have_to_move(repair))
        return;
    monitor_rescan(repair->monitor);
    puller_retry_all(repair->puller);
    replica_gc_retry_all(repair->replica_gc);
}

bool repair_read(struct repair *repair, uint64_t inode, struct file_state *state)
{
    auto_view struct view view = view_read(repair->node->database);
    return file_state_read(&view, inode, state);
}

void repair_await_change(struct repair *repair, uint32_t seen, struct deadline deadline)
{
    eventcount_wait(&repair->node->shared_page->changed, seen,
                    deadline_earlier(deadline, deadline_in(100 * MILLISECOND)));
}

static uint64_t read_position(struct repair *repair)
{
    auto_view struct view view = view_read(repair->node->database);
    struct cluster cluster;
    cluster_get(&view, &cluster);
    return cluster.position;
}

bool repair_await_position(struct repair *repair, uint64_t position, struct deadline deadline)
{
    for (;;) {
        uint32_t seen = eventcount_read(&repair->node->shared_page->changed);
        if (read_position(repair) >= position)
            return true;
        if (deadline_passed(deadline) || repair->node->stopping)
            return false;
        repair_await_change(repair, seen, deadline);
    }
}

static void notice(const struct effects *effects, void *context)
{
    struct repair *repair = context;
    if (effects->reloaded)
        drop_guard_reload(repair->guard);
    if (effects->reloaded || effects->level)
        scrub_request_shallow(repair->scrub);
    repair_follow_cluster(repair);
    monitor_notice(repair->monitor, effects);
    puller_notice(repair->puller, effects);
    replica_gc_notice(repair->replica_gc, effects);
    conflict_filler_notice(repair->filler, effects);
    abandoned_saver_notice(repair->abandoned_saver, effects);
    orphan_gc_notice(repair->orphan_gc, effects);
    recovery_notice(repair->recovery, effects);
    repair->position = read_position(repair);
}

static void make_parts(struct repair *repair)
{
    for (unsigned kind = 0; kind < JOB_KINDS; kind++)
        repair->jobs[kind] = g_thread_pool_new(run_job, NULL, job_threads[kind], false, NULL);
    repair->guard = drop_guard_new(repair->node);
    repair->puller = puller_new(repair);
    repair->urger = urger_new(repair);
    repair->reverter = reverter_new(repair);
    repair->abandoned_saver = abandoned_saver_new(repair);
    repair->recovery = recovery_new(repair);
    repair->replica_gc = replica_gc_new(repair);
    repair->filler = conflict_filler_new(repair);
    repair->monitor = monitor_new(repair);
    repair->demoter = demoter_new(repair);
    repair->rebalancer = rebalancer_new(repair);
    repair->orphan_gc = orphan_gc_new(repair);
    repair->health_reporter = health_reporter_new(repair);
    repair->scrub = scrub_new(repair);
}

int repair_start(struct node *node, struct error *error G_GNUC_UNUSED)
{
    struct repair *repair = node->repair = g_new0(struct repair, 1);
    repair->node = node;
    repair->self = node->state->id;
    repair->position = read_position(repair);
    rwlock_init(&repair->evicting);
    mutex_init(&repair->mutex);
    repair->followed = peers_view(node);
    make_parts(repair);

    journal_subscribe(node->journal, notice, repair);
    fsync_register(repair);
    missing_pieces_register(repair);
    retry_now_register(repair);
    fsck_step_register(repair);
    return 0;
}

void repair_stop(struct node *node)
{
    struct repair *repair = node->repair;
    puller_end_pulls(repair->puller);
    for (unsigned kind = 0; kind < JOB_KINDS; kind++)
        g_thread_pool_free(repair->jobs[kind], false, true);

    scrub_free(repair->scrub);
    health_reporter_free(repair->health_reporter);
    orphan_gc_free(repair->orphan_gc);
    monitor_free(repair->monitor);
    rebalancer_free(repair->rebalancer);
    demoter_free(repair->demoter);
    conflict_filler_free(repair->filler);
    replica_gc_free(repair->replica_gc);
    recovery_free(repair->recovery);
    reverter_free(repair->reverter);
    urger_free(repair->urger);
    puller_free(repair->puller);
    drop_guard_free(repair->guard);
    cluster_view_unref(repair->followed);
    mutex_clear(&repair->mutex);
    rwlock_clear(&repair->evicting);
    g_clear_pointer(&node->repair, g_free);
}

void repair_set_consumer_finder(struct repair *repair, consumer_finder *find)
{
    repair->find_consumer = find;
}
