#include "replicator/repair/sweeper.h"

#include "replicator/repair/duty.h"
#include "replicator/repair/guard.h"
#include "replicator/repair/keeper.h"
#include "replicator/repair/salvage.h"

#define BATCH 256

/* Settling syncs: the wait lets a burst of versions share one, and keeps it off an fsync's path. */
#define SETTLE_DELAY (500 * MILLISECOND)
#define RETRY_DELAY (250 * MILLISECOND)
#define DAMAGE_POLL (250 * MILLISECOND)

/* A store that was wiped has a loss to report for every file. */
#define LOG_INTERVAL (100 * MILLISECOND)

struct sweeper {
    struct repair *repair;
    GThread *thread;
    struct agenda *agenda;
    struct agenda *unsettled; /* waiting for a primary that is behind */
    struct agenda *damaged;
    int64_t batch_began;
    _Atomic bool retry_wanted;
    _Atomic int64_t logged_at;
};

static int report_loss(struct repair *repair, uint64_t inode, struct replica *replica)
{
    struct replica_summary summary = {0};
    replica_summarize(replica, &summary, NULL);
    struct record record = {.type = RECORD_HELD, .held = {.inode = inode, .gone = !summary.used}};
    if (clock_now() - repair->sweeper->logged_at > LOG_INTERVAL) {
        repair->sweeper->logged_at = clock_now();
        log_warning("this node's copy of inode %" G_GUINT64_FORMAT " is %s, and no longer counts",
                    inode, summary.used ? "damaged" : "gone");
    }
    return journal_submit(repair->node->journal, &record, JOURNAL_QUEUED, DEADLINE_NEVER, NULL);
}

/* With the keeper paused. */
static int inspect(struct repair *repair, uint64_t inode)
{
    struct holding holding;
    if (!repair_read(repair, inode, &holding))
        return 0;
    const struct copy *own = holding_copy(&holding, repair->self);
    auto_replica struct replica *replica = replica_open(repair->node->store, inode);
    int status = own && own->held.number ? replica_check(replica, &own->held, NULL) : 0;
    if (status == 0)
        return 0;
    /* These say nothing about the replica. */
    if (status == -EMFILE || status == -ENFILE || status == -ENOMEM)
        return -EAGAIN;
    return report_loss(repair, inode, replica) < 0 ? -EAGAIN : -ENOENT;
}

static int try_to_inspect(struct repair *repair, uint64_t inode)
{
    if (!journal_is_connected(repair->node->journal) || salvage_is_due(repair) ||
        !keeper_pause(repair->keeper, inode))
        return -EAGAIN;
    int status = inspect(repair, inode);
    keeper_resume(repair->keeper, inode);
    return status;
}

int sweeper_inspect(struct sweeper *sweeper, uint64_t inode)
{
    int status = try_to_inspect(sweeper->repair, inode);
    if (status == -EAGAIN)
        agenda_add(sweeper->damaged, inode, 0);
    return status;
}

/* A piece that was on its way may bring the replica back, so that takes a second visit. */
static void remove_replica(struct sweeper *sweeper, uint64_t inode)
{
    struct node *node = sweeper->repair->node;
    if (fetcher_is_busy(node->fetcher, inode)) {
        fetcher_cancel(node->fetcher, inode);
        agenda_add(sweeper->agenda, inode, clock_now() + 2 * SECOND);
    }
    struct error error;
    auto_replica struct replica *replica = replica_open(node->store, inode);
    if (replica_remove(replica, UINT64_MAX, &error) < 0)
        log_warning("cannot remove the replica of a deleted file: %s", error.message);
}

/* With no whole version there is nothing to settle on, but what others hold can still be shed. */
static void trim_part(struct sweeper *sweeper, const struct holding *holding)
{
    auto_replica struct replica *replica =
        replica_open(sweeper->repair->node->store, holding->file.number);
    struct replica_summary summary = {0};
    replica_summarize(replica, &summary, NULL);
    uint64_t stored = summary.block_bytes;
    const struct copy *own = holding_copy(holding, sweeper->repair->self);
    uint64_t excess = own->role == ROLE_PRIMARY ? stored : duty_excess(holding, stored);
    if (excess && !fetcher_is_busy(sweeper->repair->node->fetcher, holding->file.number))
        repair_shed(sweeper->repair, holding->file.number, excess);
}

/* The replica is looked into only if its size could make a difference. */
static bool may_settle(struct repair *repair, const struct holding *holding,
                       struct replica *replica)
{
    auto_roster struct roster *roster = repair_roster(repair);
    if (duty_may_settle(holding, roster, repair->self, 0, UINT64_MAX))
        return true;
    struct replica_summary summary = {0};
    replica_summarize(replica, &summary, NULL);
    return duty_may_settle(holding, roster, repair->self, summary.block_bytes,
                           store_usage(repair->node->store).room);
}

static void settle(struct sweeper *sweeper, const struct holding *holding)
{
    struct repair *repair = sweeper->repair;
    uint64_t inode = holding->file.number;
    auto_replica struct replica *replica = replica_open(repair->node->store, inode);
    bool now = may_settle(repair, holding, replica);
    if (!now)
        agenda_add(sweeper->unsettled, inode, 0);
    if (!now || replica_settle(replica, &holding_copy(holding, repair->self)->held, NULL) < 0)
        inspect(repair, inode);
}

enum chore {
    CHORE_NONE,
    CHORE_LATER,
    CHORE_REMOVE,
    CHORE_TRIM,
    CHORE_SETTLE,
};

/* Ordinary copies that were only ever read are the cache's to look after. */
static enum chore find_chore(struct repair *repair, uint64_t inode, struct holding *holding)
{
    auto_view struct view view = guard_view_in_batch(repair->guard, repair->sweeper->batch_began);
    bool exists = holding_read(&view, inode, holding);
    const struct copy *own = exists ? holding_copy(holding, repair->self) : NULL;
    if (exists && (!own || (own->role == ROLE_ORDINARY && !own->written)))
        return CHORE_NONE;
    if (exists && own->held.number &&
        (own->role == ROLE_PRIMARY || own->held.number >= own->written))
        return guard_allows_settling(repair->guard, &view, holding) ? CHORE_SETTLE : CHORE_LATER;
    if (!guard_allows(repair->guard, &view, inode))
        return CHORE_LATER;
    return exists ? CHORE_TRIM : CHORE_REMOVE;
}

static void visit(struct sweeper *sweeper, uint64_t inode)
{
    struct repair *repair = sweeper->repair;
    struct holding holding;
    enum chore chore = CHORE_LATER;
    if (keeper_pause(repair->keeper, inode)) {
        chore = find_chore(repair, inode, &holding);
        /* After the view: the mark is made before the state is replaced. */
        if (chore != CHORE_NONE && salvage_is_due(repair))
            chore = CHORE_LATER;
        if (chore == CHORE_REMOVE)
            remove_replica(sweeper, inode);
        else if (chore == CHORE_TRIM)
            trim_part(sweeper, &holding);
        else if (chore == CHORE_SETTLE)
            settle(sweeper, &holding);
        keeper_resume(repair->keeper, inode);
    }
    if (chore == CHORE_LATER)
        agenda_add(sweeper->agenda, inode, clock_now() + RETRY_DELAY);
}

static void attend_to_damage(struct sweeper *sweeper, GArray *inodes)
{
    for (uint64_t inode; store_take_damaged(sweeper->repair->node->store, &inode);)
        agenda_add(sweeper->damaged, inode, 0);
    agenda_take(sweeper->damaged, inodes, BATCH, deadline_in(0));
    for (unsigned i = 0; i < inodes->len; i++)
        sweeper_inspect(sweeper, g_array_index(inodes, uint64_t, i));
}

static void *run(void *context)
{
    struct sweeper *sweeper = context;
    struct node *node = sweeper->repair->node;
    g_autoptr(GArray) inodes = g_array_new(false, false, sizeof(uint64_t));
    while (agenda_take(sweeper->agenda, inodes, journal_is_connected(node->journal) ? BATCH : 0,
                       deadline_in(DAMAGE_POLL))) {
        sweeper->batch_began = clock_now();
        for (unsigned i = 0; i < inodes->len && !node->stopping; i++)
            visit(sweeper, g_array_index(inodes, uint64_t, i));
        if (inodes->len == 0 && !journal_is_connected(node->journal))
            repair_await_change(sweeper->repair, bell_read(&node->vitals->changed), DEADLINE_NEVER);
        attend_to_damage(sweeper, inodes);
        if (atomic_exchange(&sweeper->retry_wanted, false)) {
            agenda_take(sweeper->unsettled, inodes, G_MAXUINT, deadline_in(0));
            agenda_add_all(sweeper->agenda, inodes, clock_now());
        }
    }
    return NULL;
}

struct sweeper *sweeper_new(struct repair *repair)
{
    struct sweeper *sweeper = g_new0(struct sweeper, 1);
    sweeper->repair = repair;
    sweeper->agenda = agenda_new();
    sweeper->unsettled = agenda_new();
    sweeper->damaged = agenda_new();
    return sweeper;
}

void sweeper_start(struct sweeper *sweeper)
{
    sweeper->thread = g_thread_new("sweeper", run, sweeper);
}

void sweeper_stop(struct sweeper *sweeper)
{
    agenda_close(sweeper->agenda);
    g_thread_join(sweeper->thread);
}

void sweeper_free(struct sweeper *sweeper)
{
    agenda_free(sweeper->damaged);
    agenda_free(sweeper->unsettled);
    agenda_free(sweeper->agenda);
    g_free(sweeper);
}

void sweeper_notice(struct sweeper *sweeper, const struct effects *effects)
{
    agenda_add_all(sweeper->agenda, effects->files, clock_now() + SETTLE_DELAY);
    agenda_add_all(sweeper->agenda, effects->freed, clock_now());
}

void sweeper_look_at(struct sweeper *sweeper, uint64_t inode)
{
    agenda_add(sweeper->agenda, inode, clock_now() + SETTLE_DELAY);
}

void sweeper_hasten(struct sweeper *sweeper, uint64_t inode)
{
    agenda_add(sweeper->agenda, inode, AGENDA_URGENT);
}

void sweeper_retry_all(struct sweeper *sweeper)
{
    sweeper->retry_wanted = true;
}
