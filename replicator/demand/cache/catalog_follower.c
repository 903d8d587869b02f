#include "replicator/demand/cache/catalog_follower.h"

#include "common/thread/inode_set.h"
#include "common/thread/lock.h"
#include "replicator/demand/cache/copy_reports.h"
#include "replicator/demand/cache/evict.h"
#include "replicator/demand/cache/node_cache.h"
#include "replicator/demand/cache/prefetch.h"
#include "replicator/demand/lookup.h"
#include "replicator/repair/repair.h"

#define LINGER (20 * MILLISECOND)
#define TIDY_EVERY (2 * SECOND)

/* A stale copy of this size keeps its place in the cache, since most of it is likely still good. */
#define WORTH_PATCHING (UINT64_C(16) << 20)

struct catalog_follower {
    struct demand *demand;
    struct worker *worker;
    struct inode_set *changed, *written;
    struct mutex lock; /* lets a caller of catalog_follower_catch_up() wait for the changes that
                    another took */
    _Atomic bool surveyed, scanned, rules_changed;
    struct deadline next_tidy;
};

static bool is_in_node_cache(struct demand *demand, uint64_t inode)
{
    struct node_cache_entry entry = node_cache_find(demand->node_cache, inode);
    return entry.held || entry.leftover;
}

static void follow_plan(struct demand *demand, struct view *view, const struct inode *inode)
{
    /* The hint takes a copy that the cache refuses off the plan. */
    if (!node_cache_offer(demand->node_cache, view, inode, lookup_plan_cause(view, inode)))
        copy_reports_note(demand->copy_reports, inode->number);
}

static void follow_stale(struct demand *demand, const struct inode *inode, const struct copy *copy)
{
    if (copy->held.bytes < WORTH_PATCHING &&
        !node_cache_find(demand->node_cache, inode->number).fetching &&
        !stored_whole(demand, inode->number, &inode->version))
        node_cache_give_up(demand->node_cache, inode->number, stored_bytes(demand, inode->number),
                           LEFTOVER_SPARE);
}

/* Returns the role that the catalog gives this node. In a `scan` it is taken at its word. */
static enum role follow(struct demand *demand, uint64_t number, bool scan)
{
    struct node_cache *node_cache = demand->node_cache;
    auto_view struct view view = view_read(demand->node->database);
    struct inode inode;
    if (!inode_get(&view, number, &inode)) {
        node_cache_forget(node_cache, number);
        return ROLE_NONE;
    }

    struct copy copy = lookup_copy(&view, number, demand->self);
    if (copy.role == ROLE_PRIMARY) {
        node_cache_note_primary(node_cache, number);
        return copy.role;
    }
    node_cache_review(node_cache, &view, &inode);

    /* Later on, a copy that the node cache lacks has just been either demoted or deleted. */
    bool wrote = copy.written == inode.version.number;
    if (copy.held.number > 0 && !is_in_node_cache(demand, number) &&
        (scan || stored_whole(demand, number, &copy.held)))
        node_cache_keep(node_cache, &view, &inode,
                        wrote  ? CAUSE_WRITE
                        : scan ? CAUSE_UNKNOWN
                               : CAUSE_FLOOR);

    if (copy.role == ROLE_NONE || version_equal(&copy.held, &inode.version))
        return copy.role;
    if (wrote)
        node_cache_note_blocks(node_cache, &view, &inode, stored_bytes(demand, number),
                               CAUSE_WRITE);
    else if (copy.held.number > 0)
        follow_stale(demand, &inode, &copy);
    else if (copy.role == ROLE_PLANNED)
        follow_plan(demand, &view, &inode);
    return copy.role;
}

static void follow_write(struct demand *demand, uint64_t number, GArray *predictions)
{
    auto_view struct view view = view_read(demand->node->database);
    struct inode inode;
    if (lookup_file(&view, number, &inode) && inode.writer != demand->self &&
        inode.version.bytes > 0)
        node_cache_note_write(demand->node_cache, &view, &inode, predictions);
}

static int by_number(const void *a, const void *b)
{
    uint64_t x = *(const uint64_t *)a, y = *(const uint64_t *)b;
    return (x > y) - (x < y);
}

/* A node numbers its files in the order in which it makes them. */
static void follow_writes(struct demand *demand, GArray *inodes)
{
    g_autoptr(GArray) predictions = g_array_new(false, false, sizeof(struct prediction));
    g_array_sort(inodes, by_number);
    for (unsigned i = 0; i < inodes->len; i++)
        follow_write(demand, g_array_index(inodes, uint64_t, i), predictions);
    for (unsigned i = 0; i < predictions->len; i++)
        prefetch_copy(demand->prefetch, g_array_index(predictions, struct prediction, i),
                      URGENCY_PREDICTION, NULL, NULL);
}

static void note_all(struct inode_set *set, const GArray *inodes)
{
    for (unsigned i = 0; i < inodes->len; i++)
        inode_set_add(set, g_array_index(inodes, uint64_t, i));
}

void catalog_follower_catch_up(struct catalog_follower *follower)
{
    hold_mutex(&follower->lock);
    if (atomic_exchange(&follower->rules_changed, false)) {
        g_autoptr(GArray) held = node_cache_list(follower->demand->node_cache);
        note_all(follower->changed, held);
    }
    g_autoptr(GArray) inodes = inode_set_take(follower->changed);
    g_autoptr(GArray) written = inode_set_take(follower->written);
    if (inodes->len > 0)
        node_cache_fit(follower->demand->node_cache, store_usage(follower->demand->node->store));
    follow_writes(follower->demand, written);
    for (unsigned i = 0; i < inodes->len; i++)
        follow(follower->demand, g_array_index(inodes, uint64_t, i), false);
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
    if (!is_in_node_cache(demand, number) && inode_get(&view, number, &inode) &&
        lookup_copy(&view, number, demand->self).role != ROLE_PRIMARY)
        node_cache_give_up(demand->node_cache, number, stored_bytes(demand, number),
                           LEFTOVER_SPARE);
    return !demand->node->stopping;
}

static void scan(struct demand *demand)
{
    for (struct key key = {0}; !demand->node->stopping && next_in_catalog(demand, &key);) {
        uint64_t number = key_number(key_slice(&key), 0);
        enum role role = follow(demand, number, true);
        if (role == ROLE_ORDINARY || role == ROLE_PLANNED)
            copy_reports_note(demand->copy_reports, number);
    }
    store_list(demand->node->store, find_unlisted, demand, NULL);
}

static void survey(struct demand *demand)
{
    auto_view struct view view = view_read(demand->node->database);
    node_cache_survey(demand->node_cache, &view);
}

static void configure(struct demand *demand)
{
    auto_view struct view view = view_read(demand->node->database);
    node_cache_configure(demand->node_cache, &view);
}

/* Lets the other nodes know how much of this store could take primaries. */
static void tell_repair(struct demand *demand)
{
    struct node_cache_totals totals = node_cache_totals(demand->node_cache);
    repair_note_evictable(demand->node->repair, totals.cache.used - totals.cache.guarded_bytes +
                                                    totals.leftover_bytes[LEFTOVER_SPARE] +
                                                    totals.leftover_bytes[LEFTOVER_SCRATCH]);
}

static struct deadline run(void *context)
{
    struct catalog_follower *follower = context;
    struct demand *demand = follower->demand;
    if (demand->node->shared_page->loading)
        return deadline_in(10 * LINGER);
    if (!atomic_exchange(&follower->surveyed, true))
        survey(demand);
    if (!atomic_exchange(&follower->scanned, true))
        scan(demand);
    catalog_follower_catch_up(follower);
    tell_repair(demand);

    if (deadline_passed(follower->next_tidy)) {
        node_cache_reprieve_end(demand->node_cache);
        node_cache_weed(demand->node_cache, demand->node->database);
        evict_expired_scratch(demand);
        evict_overdraft(demand);
        follower->next_tidy = deadline_in(TIDY_EVERY);
    }
    return follower->next_tidy;
}

void catalog_follower_note(struct catalog_follower *follower, const struct effects *effects)
{
    /* At once, so that a new policy governs every request after `config set` has returned. */
    if (effects->settings || effects->reloaded)
        configure(follower->demand);
    if (effects->members || effects->settings || effects->reloaded ||
        effects->notes & (1U << NOTE_HEALTH | 1U << NOTE_LINK))
        follower->surveyed = false;
    if (effects->reloaded)
        follower->scanned = false;
    if (effects->notes & 1U << NOTE_RULE)
        follower->rules_changed = true;
    note_all(follower->written, effects->written);
    note_all(follower->changed, effects->files);
    note_all(follower->changed, effects->freed);
    if (!follower->surveyed || follower->rules_changed || effects->files->len > 0 ||
        effects->freed->len > 0)
        worker_schedule(follower->worker, LINGER);
}

struct catalog_follower *catalog_follower_new(struct demand *demand)
{
    struct catalog_follower *follower = g_new0(struct catalog_follower, 1);
    follower->demand = demand;
    follower->worker = workers_add(demand->node, WORKER_CATALOG_FOLLOWER, run, follower);
    follower->changed = inode_set_new();
    follower->written = inode_set_new();
    mutex_init(&follower->lock);
    configure(demand);
    return follower;
}

void catalog_follower_free(struct catalog_follower *follower)
{
    inode_set_free(follower->changed);
    inode_set_free(follower->written);
    mutex_clear(&follower->lock);
    g_free(follower);
}
