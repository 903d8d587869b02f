#include "replicator/demand/watch.h"

#include "common/lock.h"
#include "replicator/demand/hints.h"
#include "replicator/demand/inode_set.h"
#include "replicator/demand/ledger.h"
#include "replicator/demand/mirror.h"
#include "replicator/demand/room.h"
#include "replicator/repair/repair.h"

#define LINGER (20 * MILLISECOND)
#define TIDY_EVERY (2 * SECOND)

/* A stale copy of this size keeps its place in the cache, since most of it is likely still good. */
#define WORTH_PATCHING (UINT64_C(16) << 20)

struct watch {
    struct demand *demand;
    struct chore *chore;
    struct inode_set *changed;
    GMutex lock; /* lets a caller of watch_catch_up() wait for the changes that another took */
    _Atomic bool surveyed, scanned;
    struct deadline next_tidy;
};

static bool is_in_ledger(struct demand *demand, uint64_t inode)
{
    struct ledger_entry entry = ledger_find(demand->ledger, inode);
    return entry.held || entry.leftover;
}

static void follow_plan(struct demand *demand, struct view *view, const struct inode *inode)
{
    /* The hint takes a copy that the cache refuses off the plan. */
    if (!ledger_offer(demand->ledger, view, inode, mirror_plan_cause(view, inode)))
        hints_note(demand->hints, inode->number);
}

static void follow_stale(struct demand *demand, const struct inode *inode, const struct copy *copy)
{
    if (copy->held.bytes < WORTH_PATCHING &&
        !room_has_whole(demand, inode->number, &inode->version))
        ledger_give_up(demand->ledger, inode->number, room_used_by(demand, inode->number),
                       LEFTOVER_SPARE);
}

/* Returns the role that the catalog gives this node. In a `scan` it is taken at its word. */
static enum role follow(struct demand *demand, uint64_t number, bool scan)
{
    struct ledger *ledger = demand->ledger;
    auto_view struct view view = view_read(demand->node->database);
    struct inode inode;
    if (!inode_get(&view, number, &inode)) {
        ledger_forget(ledger, number);
        return ROLE_NONE;
    }

    struct copy copy = mirror_copy(&view, number, demand->self);
    if (copy.role == ROLE_PRIMARY) {
        ledger_give_up(ledger, number, 0, LEFTOVER_SPARE);
        return copy.role;
    }
    /* Later on, a copy that the ledger lacks has just been either demoted or deleted. */
    bool wrote = copy.written == inode.version.number;
    if (copy.held.number > 0 && !is_in_ledger(demand, number) &&
        (scan || room_has_whole(demand, number, &copy.held)))
        ledger_keep(ledger, &view, &inode,
                    wrote  ? CAUSE_WRITE
                    : scan ? CAUSE_UNKNOWN
                           : CAUSE_FLOOR);

    if (copy.role == ROLE_NONE || version_equal(&copy.held, &inode.version))
        return copy.role;
    if (wrote)
        ledger_note_blocks(ledger, &view, &inode, room_used_by(demand, number), CAUSE_WRITE);
    else if (copy.held.number > 0)
        follow_stale(demand, &inode, &copy);
    else if (copy.role == ROLE_PLANNED)
        follow_plan(demand, &view, &inode);
    return copy.role;
}

void watch_catch_up(struct watch *watch)
{
    hold_mutex(&watch->lock);
    g_autoptr(GArray) inodes = inode_set_take(watch->changed);
    if (inodes->len > 0)
        ledger_fit(watch->demand->ledger, store_usage(watch->demand->node->store));
    for (guint i = 0; i < inodes->len; i++)
        follow(watch->demand, g_array_index(inodes, uint64_t, i), false);
}

static bool next_in_catalog(struct demand *demand, struct key *key)
{
    auto_view struct view view = view_read(demand->node->database);
    struct key prefix = key_of_table(TABLE_COPIES);
    return view_next(&view, &prefix, key, NULL);
}

/* Blocks that the catalog does not list whole: scratch, partial copies, and those whose hint was
 * never sent. Replicas of unknown inodes are for repair to judge. */
static bool find_unlisted(uint64_t number, void *context)
{
    struct demand *demand = context;
    auto_view struct view view = view_read(demand->node->database);
    struct inode inode;
    if (!is_in_ledger(demand, number) && inode_get(&view, number, &inode) &&
        mirror_copy(&view, number, demand->self).role != ROLE_PRIMARY)
        ledger_give_up(demand->ledger, number, room_used_by(demand, number), LEFTOVER_SPARE);
    return !demand->node->stopping;
}

static void scan(struct demand *demand)
{
    for (struct key key = {0}; !demand->node->stopping && next_in_catalog(demand, &key);) {
        uint64_t number = key_number(key_slice(&key), 0);
        enum role role = follow(demand, number, true);
        if (role == ROLE_ORDINARY || role == ROLE_PLANNED)
            hints_note(demand->hints, number);
    }
    store_list(demand->node->store, find_unlisted, demand, NULL);
}

static void survey(struct demand *demand)
{
    auto_view struct view view = view_read(demand->node->database);
    ledger_survey(demand->ledger, &view);
}

static void configure(struct demand *demand)
{
    auto_view struct view view = view_read(demand->node->database);
    ledger_configure(demand->ledger, &view);
}

/* Lets the other nodes know how much of this store could take primaries. */
static void tell_repair(struct demand *demand)
{
    struct ledger_totals totals = ledger_totals(demand->ledger);
    repair_note_evictable(demand->node->repair, totals.cache.used - totals.cache.guarded_bytes +
                                                    totals.leftover_bytes[LEFTOVER_SPARE] +
                                                    totals.leftover_bytes[LEFTOVER_SCRATCH]);
}

static struct deadline run(void *context)
{
    struct watch *watch = context;
    struct demand *demand = watch->demand;
    if (demand->node->vitals->loading)
        return deadline_in(10 * LINGER);
    if (!atomic_exchange(&watch->surveyed, true))
        survey(demand);
    if (!atomic_exchange(&watch->scanned, true))
        scan(demand);
    watch_catch_up(watch);
    tell_repair(demand);

    if (deadline_passed(watch->next_tidy)) {
        ledger_reprieve_end(demand->ledger);
        ledger_weed(demand->ledger, demand->node->database);
        room_expire_scratch(demand);
        room_repay(demand);
        watch->next_tidy = deadline_in(TIDY_EVERY);
    }
    return watch->next_tidy;
}

static void note_all(struct watch *watch, const GArray *inodes)
{
    for (guint i = 0; i < inodes->len; i++)
        inode_set_add(watch->changed, g_array_index(inodes, uint64_t, i));
}

void watch_note(struct watch *watch, const struct effects *effects)
{
    /* At once, so that a new policy governs every request after `config set` has returned. */
    if (effects->settings || effects->reloaded)
        configure(watch->demand);
    if (effects->members || effects->settings || effects->reloaded ||
        effects->notes & (1U << NOTE_HEALTH | 1U << NOTE_LINK))
        watch->surveyed = false;
    if (effects->reloaded)
        watch->scanned = false;
    note_all(watch, effects->files);
    note_all(watch, effects->freed);
    if (!watch->surveyed || effects->files->len > 0 || effects->freed->len > 0)
        chore_schedule(watch->chore, LINGER);
}

struct watch *watch_new(struct demand *demand)
{
    struct watch *watch = g_new0(struct watch, 1);
    watch->demand = demand;
    watch->chore = demand_add_chore(demand, "watch", run, watch);
    watch->changed = inode_set_new();
    g_mutex_init(&watch->lock);
    configure(demand);
    return watch;
}

void watch_free(struct watch *watch)
{
    inode_set_free(watch->changed);
    g_mutex_clear(&watch->lock);
    g_free(watch);
}
