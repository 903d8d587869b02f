#include "replicator/repair/census.h"

#include "replicator/repair/demoter.h"
#include "replicator/repair/duty.h"
#include "replicator/repair/placement.h"

#define BATCH 1024
#define GATHER_LIMIT (50 * MILLISECOND)
#define SUBMIT_TIME (5 * SECOND)
#define RETRY_DELAY (500 * MILLISECOND)

/* Files that wait for room are looked at again when room changes, but no oftener than this allows
 * for each: there may be millions. */
#define ROOM_REVIEW_PAUSE MILLISECOND

struct patient {
    uint64_t inode; /* first, as it is the key */
    unsigned ailments;
};

struct census {
    struct repair *repair;
    GThread *thread;
    struct agenda *changed;
    struct agenda *moved;   /* directories whose files are yet to be looked at */
    struct agenda *backlog; /* what a scan put off; "due" by how many copies there are */
    _Atomic bool scan_wanted, room_changed, rules_changed;

    /* The thread's own. */
    bool scanning, placing;
    uint64_t cursor;
    GArray *steps; /* struct record, to be submitted together */
    GHashTable *rules;
    bool had_rules, room_review_due;
    struct deadline room_review;

    GMutex mutex;
    GCond progressed;
    GHashTable *patients;
    uint64_t counts[AILMENT_COUNT];
    uint64_t position;
};

static unsigned diagnose(const struct holding *holding, const struct placement *placement,
                         uint32_t self)
{
    uint64_t current = holding->file.version.number;
    if (holding->file.links == 0)
        return 0;
    bool held = copies_holding(&holding->copies, current) > 0;
    bool has[AILMENT_COUNT] = {
        [AILMENT_BELOW] = placement->below,
        [AILMENT_UNPLACED] = placement->step_count || !placement_holds(placement, holding, current),
        [AILMENT_STUCK] = !placement->choice.met,
        [AILMENT_UNPINNED] = placement->choice.unmet_pin,
        [AILMENT_CRAMPED] = placement->makeshift || placement->huddled,
        [AILMENT_UNREACHABLE] = placement->below && held && placement->live_copies == 0,
        [AILMENT_LOST] = holding_is_lost(holding),
        [AILMENT_AWAITED] = duty_of(holding, self) == DUTY_PULL,
    };
    unsigned ailments = 0;
    for (unsigned i = 0; i < AILMENT_COUNT; i++)
        ailments |= (unsigned)has[i] << i;
    return ailments;
}

static void note(struct census *census, uint64_t inode, unsigned ailments)
{
    hold_mutex(&census->mutex);
    struct patient *known = g_hash_table_lookup(census->patients, &inode);
    unsigned before = known ? known->ailments : 0;
    for (unsigned i = 0; i < AILMENT_COUNT; i++)
        census->counts[i] += (uint64_t)(ailments >> i & 1) - (before >> i & 1);
    if (known && ailments)
        known->ailments = ailments;
    else if (known)
        g_hash_table_remove(census->patients, &inode);
    else if (ailments)
        g_hash_table_add(census->patients,
                         g_memdup2(&(struct patient){inode, ailments}, sizeof(struct patient)));
}

/* A scan places at once only the files that hang by one copy. The rest wait for its end. */
static void examine(struct census *census, struct view *view, const struct roster *roster,
                    uint64_t inode, bool in_scan)
{
    struct holding holding;
    struct placement placement;
    if (!holding_read(view, inode, &holding)) {
        note(census, inode, 0);
        return;
    }
    placement_decide(&holding, roster, &placement);
    note(census, inode, diagnose(&holding, &placement, census->repair->self));
    if (!census->placing || placement.step_count == 0)
        return;
    if (placement_demotes(&placement))
        demoter_consider(census->repair->demoter, inode);
    else if (in_scan && placement.live_copies > 1)
        agenda_add(census->backlog, inode, placement.live_copies);
    else
        placement_record(&placement, inode, census->steps);
}

/* Returns once the mirror has them, so that none is taken twice. */
static void take_steps(struct census *census)
{
    const struct record *steps = (struct record *)census->steps->data;
    unsigned count = census->steps->len;
    if (count == 0)
        return;
    g_autofree int *statuses = g_new0(int, count);
    int status = journal_submit_many(census->repair->node->journal, steps, count, JOURNAL_APPLIED,
                                     deadline_in(SUBMIT_TIME), statuses, NULL);
    for (unsigned i = 0; i < count; i++)
        if (status < 0 || statuses[i] < 0)
            agenda_add(census->changed, steps[i].place.inode, clock_now() + RETRY_DELAY);
    g_array_set_size(census->steps, 0);
}

static void examine_all(struct census *census, const GArray *inodes, bool in_scan)
{
    if (inodes->len == 0)
        return;
    auto_roster struct roster *roster = repair_roster(census->repair);
    struct view view = view_read(census->repair->node->database);
    for (unsigned i = 0; i < inodes->len; i++)
        examine(census, &view, roster, g_array_index(inodes, uint64_t, i), in_scan);
    view_end(&view);
    take_steps(census);
}

static bool collect_number(struct slice key, struct slice value G_GNUC_UNUSED, void *context)
{
    GArray *inodes = context;
    uint64_t inode = key_number(key, 0);
    g_array_append_val(inodes, inode);
    return inodes->len < BATCH;
}

static void scan_some(struct census *census, GArray *inodes)
{
    struct key prefix = key_of_table(TABLE_INODES), after = key_of(TABLE_INODES, census->cursor);
    struct view view = view_read(census->repair->node->database);
    g_array_set_size(inodes, 0);
    view_scan(&view, &prefix, &after, collect_number, inodes);
    view_end(&view);
    census->scanning = inodes->len == BATCH;
    if (census->scanning)
        census->cursor = g_array_index(inodes, uint64_t, BATCH - 1);
    examine_all(census, inodes, true);
}

/* Returns how many there are. */
static unsigned review(struct census *census, unsigned ailments)
{
    g_autoptr(GArray) inodes = census_list(census, ailments);
    agenda_add_all(census->changed, inodes, clock_now());
    return inodes->len;
}

static bool enqueue_entry(const struct entry *entry, void *context)
{
    struct census *census = context;
    if (S_ISDIR(entry->type) || S_ISREG(entry->type))
        agenda_add(S_ISDIR(entry->type) ? census->moved : census->changed, entry->inode,
                   clock_now());
    return true;
}

static void walk_moved(struct census *census, GArray *directories)
{
    agenda_take(census->moved, directories, 16, deadline_in(0));
    if (directories->len == 0 || !census->had_rules)
        return;
    auto_view struct view view = view_read(census->repair->node->database);
    for (unsigned i = 0; i < directories->len; i++)
        directory_scan(&view, g_array_index(directories, uint64_t, i), (struct slice){0},
                       enqueue_entry, census);
}

/* A scan that is about to start will see to their files. */
static void review_rules(struct census *census, bool scan_follows)
{
    auto_view struct view view = view_read(census->repair->node->database);
    g_autoptr(GArray) changed = rule_list_changed(&view, census->rules);
    census->had_rules |= changed->len > 0;
    if (!scan_follows)
        agenda_add_all(census->moved, changed, clock_now());
}

static void review_room(struct census *census)
{
    auto_roster struct roster *roster = repair_roster(census->repair);
    bool changed = atomic_exchange(&census->room_changed, false);
    for (unsigned i = 0; changed && i < roster->count; i++) {
        const struct health *health = &roster->entries[i].health;
        for (unsigned j = 0; j < health->declined_count; j++)
            agenda_add(census->changed, health->declined[j], clock_now());
    }
    census->room_review_due |= changed && roster->live > 1;
    if (!census->room_review_due || !deadline_passed(census->room_review))
        return;
    unsigned count =
        review(census, 1U << AILMENT_STUCK | 1U << AILMENT_UNPINNED | 1U << AILMENT_CRAMPED);
    census->room_review = deadline_in(count * ROOM_REVIEW_PAUSE);
    census->room_review_due = false;
}

/* Takes in what has changed apart from files, and returns when to do so again. */
static struct deadline take_stock(struct census *census)
{
    struct repair *repair = census->repair;
    auto_roster struct roster *roster = repair_roster(repair);
    struct deadline expiry = {roster_expiry(roster)};
    if (deadline_passed(expiry))
        repair_refresh_roster(repair);

    bool placing = journal_is_head(repair->node->journal);
    if (placing && !census->placing)
        review(census, 1U << AILMENT_UNPLACED);
    census->placing = placing;
    bool scan = atomic_exchange(&census->scan_wanted, false);
    if (atomic_exchange(&census->rules_changed, false) || scan)
        review_rules(census, scan);
    if (scan) {
        census->scanning = true;
        census->cursor = 0;
    }
    return deadline_earlier(expiry, deadline_in(SECOND));
}

static bool is_busy(struct census *census)
{
    int64_t now = clock_now();
    return census->scanning || census->scan_wanted || census->rules_changed ||
           agenda_has_due(census->moved, now) || agenda_has_due(census->backlog, now);
}

static void *run(void *context)
{
    struct census *census = context;
    g_autoptr(GArray) inodes = g_array_new(false, false, sizeof(uint64_t));
    for (;;) {
        uint64_t position = census->repair->position;
        struct deadline next = take_stock(census);
        bool busy = is_busy(census);
        bool idle = !busy && position == census->position;
        if (!agenda_take(census->changed, inodes, BATCH, idle ? next : deadline_in(0)))
            return NULL;
        bool backlogged = inodes->len == BATCH, caught_up = !busy && !backlogged;
        examine_all(census, inodes, false);

        if (!backlogged)
            walk_moved(census, inodes);
        if (census->scanning) {
            scan_some(census, inodes);
        } else {
            agenda_take(census->backlog, inodes, BATCH, deadline_in(0));
            examine_all(census, inodes, false);
        }
        review_room(census);
        if (caught_up && position != census->position) {
            hold_mutex(&census->mutex);
            census->position = position;
            g_cond_broadcast(&census->progressed);
        }
        if (caught_up)
            agenda_gather(census->changed, GATHER_LIMIT);
    }
}

struct census *census_new(struct repair *repair)
{
    struct census *census = g_new0(struct census, 1);
    census->repair = repair;
    census->changed = agenda_new();
    census->moved = agenda_new();
    census->backlog = agenda_new();
    census->steps = g_array_new(false, false, sizeof(struct record));
    census->rules = rule_memory_new();
    census->scan_wanted = true;
    g_mutex_init(&census->mutex);
    g_cond_init(&census->progressed);
    census->patients = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
    return census;
}

void census_start(struct census *census)
{
    census->thread = g_thread_new("census", run, census);
}

void census_stop(struct census *census)
{
    agenda_close(census->changed);
    g_thread_join(census->thread);
}

void census_free(struct census *census)
{
    g_hash_table_destroy(census->patients);
    g_cond_clear(&census->progressed);
    g_mutex_clear(&census->mutex);
    g_hash_table_destroy(census->rules);
    g_array_unref(census->steps);
    agenda_free(census->backlog);
    agenda_free(census->moved);
    agenda_free(census->changed);
    g_free(census);
}

void census_notice(struct census *census, const struct effects *effects)
{
    agenda_add_all(census->changed, effects->files, clock_now());
    agenda_add_all(census->changed, effects->freed, clock_now());
    agenda_add_all(census->moved, effects->moved, clock_now());
    if (effects->notes & 1U << NOTE_HEALTH)
        census->room_changed = true;
    if (effects->notes & 1U << NOTE_RULE)
        census->rules_changed = true;
    if (effects->reloaded) {
        review(census, ~0U);
        census_rescan(census);
    }
    if (effects->members || effects->moved->len > 0 ||
        effects->notes & (1U << NOTE_HEALTH | 1U << NOTE_RULE))
        agenda_wake(census->changed);
}

void census_hasten(struct census *census, uint64_t inode)
{
    agenda_add(census->changed, inode, AGENDA_URGENT);
}

void census_rescan(struct census *census)
{
    census->scan_wanted = true;
    agenda_wake(census->changed);
}

bool census_wait(struct census *census, uint64_t position, struct deadline deadline)
{
    hold_mutex(&census->mutex);
    while (census->position < position && !deadline_passed(deadline)) {
        agenda_wake(census->changed);
        deadline_wait(deadline_earlier(deadline, deadline_in(2 * MILLISECOND)), &census->progressed,
                      &census->mutex);
    }
    return census->position >= position;
}

void census_count(struct census *census, uint64_t counts[AILMENT_COUNT])
{
    hold_mutex(&census->mutex);
    memcpy(counts, census->counts, sizeof census->counts);
}

GArray *census_list(struct census *census, unsigned ailments)
{
    GArray *inodes = g_array_new(false, false, sizeof(uint64_t));
    hold_mutex(&census->mutex);
    uint64_t most = 0;
    for (unsigned i = 0; i < AILMENT_COUNT; i++)
        most += ailments >> i & 1 ? census->counts[i] : 0;
    GHashTableIter each;
    g_hash_table_iter_init(&each, census->patients);
    for (void *key; inodes->len < most && g_hash_table_iter_next(&each, &key, NULL);) {
        const struct patient *patient = key;
        if (patient->ailments & ailments)
            g_array_append_val(inodes, patient->inode);
    }
    return inodes;
}
