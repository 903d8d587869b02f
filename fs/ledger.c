#include "fs/ledger.h"

#include "common/log.h"
#include "fs/await.h"

#define FAREWELL_TIME (2 * SECOND)

struct flight {
    uint64_t inode, sequence;
};

static struct sight begin(struct ledger *ledger, bool exclusive)
{
    /* Locked first: the overlay may only be pruned of what this view's mirror has. */
    (exclusive ? g_rw_lock_writer_lock : g_rw_lock_reader_lock)(&ledger->lock);
    /* A load may end between the start of the view and the look at the flag below. */
    bool was_loading = ledger->volume->vitals->loading;
    struct sight sight = {view_read(ledger->volume->database), ledger, exclusive};
    struct member self;
    member_get(&sight.view, ledger->node, &self);
    if (was_loading || ledger->volume->vitals->loading)
        sight.view.status = -EIO;
    sight.view.applied = self.sequence[STREAM_MOUNT];
    sight.view.overlay = ledger->overlay;
    sight.view.scratch = exclusive ? ledger->scratch : NULL;
    return sight;
}

struct sight sight_begin(struct ledger *ledger)
{
    return begin(ledger, false);
}

struct sight sight_begin_exclusive(struct ledger *ledger)
{
    return begin(ledger, true);
}

void sight_end(struct sight *sight)
{
    struct ledger *ledger = g_steal_pointer(&sight->ledger);
    if (!ledger)
        return;
    view_end(&sight->view);
    if (sight->exclusive)
        layer_clear(ledger->scratch);
    (sight->exclusive ? g_rw_lock_writer_unlock : g_rw_lock_reader_unlock)(&ledger->lock);
}

int sight_status(const struct sight *sight, int found)
{
    return sight->view.status ? -EIO : found;
}

static void stamp(const struct ledger *ledger, struct record *record)
{
    record->node = ledger->node;
    record->stream = STREAM_MOUNT;
    record->time = time_now();
}

void ledger_hurry(struct ledger *ledger, uint64_t sequence)
{
    struct vitals *vitals = ledger->volume->vitals;
    for (uint64_t urgent = vitals->urgent; urgent < sequence;)
        if (atomic_compare_exchange_weak(&vitals->urgent, &urgent, sequence)) {
            bell_ring(&vitals->outbox);
            return;
        }
}

static int append(struct sight *sight, struct record *record, struct error *error)
{
    g_assert(sight->exclusive);
    int status = outbox_append(sight->ledger->outbox, record, error);
    if (status == 0)
        sight->ledger->appended = record->sequence;
    return status;
}

int ledger_try(struct sight *sight, struct record *record, struct trial *trial)
{
    layer_clear(sight->view.scratch);
    stamp(sight->ledger, record);
    return record_try(&sight->view, record, trial);
}

int ledger_defer(struct sight *sight, struct record *record, struct error *error)
{
    struct ledger *ledger = sight->ledger;
    g_assert(record->deferred);
    int status = append(sight, record, error);
    if (status == 0) {
        layer_absorb(ledger->overlay, ledger->scratch, record->sequence);
        bell_ring(&ledger->volume->vitals->outbox);
    }
    return status;
}

int ledger_send(struct sight *sight, struct record *record, const struct trial *trial,
                struct error *error)
{
    struct ledger *ledger = sight->ledger;
    layer_clear(ledger->scratch);
    stamp(ledger, record);
    int status = append(sight, record, error);
    if (status < 0)
        return status;
    for (unsigned i = 0; trial && i < trial->count; i++) {
        struct flight flight = {trial->inodes[i], record->sequence};
        g_hash_table_add(ledger->in_flight, g_memdup2(&flight, sizeof flight));
    }
    ledger_hurry(ledger, record->sequence);
    return 0;
}

uint64_t ledger_obstacle(struct sight *sight, const struct trial *trial)
{
    for (unsigned i = 0; i < trial->count; i++) {
        const struct flight *flight =
            g_hash_table_lookup(sight->ledger->in_flight, &trial->inodes[i]);
        if (flight && flight->sequence > sight->view.applied)
            return flight->sequence;
    }
    return 0;
}

int ledger_post(struct ledger *ledger, struct record *record, struct error *error)
{
    auto_sight struct sight sight = sight_begin_exclusive(ledger);
    return ledger_send(&sight, record, NULL, error);
}

static int open_session(struct sight *sight, uint64_t fences, struct error *error)
{
    struct ledger *ledger = sight->ledger;
    struct record mount = {.type = RECORD_MOUNT};
    int status = ledger_send(sight, &mount, NULL, error);
    if (status < 0)
        return status;
    claims_forget(ledger->claims);
    ledger->fences = fences;
    ledger->gate = mount.sequence;
    ledger->range_record = 0;
    ledger->session++;
    return 0;
}

static void keep_inodes_coming(struct sight *sight, const struct member *self)
{
    struct ledger *ledger = sight->ledger;
    struct record range = {.type = RECORD_RANGE};
    if (ledger->range_record && ledger->range_record <= sight->view.applied) {
        ledger->range_record = 0;
        ledger->next_inode = self->first_inode;
        ledger->inodes_left = INODE_RANGE;
    } else if (!ledger->range_record && ledger->inodes_left < INODE_RANGE / 16 &&
               ledger_send(sight, &range, NULL, NULL) == 0) {
        ledger->range_record = range.sequence;
    }
}

static gboolean has_landed(void *key, void *value, void *applied)
{
    (void)value;
    return ((const struct flight *)key)->sequence <= *(const uint64_t *)applied;
}

void ledger_refresh(struct ledger *ledger)
{
    auto_sight struct sight sight = sight_begin_exclusive(ledger);
    uint64_t applied = sight.view.applied;
    struct member self;
    if (!member_get(&sight.view, ledger->node, &self))
        return;
    /* A mirror goes back only if the cluster has lost part of its journal. */
    if (self.fences != ledger->fences || applied < ledger->applied) {
        log_warning("this node was fenced: its claims, tokens and locks are void");
        if (open_session(&sight, self.fences, NULL) < 0)
            return;
    }
    ledger->applied = applied;
    layer_prune(ledger->overlay, applied);
    g_hash_table_foreach_remove(ledger->in_flight, has_landed, &applied);
    keep_inodes_coming(&sight, &self);
}

bool ledger_has_lease(const struct ledger *ledger)
{
    return clock_now() < ledger->volume->vitals->lease_until;
}

bool ledger_is_fenced_since(struct ledger *ledger, uint64_t session)
{
    auto_sight struct sight sight = sight_begin(ledger);
    struct member self;
    return session != ledger->session ||
           (member_get(&sight.view, ledger->node, &self) && self.fences != ledger->fences);
}

uint64_t ledger_position(struct ledger *ledger)
{
    auto_view struct view view = view_read(ledger->volume->database);
    struct cluster cluster;
    cluster_get(&view, &cluster);
    return cluster.position;
}

static bool concerns(const struct conflict *conflict, uint32_t node, uint64_t inode)
{
    switch (conflict->kind) {
    case CONFLICT_CONTENT:
        return conflict->node == node && (!inode || conflict->original == inode);
    case CONFLICT_NAME:
    case CONFLICT_DROPPED:
        return conflict->node == node && (!inode || conflict->inode == inode);
    case CONFLICT_REVERTED:
        return conflict->inode == inode;
    default:
        return false;
    }
}

uint64_t ledger_last_conflict(struct ledger *ledger, uint64_t position, uint64_t inode)
{
    auto_view struct view view = view_read(ledger->volume->database);
    g_autoptr(GArray) conflicts = conflict_list_after(&view, position);
    for (unsigned i = conflicts->len; i-- > 0;) {
        const struct conflict *conflict = &g_array_index(conflicts, struct conflict, i);
        if (concerns(conflict, ledger->node, inode))
            return conflict->position;
    }
    return 0;
}

static uint64_t take_number(struct ledger *ledger)
{
    g_autoptr(GRWLockWriterLocker) locked = g_rw_lock_writer_locker_new(&ledger->lock);
    if (ledger->inodes_left == 0)
        return 0;
    ledger->inodes_left--;
    return ledger->next_inode++;
}

int ledger_allocate(struct caller *caller, uint64_t *number)
{
    struct ledger *ledger = caller->volume->ledger;
    while (!(*number = take_number(ledger))) {
        uint32_t noted = caller_note(caller);
        ledger_refresh(ledger);
        if ((*number = take_number(ledger)))
            break;
        int status = caller_wait(caller, noted);
        if (status < 0)
            return status == -ETIMEDOUT ? -EROFS : status;
    }
    return 0;
}

static bool replay(uint64_t sequence, struct slice bytes, void *context)
{
    struct sight *sight = context;
    struct record record;
    struct trial trial;
    layer_clear(sight->view.scratch);
    if (record_decode(bytes, &record) && record.deferred &&
        record_try(&sight->view, &record, &trial) == 0)
        layer_absorb(sight->ledger->overlay, sight->view.scratch, sequence);
    return true;
}

static int resume(struct ledger *ledger, struct error *error)
{
    const char *path = ledger->volume->state->outbox;
    auto_sight struct sight sight = sight_begin_exclusive(ledger);
    struct member self;
    if (!member_get(&sight.view, ledger->node, &self))
        return error_set(error, EAGAIN, "this node's mirror is not ready; see `aspenfs status`");
    ledger->applied = sight.view.applied;

    struct outbox_reader *reader = outbox_reader_new(path);
    int status = outbox_read(reader, ledger->applied, replay, &sight, error);
    outbox_reader_free(reader);
    if (status < 0 ||
        (status = outbox_writer_open(path, ledger->applied, &ledger->outbox, error)) < 0 ||
        (status = open_session(&sight, self.fences, error)) < 0)
        return status;
    keep_inodes_coming(&sight, &self);
    return 0;
}

static void ledger_free(struct ledger *ledger)
{
    outbox_writer_close(ledger->outbox);
    claims_free(ledger->claims);
    g_hash_table_unref(ledger->in_flight);
    layer_free(ledger->overlay);
    layer_free(ledger->scratch);
    g_rw_lock_clear(&ledger->lock);
    g_free(ledger);
}

int ledger_open(struct volume *volume, struct ledger **out, struct error *error)
{
    struct ledger *ledger = g_new0(struct ledger, 1);
    ledger->volume = volume;
    ledger->node = volume->state->id;
    ledger->overlay = layer_new();
    ledger->scratch = layer_new();
    ledger->in_flight = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
    ledger->claims = claims_new();
    g_rw_lock_init(&ledger->lock);
    volume->vitals->urgent = 0;
    int status = resume(ledger, error);
    if (status < 0)
        ledger_free(ledger);
    else
        *out = ledger;
    return status;
}

void ledger_close(struct ledger *ledger)
{
    if (!ledger)
        return;
    struct record unmount = {.type = RECORD_UNMOUNT};
    struct caller caller = caller_internal(ledger->volume, FAREWELL_TIME);
    if (ledger_post(ledger, &unmount, NULL) == 0 && ledger_has_lease(ledger))
        await_applied(&caller, unmount.sequence);
    ledger_free(ledger);
}
