#include "replicator/repair/census.h"
#include "replicator/repair/demoter.h"
#include "replicator/repair/forks.h"
#include "replicator/repair/gaps.h"
#include "replicator/repair/guard.h"
#include "replicator/repair/inquest.h"
#include "replicator/repair/keeper.h"
#include "replicator/repair/nudge.h"
#include "replicator/repair/pulse.h"
#include "replicator/repair/reaper.h"
#include "replicator/repair/salvage.h"
#include "replicator/repair/scrub.h"
#include "replicator/repair/sweeper.h"

static const int errand_threads[ERRAND_KINDS] = {[ERRAND_DISK] = 4, [ERRAND_NETWORK] = 16};

struct errand {
    GDestroyNotify run;
    void *context;
};

static void run_errand(void *data, void *context G_GNUC_UNUSED)
{
    g_autofree struct errand *errand = data;
    errand->run(errand->context);
}

void repair_errand(struct repair *repair, enum errand_kind kind, GDestroyNotify run, void *context)
{
    struct errand errand = {run, context};
    g_thread_pool_push(repair->errands[kind], g_memdup2(&errand, sizeof errand), NULL);
}

struct roster *repair_roster(struct repair *repair)
{
    hold_mutex(&repair->mutex);
    return roster_ref(repair->roster);
}

/* Returns whether files may have to move. */
static bool replace_roster(struct repair *repair)
{
    hold_mutex(&repair->mutex);
    auto_view struct view view = view_read(repair->node->database);
    auto_roster struct roster *previous = repair->roster;
    repair->roster = roster_read(&view, previous, clock_now(), clock_wall());
    return previous && !roster_places_alike(previous, repair->roster);
}

void repair_refresh_roster(struct repair *repair)
{
    if (!replace_roster(repair))
        return;
    census_rescan(repair->census);
    keeper_retry_all(repair->keeper);
    sweeper_retry_all(repair->sweeper);
}

bool repair_read(struct repair *repair, uint64_t inode, struct holding *holding)
{
    auto_view struct view view = view_read(repair->node->database);
    return holding_read(&view, inode, holding);
}

void repair_await_change(struct repair *repair, uint32_t seen, struct deadline deadline)
{
    bell_wait(&repair->node->vitals->changed, seen,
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
        uint32_t seen = bell_read(&repair->node->vitals->changed);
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
    if (effects->reloaded) {
        guard_reload(repair->guard);
        scrub_call_roll(repair->scrub);
    }
    if (effects->members || effects->settings || effects->reloaded ||
        effects->notes & 1U << NOTE_HEALTH)
        repair_refresh_roster(repair);
    census_notice(repair->census, effects);
    keeper_notice(repair->keeper, effects);
    sweeper_notice(repair->sweeper, effects);
    forks_notice(repair->forks, effects);
    reaper_notice(repair->reaper, effects);
    repair->position = read_position(repair);
}

static void make_parts(struct repair *repair)
{
    for (unsigned kind = 0; kind < ERRAND_KINDS; kind++)
        repair->errands[kind] =
            g_thread_pool_new(run_errand, NULL, errand_threads[kind], false, NULL);
    repair->guard = guard_new(repair->node);
    repair->keeper = keeper_new(repair);
    repair->inquests = inquests_new(repair);
    repair->sweeper = sweeper_new(repair);
    repair->forks = forks_new(repair);
    repair->census = census_new(repair);
    repair->demoter = demoter_new(repair);
    repair->reaper = reaper_new(repair);
    repair->pulse = pulse_new(repair);
    repair->scrub = scrub_new(repair);
}

int repair_start(struct node *node, struct error *error G_GNUC_UNUSED)
{
    struct repair *repair = node->repair = g_new0(struct repair, 1);
    repair->node = node;
    repair->self = node->state->id;
    repair->position = read_position(repair);
    repair->rewind_mark = g_build_filename(node->state->journal, JOURNAL_REWOUND, NULL);
    g_rw_lock_init(&repair->evicting);
    g_mutex_init(&repair->mutex);
    replace_roster(repair);
    make_parts(repair);

    journal_subscribe(node->journal, notice, repair);
    secure_register(repair);
    gaps_register(repair);
    nudge_register(repair);
    sync_register(repair);
    replicas_register(repair);
    summary_register(repair);
    retire_register(repair);
    conflicts_register(repair);
    fsck_register(repair);

    keeper_start(repair->keeper);
    inquests_start(repair->inquests);
    sweeper_start(repair->sweeper);
    forks_start(repair->forks);
    demoter_start(repair->demoter);
    census_start(repair->census);
    reaper_start(repair->reaper);
    pulse_start(repair->pulse);
    scrub_start(repair->scrub);
    return 0;
}

/* The parts call each other, so all are stopped before any is freed. */
void repair_stop(struct node *node)
{
    struct repair *repair = node->repair;
    scrub_stop(repair->scrub);
    pulse_stop(repair->pulse);
    reaper_stop(repair->reaper);
    census_stop(repair->census);
    demoter_stop(repair->demoter);
    forks_stop(repair->forks);
    sweeper_stop(repair->sweeper);
    inquests_stop(repair->inquests);
    keeper_stop(repair->keeper);
    for (unsigned kind = 0; kind < ERRAND_KINDS; kind++)
        g_thread_pool_free(repair->errands[kind], false, true);

    scrub_free(repair->scrub);
    pulse_free(repair->pulse);
    reaper_free(repair->reaper);
    census_free(repair->census);
    demoter_free(repair->demoter);
    forks_free(repair->forks);
    sweeper_free(repair->sweeper);
    inquests_free(repair->inquests);
    keeper_free(repair->keeper);
    guard_free(repair->guard);
    roster_unref(repair->roster);
    g_mutex_clear(&repair->mutex);
    g_rw_lock_clear(&repair->evicting);
    g_free(repair->rewind_mark);
    g_clear_pointer(&node->repair, g_free);
}
