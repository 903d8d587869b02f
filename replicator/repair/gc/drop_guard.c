#include "replicator/repair/gc/drop_guard.h"

#include "common/thread/lock.h"
#include "metadata/journal/outbox.h"
#include "metadata/tables/abandoned.h"

/* The mount commits within a second of a write. Until it has had that long, after this node was
 * fenced or the mount was stalled, it may have blocks in the store of which no record tells. */
#define QUIET_TIME (2 * SECOND)
#define HEARTBEAT_LIMIT (3 * SECOND)

#define BATCH_TIME (5 * MILLISECOND)

struct unsent {
    uint64_t inode, sequence;
};

struct own_conflict_copy {
    uint64_t inode, original;
    uint64_t copied; /* the number of the version that is done */
};

struct drop_guard {
    struct node *node;
    struct mutex mutex;
    struct outbox_reader *reader;
    uint64_t read; /* the last sequence taken from the outbox */
    int64_t read_at;
    bool unreadable;
    uint64_t damaged;   /* the last such record: it may be on its way, and about any file */
    GHashTable *unsent; /* a set of struct unsent */
    uint64_t pruned, applied;
    int64_t pruned_at;
    GArray *conflict_copies; /* struct own_conflict_copy */
    uint64_t last_conflict;  /* the position of the newest that was looked at */
    uint64_t fences, overtaken_by;
    int64_t quiet_until;
};

static uint64_t applied_in(struct view *view, uint32_t node, uint64_t *fences)
{
    struct member member = {0};
    member_get(view, node, &member);
    *fences = member.fences;
    return member.sequence[STREAM_MOUNT];
}

struct drop_guard *drop_guard_new(struct node *node)
{
    struct drop_guard *guard = g_new0(struct drop_guard, 1);
    guard->node = node;
    mutex_init(&guard->mutex);
    guard->reader = outbox_reader_new(node->state->outbox);
    guard->unsent = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
    guard->conflict_copies = g_array_new(false, false, sizeof(struct own_conflict_copy));
    auto_view struct view view = view_read(node->database);
    guard->read = applied_in(&view, node->state->id, &guard->fences);
    return guard;
}

void drop_guard_free(struct drop_guard *guard)
{
    g_array_unref(guard->conflict_copies);
    g_hash_table_destroy(guard->unsent);
    outbox_reader_free(guard->reader);
    mutex_clear(&guard->mutex);
    g_free(guard);
}

static bool note_record(const struct outbox_entry *entry, void *context)
{
    struct drop_guard *guard = context;
    struct record record;
    guard->read = entry->last;
    if (!outbox_decode(entry, &record)) {
        guard->damaged = entry->last;
        return true;
    }
    struct unsent unsent = {.sequence = entry->last};
    if (record.type == RECORD_COMMIT)
        unsent.inode = record.commit.inode;
    else if (record.type == RECORD_CREATE && S_ISREG(record.create.mode))
        unsent.inode = record.create.inode;
    if (unsent.inode)
        g_hash_table_add(guard->unsent, g_memdup2(&unsent, sizeof unsent));
    return true;
}

static gboolean is_applied(void *key, void *value G_GNUC_UNUSED, void *applied)
{
    return ((const struct unsent *)key)->sequence <= *(const uint64_t *)applied;
}

/* Forgets what was applied a second ago. drop_guard_allows() refuses any view that is older. */
static void prune(struct drop_guard *guard, uint64_t applied)
{
    if (clock_now() - guard->pruned_at < SECOND)
        return;
    guard->pruned = guard->applied;
    g_hash_table_foreach_remove(guard->unsent, is_applied, &guard->pruned);
    guard->applied = applied;
    guard->pruned_at = clock_now();
}

static bool knows_conflict_copy(const struct drop_guard *guard, uint64_t inode)
{
    for (unsigned i = 0; i < guard->conflict_copies->len; i++)
        if (g_array_index(guard->conflict_copies, struct own_conflict_copy, i).inode == inode)
            return true;
    return false;
}

/* A version of a lost history may have several holders, and each offers its own. */
static bool has_blocks_of(const struct drop_guard *guard, struct view *view,
                          const struct conflict *conflict)
{
    struct copies copies;
    copies_get(view, conflict->inode, &copies);
    const struct copy *own = copies_find(&copies, guard->node->state->id);
    return conflict->node == guard->node->state->id || (own && own->written);
}

static void find_conflict_copies(struct drop_guard *guard, struct view *view)
{
    struct key prefix = key_of_table(TABLE_CONFLICTS);
    struct key key = key_of(TABLE_CONFLICTS, guard->last_conflict);
    if (!view_next(view, &prefix, &key, NULL))
        return;
    g_autoptr(GArray) conflicts = conflict_list(view);
    for (unsigned i = 0; i < conflicts->len; i++) {
        const struct conflict *conflict = &g_array_index(conflicts, struct conflict, i);
        struct own_conflict_copy conflict_copy = {.inode = conflict->inode,
                                                  .original = conflict->original};
        guard->last_conflict = conflict->position;
        if (conflict->kind == CONFLICT_CONTENT && has_blocks_of(guard, view, conflict) &&
            !knows_conflict_copy(guard, conflict_copy.inode))
            g_array_append_val(guard->conflict_copies, conflict_copy);
    }
}

static bool mount_is_stalled(const struct node *node)
{
    return clock_now() - node->shared_page->heartbeat > HEARTBEAT_LIMIT &&
           state_holder(node->state, PROCESS_MOUNT) != 0;
}

struct view drop_guard_view_in_batch(struct drop_guard *guard, int64_t began)
{
    struct node *node = guard->node;
    bool doubtful = !journal_is_connected(node->journal) || mount_is_stalled(node);
    hold_mutex(&guard->mutex);
    /* The outbox first: a record that has been trimmed from it is then in the view. */
    if (guard->read_at <= MAX(began, clock_now() - BATCH_TIME)) {
        guard->read_at = clock_now();
        guard->unreadable = outbox_read(guard->reader, guard->read, note_record, guard, NULL) < 0;
    }
    struct view view = view_read(node->database);
    uint64_t fences;
    prune(guard, applied_in(&view, node->state->id, &fences));
    find_conflict_copies(guard, &view);
    /* Overtaken records look applied until the mount has appended them anew. */
    uint64_t overtaken_by = node->shared_page->overtaken_by;
    if (fences != guard->fences || overtaken_by != guard->overtaken_by)
        guard->quiet_until = clock_now() + QUIET_TIME;
    else if (doubtful)
        guard->quiet_until = MAX(guard->quiet_until, clock_now() + 100 * MILLISECOND);
    guard->fences = fences;
    guard->overtaken_by = overtaken_by;
    return view;
}

struct view drop_guard_view(struct drop_guard *guard)
{
    return drop_guard_view_in_batch(guard, clock_now());
}

static bool is_outstanding(const struct drop_guard *guard, struct view *view,
                           const struct own_conflict_copy *known,
                           struct conflict_copy *conflict_copy)
{
    struct inode file;
    struct copies copies;
    if (!inode_get(view, known->inode, &file) || file.version.number <= known->copied)
        return false;
    copies_get(view, known->inode, &copies);
    const struct copy *own = copies_find(&copies, guard->node->state->id);
    *conflict_copy =
        (struct conflict_copy){known->inode, known->original, guard->node->state->id, file.version};
    bool is_second = own && own->written == file.version.number &&
                     own->held.number < own->written && copies.peak.holders < 2;
    return is_second || (own && own->written > copies.peak.number);
}

static bool allows(struct drop_guard *guard, struct view *view, uint64_t inode, bool despite_unsent)
{
    uint64_t fences, applied = applied_in(view, guard->node->state->id, &fences);
    hold_mutex(&guard->mutex);
    const struct unsent *unsent = g_hash_table_lookup(guard->unsent, &inode);
    if (guard->unreadable || clock_now() < guard->quiet_until || applied < guard->pruned ||
        applied < guard->damaged || (unsent && unsent->sequence > applied && !despite_unsent) ||
        guard->node->shared_page->loading)
        return false;
    for (unsigned i = 0; i < guard->conflict_copies->len; i++) {
        const struct own_conflict_copy *known =
            &g_array_index(guard->conflict_copies, struct own_conflict_copy, i);
        struct conflict_copy conflict_copy;
        if (known->original == inode && is_outstanding(guard, view, known, &conflict_copy))
            return false;
    }
    return !abandoned_is_on(view, inode, guard->node->state->id) && view->status == 0;
}

bool drop_guard_allows(struct drop_guard *guard, struct view *view, uint64_t inode)
{
    return allows(guard, view, inode, false);
}

/* The mount's records are applied in order, so those still to come descend from its last one. Each
 * of their blocks is in the version that is held, or has a higher tag. */
bool drop_guard_allows_settling(struct drop_guard *guard, struct view *view,
                                const struct file_state *state)
{
    const struct copy *own = file_state_copy(state, guard->node->state->id);
    return allows(guard, view, state->file.number,
                  own && own->written == state->file.version.number);
}

bool drop_guard_is_wary(struct drop_guard *guard)
{
    auto_view struct view view = drop_guard_view(guard);
    hold_mutex(&guard->mutex);
    return clock_now() < guard->quiet_until;
}

GArray *drop_guard_unsent(struct drop_guard *guard)
{
    auto_view struct view view = drop_guard_view(guard);
    GArray *inodes = g_array_new(false, false, sizeof(uint64_t));
    hold_mutex(&guard->mutex);
    GHashTableIter each;
    g_hash_table_iter_init(&each, guard->unsent);
    for (void *unsent; g_hash_table_iter_next(&each, &unsent, NULL);)
        g_array_append_val(inodes, ((struct unsent *)unsent)->inode);
    return inodes;
}

GArray *drop_guard_conflict_copies(struct drop_guard *guard)
{
    auto_view struct view view = drop_guard_view(guard);
    GArray *conflict_copies = g_array_new(false, false, sizeof(struct conflict_copy));
    hold_mutex(&guard->mutex);
    for (unsigned i = 0; i < guard->conflict_copies->len; i++) {
        struct conflict_copy conflict_copy;
        if (is_outstanding(guard, &view,
                           &g_array_index(guard->conflict_copies, struct own_conflict_copy, i),
                           &conflict_copy))
            g_array_append_val(conflict_copies, conflict_copy);
    }
    return conflict_copies;
}

void drop_guard_note_filled(struct drop_guard *guard, const struct conflict_copy *conflict_copy)
{
    hold_mutex(&guard->mutex);
    for (unsigned i = 0; i < guard->conflict_copies->len; i++) {
        struct own_conflict_copy *known =
            &g_array_index(guard->conflict_copies, struct own_conflict_copy, i);
        if (known->inode == conflict_copy->inode)
            known->copied = conflict_copy->version.number;
    }
}

void drop_guard_reload(struct drop_guard *guard)
{
    hold_mutex(&guard->mutex);
    guard->last_conflict = 0;
    guard->pruned = guard->applied = 0;
    guard->quiet_until = clock_now() + QUIET_TIME;
}
