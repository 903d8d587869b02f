#include "fs/journal/pending.h"

#include "common/id_table.h"
#include "common/log.h"
#include "fs/journal/await.h"
#include "fs/journal/skipped.h"

#define FAREWELL_TIME (2 * SECOND)

struct flight {
    uint64_t inode, sequence;
};

static struct pending_txn begin(struct pending_log *pending, bool exclusive)
{
    /* Locked first: the overlay may only be pruned of what this view's mirror has. */
    (exclusive ? rwlock_lock_exclusive : rwlock_lock_shared)(&pending->lock);
    /* A load may end between the start of the view and the look at the flag below. */
    bool was_loading = pending->volume->shared_page->loading;
    struct pending_txn txn = {view_read(pending->volume->database), pending, exclusive};
    struct member self;
    member_get(&txn.view, pending->node, &self);
    if (was_loading || pending->volume->shared_page->loading)
        txn.view.status = -EIO;
    txn.view.applied = self.sequence[STREAM_MOUNT];
    txn.view.overlay = pending->overlay;
    txn.view.scratch = exclusive ? pending->scratch : NULL;
    return txn;
}

struct pending_txn txn_begin(struct pending_log *pending)
{
    return begin(pending, false);
}

struct pending_txn txn_begin_exclusive(struct pending_log *pending)
{
    return begin(pending, true);
}

void txn_end(struct pending_txn *txn)
{
    struct pending_log *pending = g_steal_pointer(&txn->pending);
    if (!pending)
        return;
    view_end(&txn->view);
    if (txn->exclusive)
        layer_clear(pending->scratch);
    (txn->exclusive ? rwlock_unlock_exclusive : rwlock_unlock_shared)(&pending->lock);
}

int txn_status(const struct pending_txn *txn, int found)
{
    return txn->view.status ? -EIO : found;
}

static void stamp(const struct pending_log *pending, struct record *record)
{
    record->node = pending->node;
    record->stream = STREAM_MOUNT;
    record->time = time_now();
}

void pending_hurry(struct pending_log *pending, uint64_t sequence)
{
    struct shared_page *shared_page = pending->volume->shared_page;
    for (uint64_t urgent = shared_page->urgent; urgent < sequence;)
        if (atomic_compare_exchange_weak(&shared_page->urgent, &urgent, sequence)) {
            eventcount_advance(&shared_page->outbox);
            return;
        }
}

static int append(struct pending_txn *txn, struct record *record, struct error *error)
{
    g_assert(txn->exclusive);
    int status = outbox_append(txn->pending->outbox, record, error);
    if (status == 0)
        txn->pending->volume->shared_page->appended = txn->pending->appended = record->sequence;
    return status;
}

int pending_try(struct pending_txn *txn, struct record *record, struct dry_run *dry_run)
{
    layer_clear(txn->view.scratch);
    stamp(txn->pending, record);
    return record_try(&txn->view, record, dry_run);
}

int pending_defer(struct pending_txn *txn, struct record *record, struct error *error)
{
    struct pending_log *pending = txn->pending;
    g_assert(record->deferred);
    int status = append(txn, record, error);
    if (status == 0) {
        layer_absorb(pending->overlay, pending->scratch, record->sequence);
        eventcount_advance(&pending->volume->shared_page->outbox);
    }
    return status;
}

int pending_send(struct pending_txn *txn, struct record *record, const struct dry_run *dry_run,
                 struct error *error)
{
    struct pending_log *pending = txn->pending;
    layer_clear(pending->scratch);
    stamp(pending, record);
    int status = append(txn, record, error);
    if (status < 0)
        return status;
    for (unsigned i = 0; dry_run && i < dry_run->count; i++) {
        struct flight flight = {dry_run->inodes[i], record->sequence};
        g_hash_table_add(pending->in_flight, g_memdup2(&flight, sizeof flight));
    }
    pending_hurry(pending, record->sequence);
    return 0;
}

int pending_append_again(struct pending_txn *txn, struct record *record, struct error *error)
{
    struct dry_run dry_run;
    record->deferred = true;
    layer_clear(txn->view.scratch);
    if (record_try(&txn->view, record, &dry_run) < 0)
        layer_clear(txn->view.scratch);
    return pending_defer(txn, record, error);
}

static int defer_unlock(struct pending_txn *txn, struct record *record, struct error *error)
{
    struct dry_run dry_run;
    int status = pending_try(txn, record, &dry_run);
    if (status == 0)
        return pending_defer(txn, record, error);
    layer_clear(txn->view.scratch);
    /* The file has gone, and its locks with it. */
    return txn_status(txn, status == -ENOENT ? 0 : status);
}

int pending_pay_unlocks(struct pending_txn *txn, struct error *error)
{
    GArray *owed = txn->pending->owed_unlocks;
    for (; owed->len > 0; g_array_remove_index(owed, 0)) {
        int status = defer_unlock(txn, &g_array_index(owed, struct record, 0), error);
        if (status < 0 && status != -ENOLCK)
            return status;
        eventcount_advance(&txn->pending->volume->shared_page->changed);
    }
    return 0;
}

int pending_unlock(struct pending_txn *txn, struct record *record, struct error *error)
{
    g_assert(record->type == RECORD_LOCK && record->lock.lock.kind == LOCK_NONE);
    int status = defer_unlock(txn, record, error);
    if (status == 0 || status == -ENOLCK)
        return status;
    record->sequence = 0;
    g_array_append_vals(txn->pending->owed_unlocks, record, 1);
    return 0;
}

uint64_t pending_obstacle(struct pending_txn *txn, const struct dry_run *dry_run)
{
    for (unsigned i = 0; i < dry_run->count; i++) {
        const struct flight *flight =
            g_hash_table_lookup(txn->pending->in_flight, &dry_run->inodes[i]);
        if (flight && flight->sequence > txn->view.applied)
            return flight->sequence;
    }
    return 0;
}

int pending_post(struct pending_log *pending, struct record *record, struct error *error)
{
    auto_txn struct pending_txn txn = txn_begin_exclusive(pending);
    return pending_send(&txn, record, NULL, error);
}

static int open_session(struct pending_txn *txn, uint64_t fences, struct error *error)
{
    struct pending_log *pending = txn->pending;
    struct record mount = {.type = RECORD_MOUNT};
    int status = pending_send(txn, &mount, NULL, error);
    if (status < 0)
        return status;
    claim_policy_forget(pending->claims);
    g_array_set_size(pending->owed_unlocks, 0);
    pending->fences = fences;
    pending->gate = mount.sequence;
    pending->range_record = 0;
    pending->session++;
    return 0;
}

static void keep_inodes_coming(struct pending_txn *txn, const struct member *self)
{
    struct pending_log *pending = txn->pending;
    struct record range = {.type = RECORD_RANGE};
    if (pending->range_record && pending->range_record <= txn->view.applied) {
        pending->range_record = 0;
        pending->next_inode = self->first_inode;
        pending->inodes_left = INODE_RANGE;
    } else if (!pending->range_record && pending->inodes_left < INODE_RANGE / 16 &&
               pending_send(txn, &range, NULL, NULL) == 0) {
        pending->range_record = range.sequence;
    }
}

static gboolean has_landed(void *key, void *value G_GNUC_UNUSED, void *applied)
{
    return ((const struct flight *)key)->sequence <= *(const uint64_t *)applied;
}

void pending_refresh(struct pending_log *pending)
{
    auto_txn struct pending_txn txn = txn_begin_exclusive(pending);
    uint64_t applied = txn.view.applied;
    struct member self;
    if (!member_get(&txn.view, pending->node, &self))
        return;
    if (skipped_has_news(&txn) && skipped_take_in(&txn, NULL) < 0)
        return;
    /* A mirror goes back only if the cluster has lost part of its journal. */
    if (self.fences != pending->fences || applied < pending->applied) {
        log_warning("this node was fenced: its claims, tokens and locks are void");
        if (open_session(&txn, self.fences, NULL) < 0)
            return;
    }
    pending->applied = applied;
    layer_prune(pending->overlay, applied);
    g_hash_table_foreach_remove(pending->in_flight, has_landed, &applied);
    keep_inodes_coming(&txn, &self);
    pending_pay_unlocks(&txn, NULL);
}

bool pending_has_lease(const struct pending_log *pending)
{
    return clock_now() < pending->volume->shared_page->lease_until;
}

bool pending_is_fenced_since(struct pending_log *pending, uint64_t session)
{
    auto_txn struct pending_txn txn = txn_begin(pending);
    struct member self;
    return session != pending->session ||
           (member_get(&txn.view, pending->node, &self) && self.fences != pending->fences);
}

uint64_t pending_position(struct pending_log *pending)
{
    auto_view struct view view = view_read(pending->volume->database);
    struct cluster cluster;
    cluster_get(&view, &cluster);
    return cluster.position;
}

static bool concerns(const struct conflict *conflict, uint32_t node, uint64_t inode)
{
    switch (conflict->kind) {
    case CONFLICT_CONTENT:
        return conflict->node == node && !conflict->abandoned &&
               (!inode || conflict->original == inode);
    case CONFLICT_NAME:
    case CONFLICT_DROPPED:
        return conflict->node == node && (!inode || conflict->inode == inode);
    case CONFLICT_REVERTED:
        return conflict->inode == inode;
    default:
        return false;
    }
}

uint64_t pending_last_conflict(struct pending_log *pending, uint64_t position, uint64_t inode)
{
    auto_view struct view view = view_read(pending->volume->database);
    g_autoptr(GArray) conflicts = conflict_list_after(&view, position);
    for (unsigned i = conflicts->len; i-- > 0;) {
        const struct conflict *conflict = &g_array_index(conflicts, struct conflict, i);
        if (concerns(conflict, pending->node, inode))
            return conflict->position;
    }
    return 0;
}

static uint64_t take_number(struct pending_log *pending)
{
    hold_exclusive(&pending->lock);
    if (pending->inodes_left == 0)
        return 0;
    pending->inodes_left--;
    return pending->next_inode++;
}

int pending_allocate(struct caller *caller, uint64_t *number)
{
    struct pending_log *pending = caller->volume->pending;
    while (!(*number = take_number(pending))) {
        uint32_t noted = caller_note(caller);
        pending_refresh(pending);
        if ((*number = take_number(pending)))
            break;
        int status = caller_wait(caller, noted);
        if (status < 0)
            return status == -ETIMEDOUT ? -EROFS : status;
    }
    return 0;
}

static bool replay(const struct outbox_entry *entry, void *context)
{
    struct pending_txn *txn = context;
    struct record record;
    struct dry_run dry_run;
    layer_clear(txn->view.scratch);
    if (outbox_decode(entry, &record) && record.deferred &&
        record_try(&txn->view, &record, &dry_run) == 0)
        layer_absorb(txn->pending->overlay, txn->view.scratch, entry->last);
    return true;
}

static int resume(struct pending_log *pending, struct error *error)
{
    const char *path = pending->volume->state->outbox;
    auto_txn struct pending_txn txn = txn_begin_exclusive(pending);
    struct member self;
    if (!member_get(&txn.view, pending->node, &self))
        return error_set(error, EAGAIN, "this node's mirror is not ready; see `aspenfs status`");
    pending->applied = txn.view.applied;

    int status = outbox_read_once(path, pending->applied, replay, &txn, error);
    status = status ?: outbox_writer_open(path, pending->applied, &pending->outbox, error);
    status = status ?: open_session(&txn, self.fences, error);
    if (status < 0)
        return status;
    keep_inodes_coming(&txn, &self);
    return 0;
}

static void pending_free(struct pending_log *pending)
{
    outbox_writer_close(pending->outbox);
    claim_policy_free(pending->claims);
    g_array_unref(pending->owed_unlocks);
    g_array_unref(pending->skipped.ranges);
    g_hash_table_unref(pending->in_flight);
    layer_free(pending->overlay);
    layer_free(pending->scratch);
    rwlock_clear(&pending->lock);
    g_free(pending);
}

int pending_open(struct volume *volume, struct pending_log **out, struct error *error)
{
    struct pending_log *pending = g_new0(struct pending_log, 1);
    pending->volume = volume;
    pending->node = volume->state->id;
    pending->overlay = layer_new();
    pending->scratch = layer_new();
    pending->in_flight = id_table_new(g_free);
    pending->claims = claim_policy_new();
    rwlock_init(&pending->lock);
    pending->owed_unlocks = g_array_new(false, false, sizeof(struct record));
    pending->skipped.ranges = g_array_new(false, false, sizeof(struct sequence_range));
    pending->skipped.lost = volume->shared_page->lost;
    volume->shared_page->urgent = volume->shared_page->appended = 0;
    int status = resume(pending, error);
    if (status < 0)
        pending_free(pending);
    else
        *out = pending;
    return status;
}

void pending_close(struct pending_log *pending)
{
    if (!pending)
        return;
    struct record unmount = {.type = RECORD_UNMOUNT};
    struct caller caller = caller_internal(pending->volume, FAREWELL_TIME);
    pending_refresh(pending);
    if (pending_post(pending, &unmount, NULL) == 0 && pending_has_lease(pending))
        await_applied(&caller, unmount.sequence);
    pending_free(pending);
}
