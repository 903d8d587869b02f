#include "replicator/repair/place/monitor.h"

#include "common/id_table.h"
#include "common/thread/lock.h"
#include "replicator/repair/decide/local_action.h"
#include "replicator/repair/decide/placement.h"
#include "replicator/repair/place/demoter.h"

#define BATCH 1024
#define GATHER_LIMIT (50 * MILLISECOND)
#define SUBMIT_TIME (5 * SECOND)
#define RETRY_DELAY (500 * MILLISECOND)

/* Files that wait for room are looked at again when room changes, but no oftener than this allows
 * for each: there may be millions. */
#define ROOM_REVIEW_PAUSE MILLISECOND

struct tracked_file {
    uint64_t inode; /* first, as it is the key */
    unsigned conditions;
};

struct monitor {
    struct repair *repair;
    struct worker *worker;
    struct inode_queue *changed; /* the worker's */
    struct inode_queue *moved;   /* directories whose files are yet to be looked at */
    struct inode_queue *backlog; /* what a scan put off; "due" by how many copies there are */
    _Atomic bool scan_wanted, room_changed, rules_changed;

    /* The thread's own. */
    bool scanning, placing;
    uint64_t cursor;
    GArray *steps; /* struct record, to be submitted together */
    GHashTable *rules;
    bool had_rules, room_review_due;
    struct deadline room_review;

    struct mutex mutex;
    GCond progressed;
    GHashTable *tracked;
    uint64_t counts[CONDITION_COUNT];
    uint64_t position;
};

static bool has_draining_primary(const struct file_state *state, const struct cluster_view *cluster)
{
    for (unsigned i = 0; i < state->copies.count; i++) {
        const struct copy *copy = &state->copies.list[i];
        const struct member_view *entry = cluster_view_find(cluster, copy->node);
        if (copy->role == ROLE_PRIMARY && entry && entry->member.flags & MEMBER_DRAINING)
            return true;
    }
    return false;
}

static unsigned diagnose(const struct file_state *state, const struct cluster_view *cluster,
                         const struct placement *placement, uint32_t self)
{
    uint64_t current = state->file.version.number;
    if (state->file.links == 0)
        return 0;
    bool held = copies_holding(&state->copies, current) > 0;
    bool has[CONDITION_COUNT] = {
        [CONDITION_BELOW] = placement->below,
        [CONDITION_UNPLACED] = placement->step_count || !placement_holds(placement, state, current),
        [CONDITION_STUCK] = !placement->choice.met,
        [CONDITION_UNPINNED] = placement->choice.unmet_pin,
        [CONDITION_MISPLACED] =
            placement->on_leaving_node || placement->same_site || placement->same_machine,
        [CONDITION_UNREACHABLE] = placement->below && held && placement->live_copies == 0,
        [CONDITION_LOST] = file_state_is_lost(state),
        [CONDITION_AWAITED] = local_action_of(state, self) == LOCAL_ACTION_PULL,
        [CONDITION_DRAINING] = has_draining_primary(state, cluster),
    };
    unsigned conditions = 0;
    for (unsigned i = 0; i < CONDITION_COUNT; i++)
        conditions |= (unsigned)has[i] << i;
    return conditions;
}

static void note(struct monitor *monitor, uint64_t inode, unsigned conditions)
{
    hold_mutex(&monitor->mutex);
    struct tracked_file *known = g_hash_table_lookup(monitor->tracked, &inode);
    unsigned before = known ? known->conditions : 0;
    for (unsigned i = 0; i < CONDITION_COUNT; i++) {
        g_assert(monitor->counts[i] >= (before >> i & 1));
        monitor->counts[i] += (uint64_t)(conditions >> i & 1) - (before >> i & 1);
    }
    if (known && conditions)
        known->conditions = conditions;
    else if (known)
        g_hash_table_remove(monitor->tracked, &inode);
    else if (conditions)
        g_hash_table_add(monitor->tracked, g_memdup2(&(struct tracked_file){inode, conditions},
                                                     sizeof(struct tracked_file)));
}

static void name_primaries(struct monitor *monitor, struct view *view,
                           const struct cluster_view *cluster, const struct file_state *state,
                           struct placement *placement)
{
    const struct repair *repair = monitor->repair;
    uint32_t consumer = repair->find_consumer(repair->node, view, &state->file);
    if (consumer != TOPOLOGY_NOBODY)
        placement_decide_for(state, cluster, consumer, placement);
    placement_record(placement, state->file.number, monitor->steps);
}

/* A scan places at once only the files that hang by one copy. The rest wait for its end. */
static void examine(struct monitor *monitor, struct view *view, const struct cluster_view *cluster,
                    uint64_t inode, bool in_scan)
{
    struct file_state state;
    struct placement placement;
    if (!file_state_read(view, inode, &state)) {
        note(monitor, inode, 0);
        return;
    }
    placement_decide(&state, cluster, &placement);
    note(monitor, inode, diagnose(&state, cluster, &placement, monitor->repair->self));
    if (!monitor->placing || placement.step_count == 0)
        return;
    if (placement_demotes(&placement))
        demoter_consider(monitor->repair->demoter, inode);
    else if (in_scan && placement.live_copies > 1)
        inode_queue_add(monitor->backlog, inode, placement.live_copies);
    else
        name_primaries(monitor, view, cluster, &state, &placement);
}

/* Returns once the mirror has them, so that none is taken twice. */
static void take_steps(struct monitor *monitor)
{
    const struct record *steps = (struct record *)monitor->steps->data;
    unsigned count = monitor->steps->len;
    if (count == 0)
        return;
    g_autofree int *statuses = g_new0(int, count);
    int status = journal_submit_many(monitor->repair->node->journal, steps, count, JOURNAL_APPLIED,
                                     deadline_in(SUBMIT_TIME), statuses, NULL);
    for (unsigned i = 0; i < count; i++)
        if (status < 0 || statuses[i] < 0)
            inode_queue_add(monitor->changed, steps[i].place.inode, clock_now() + RETRY_DELAY);
    g_array_set_size(monitor->steps, 0);
}

static void examine_all(struct monitor *monitor, const GArray *inodes, bool in_scan)
{
    if (inodes->len == 0)
        return;
    auto_cluster_view struct cluster_view *cluster = peers_view(monitor->repair->node);
    struct view view = view_read(monitor->repair->node->database);
    for (unsigned i = 0; i < inodes->len; i++)
        examine(monitor, &view, cluster, g_array_index(inodes, uint64_t, i), in_scan);
    view_end(&view);
    take_steps(monitor);
}

static bool collect_number(struct slice key, struct slice value G_GNUC_UNUSED, void *context)
{
    GArray *inodes = context;
    uint64_t inode = key_number(key, 0);
    g_array_append_val(inodes, inode);
    return inodes->len < BATCH;
}

static void scan_some(struct monitor *monitor)
{
    g_autoptr(GArray) inodes = g_array_new(false, false, sizeof(uint64_t));
    struct key prefix = key_of_table(TABLE_INODES), after = key_of(TABLE_INODES, monitor->cursor);
    struct view view = view_read(monitor->repair->node->database);
    view_scan(&view, &prefix, &after, collect_number, inodes);
    view_end(&view);
    monitor->scanning = inodes->len == BATCH;
    if (monitor->scanning)
        monitor->cursor = g_array_index(inodes, uint64_t, BATCH - 1);
    examine_all(monitor, inodes, true);
}

/* Returns how many there are. */
static unsigned review(struct monitor *monitor, unsigned conditions)
{
    g_autoptr(GArray) inodes = monitor_list(monitor, conditions);
    inode_queue_add_all(monitor->changed, inodes, clock_now());
    return inodes->len;
}

static bool enqueue_entry(const struct entry *entry, void *context)
{
    struct monitor *monitor = context;
    if (S_ISDIR(entry->type) || S_ISREG(entry->type))
        inode_queue_add(S_ISDIR(entry->type) ? monitor->moved : monitor->changed, entry->inode,
                        clock_now());
    return true;
}

static void walk_moved(struct monitor *monitor)
{
    g_autoptr(GArray) directories = inode_queue_take(monitor->moved, 16);
    if (directories->len == 0 || !monitor->had_rules)
        return;
    auto_view struct view view = view_read(monitor->repair->node->database);
    for (unsigned i = 0; i < directories->len; i++)
        directory_scan(&view, g_array_index(directories, uint64_t, i), (struct slice){0},
                       enqueue_entry, monitor);
}

/* A scan that is about to start will see to their files. */
static void review_rules(struct monitor *monitor, bool scan_follows)
{
    auto_view struct view view = view_read(monitor->repair->node->database);
    g_autoptr(GArray) changed = rule_list_changed(&view, monitor->rules);
    monitor->had_rules |= changed->len > 0;
    if (!scan_follows)
        inode_queue_add_all(monitor->moved, changed, clock_now());
}

static void review_room(struct monitor *monitor)
{
    auto_cluster_view struct cluster_view *cluster = peers_view(monitor->repair->node);
    bool changed = atomic_exchange(&monitor->room_changed, false);
    for (unsigned i = 0; changed && i < cluster->count; i++) {
        const struct health *health = &cluster->entries[i].health;
        for (unsigned j = 0; j < health->declined_count; j++)
            inode_queue_add(monitor->changed, health->declined[j], clock_now());
    }
    monitor->room_review_due |= changed && cluster->live > 1;
    if (!monitor->room_review_due || !deadline_passed(monitor->room_review))
        return;
    unsigned count = review(monitor, 1U << CONDITION_STUCK | 1U << CONDITION_UNPINNED |
                                         1U << CONDITION_MISPLACED);
    monitor->room_review = deadline_in(count * ROOM_REVIEW_PAUSE);
    monitor->room_review_due = false;
}

/* Takes in what has changed apart from files, and returns when to do so again. */
static struct deadline take_stock(struct monitor *monitor)
{
    struct repair *repair = monitor->repair;
    auto_cluster_view struct cluster_view *cluster = peers_view(repair->node);
    struct deadline expiry = {cluster_view_expiry(cluster)};
    if (deadline_passed(expiry))
        peers_refresh(repair->node);
    repair_follow_cluster(repair);

    bool placing = journal_is_head(repair->node->journal);
    if (placing && !monitor->placing)
        review(monitor, 1U << CONDITION_UNPLACED);
    monitor->placing = placing;
    bool scan = atomic_exchange(&monitor->scan_wanted, false);
    if (atomic_exchange(&monitor->rules_changed, false) || scan)
        review_rules(monitor, scan);
    if (scan) {
        monitor->scanning = true;
        monitor->cursor = 0;
    }
    return deadline_earlier(expiry, deadline_in(SECOND));
}

static bool is_busy(struct monitor *monitor)
{
    int64_t now = clock_now();
    return monitor->scanning || monitor->scan_wanted || monitor->rules_changed ||
           inode_queue_has_due(monitor->moved, now) || inode_queue_has_due(monitor->backlog, now);
}

static struct deadline run(void *context)
{
    struct monitor *monitor = context;
    uint64_t position = monitor->repair->position;
    struct deadline next = take_stock(monitor);
    bool busy = is_busy(monitor);
    g_autoptr(GArray) changed = inode_queue_take(monitor->changed, BATCH);
    bool backlogged = changed->len == BATCH, caught_up = !busy && !backlogged;
    examine_all(monitor, changed, false);

    if (!backlogged)
        walk_moved(monitor);
    if (monitor->scanning) {
        scan_some(monitor);
    } else {
        g_autoptr(GArray) backlog = inode_queue_take(monitor->backlog, BATCH);
        examine_all(monitor, backlog, false);
    }
    review_room(monitor);
    if (caught_up && position != monitor->position) {
        hold_mutex(&monitor->mutex);
        monitor->position = position;
        g_cond_broadcast(&monitor->progressed);
    }
    if (caught_up)
        inode_queue_gather(monitor->changed, GATHER_LIMIT);
    bool idle = !is_busy(monitor) && monitor->repair->position == monitor->position;
    return idle ? next : deadline_in(0);
}

struct monitor *monitor_new(struct repair *repair)
{
    struct monitor *monitor = g_new0(struct monitor, 1);
    monitor->repair = repair;
    monitor->worker = workers_add(repair->node, WORKER_MONITOR, run, monitor);
    monitor->changed = worker_queue(monitor->worker);
    monitor->moved = inode_queue_new();
    monitor->backlog = inode_queue_new();
    monitor->steps = g_array_new(false, false, sizeof(struct record));
    monitor->rules = rule_memory_new();
    monitor->scan_wanted = true;
    mutex_init(&monitor->mutex);
    g_cond_init(&monitor->progressed);
    monitor->tracked = id_table_new(g_free);
    return monitor;
}

void monitor_free(struct monitor *monitor)
{
    g_hash_table_destroy(monitor->tracked);
    g_cond_clear(&monitor->progressed);
    mutex_clear(&monitor->mutex);
    g_hash_table_destroy(monitor->rules);
    g_array_unref(monitor->steps);
    inode_queue_free(monitor->backlog);
    inode_queue_free(monitor->moved);
    g_free(monitor);
}

void monitor_notice(struct monitor *monitor, const struct effects *effects)
{
    inode_queue_add_all(monitor->changed, effects->files, clock_now());
    inode_queue_add_all(monitor->changed, effects->freed, clock_now());
    inode_queue_add_all(monitor->moved, effects->moved, clock_now());
    if (effects->notes & 1U << NOTE_HEALTH)
        monitor->room_changed = true;
    if (effects->notes & 1U << NOTE_RULE)
        monitor->rules_changed = true;
    if (effects->reloaded) {
        review(monitor, ~0U);
        monitor_rescan(monitor);
    }
    if (effects->members || effects->moved->len > 0 ||
        effects->notes & (1U << NOTE_HEALTH | 1U << NOTE_RULE))
        worker_schedule(monitor->worker, 0);
}

void monitor_hasten(struct monitor *monitor, uint64_t inode)
{
    inode_queue_add(monitor->changed, inode, INODE_QUEUE_URGENT);
}

void monitor_rescan(struct monitor *monitor)
{
    monitor->scan_wanted = true;
    worker_schedule(monitor->worker, 0);
}

bool monitor_wait(struct monitor *monitor, uint64_t position, struct deadline deadline)
{
    hold_mutex(&monitor->mutex);
    while (monitor->position < position && !deadline_passed(deadline)) {
        worker_schedule(monitor->worker, 0);
        mutex_wait_until(&monitor->mutex, &monitor->progressed,
                         deadline_earlier(deadline, deadline_in(2 * MILLISECOND)));
    }
    return monitor->position >= position;
}

void monitor_count(struct monitor *monitor, uint64_t counts[CONDITION_COUNT])
{
    hold_mutex(&monitor->mutex);
    memcpy(counts, monitor->counts, sizeof monitor->counts);
}

GArray *monitor_list(struct monitor *monitor, unsigned conditions)
{
    GArray *inodes = g_array_new(false, false, sizeof(uint64_t));
    hold_mutex(&monitor->mutex);
    uint64_t most = 0;
    for (unsigned i = 0; i < CONDITION_COUNT; i++)
        most += conditions >> i & 1 ? monitor->counts[i] : 0;
    GHashTableIter each;
    g_hash_table_iter_init(&each, monitor->tracked);
    for (void *key; inodes->len < most && g_hash_table_iter_next(&each, &key, NULL);) {
        const struct tracked_file *tracked_file = key;
        if (tracked_file->conditions & conditions)
            g_array_append_val(inodes, tracked_file->inode);
    }
    return inodes;
}
