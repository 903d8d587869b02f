/* A turn as the head: putting records in order, many to a commit, and granting leases. */
#include <inttypes.h>
#include <string.h>

#include "metadata/replication/etcd/election.h"
#include "metadata/replication/internal.h"
#include "metadata/tables/levels.h"

#define QUEUE_LIMIT (128 << 20)
#define RETRY_PAUSE (200 * MILLISECOND)
#define AUTHORITY_STEP SECOND

static void progress_free(void *pointer)
{
    struct progress *progress = pointer;
    g_cond_clear(&progress->has_append);
    g_free(progress);
}

void head_init(struct head *head)
{
    head->progress = g_ptr_array_new_with_free_func(progress_free);
    head->queue = g_byte_array_new();
    g_cond_init(&head->has_work);
}

void head_clear(struct head *head)
{
    g_ptr_array_unref(head->progress);
    g_byte_array_unref(head->queue);
    g_cond_clear(&head->has_work);
}

struct progress *head_progress(struct journal *journal, uint32_t member)
{
    assert_held(&journal->mutex);
    struct head *head = &journal->head;
    return head->term && lease_table_holder(&head->leases, member)
               ? head->progress->pdata[member - 1]
               : NULL;
}

void head_wake_feeds(struct head *head)
{
    assert_held(&journal_of(head)->mutex);
    for (unsigned i = 0; i < head->progress->len; i++)
        g_cond_broadcast(&((struct progress *)head->progress->pdata[i])->has_append);
}

uint64_t head_spread(const struct journal *journal)
{
    assert_held(&journal->mutex);
    const struct lease_table *leases = &journal->head.leases;
    uint64_t spread = 0;
    bool alone = true;
    for (const struct lease_holder *holder = lease_table_holder(leases, 1); holder;
         holder = lease_table_holder(leases, holder->member + 1)) {
        if (holder->member != journal->self && holder->state != MEMBER_REMOVED) {
            spread = MAX(spread, holder->applied);
            alone = false;
        }
    }
    return alone ? leases->position : spread;
}

/* Works out what is new for one member, and passes it on. */
static void update_progress(struct journal *journal, uint32_t member, int64_t now)
{
    assert_held(&journal->mutex);
    struct head *head = &journal->head;
    struct progress *progress = head_progress(journal, member);
    struct append_message *append = &progress->append;
    if (!progress->session)
        return;
    if (now < head->authority.at && lease_table_grant(&head->leases, member, now, &append->grant))
        progress->fresh = true;
    if (append->published < progress->authored) {
        uint64_t published = lease_table_published(&head->leases, member, now);
        progress->fresh |= published > append->published;
        append->published = MAX(append->published, published);
    }
    uint32_t refusal = mirror_failure(journal);
    progress->fresh |= append->refusal != refusal;
    append->refusal = refusal;
    if (progress->fresh && member == journal->self) {
        session_hear(journal, append);
        progress->fresh = false;
    } else if (progress->fresh) {
        g_cond_broadcast(&progress->has_append);
    }
}

static void update_all_progress(struct journal *journal)
{
    assert_held(&journal->mutex);
    int64_t now = clock_now();
    for (uint32_t member = 1; head_progress(journal, member); member++)
        update_progress(journal, member, now);
}

uint64_t head_connect(struct journal *journal, uint32_t member, uint64_t applied)
{
    assert_held(&journal->mutex);
    struct head *head = &journal->head;
    struct progress *progress = head_progress(journal, member);
    lease_table_connect(&head->leases, member, applied, clock_now());
    progress->reporting = false;
    progress->contested_at = 0;
    progress->session = ++head->last_session;
    progress->append = (struct append_message){.session = progress->session, .term = head->term};
    progress->fresh = true;
    progress->authored = head->last_position;
    progress->heard_at = clock_now();
    return progress->session;
}

/* Returns how many records there are, or -EPROTO unless each is one that the member may send. */
static int count_records(struct slice batch, uint32_t member, bool *has_changes)
{
    int count = 0;
    for (; batch.length > 0; count++) {
        struct slice bytes;
        struct record record;
        if (!batch_next(&batch, &bytes) || !record_decode(bytes, &record) ||
            record.node != member || record.sequence == 0 || record.type == RECORD_TERM ||
            record.type == RECORD_LEVEL)
            return -EPROTO;
        *has_changes |= record.stream == STREAM_MOUNT;
    }
    return count;
}

int head_hear(struct journal *journal, uint32_t member, const struct report_message *report,
              struct error *error)
{
    bool has_changes = false;
    int count = count_records(report->records, member, &has_changes);
    if (count < 0)
        return error_set(error, EPROTO, "the head was sent a malformed record");
    struct head *head = &journal->head;
    hold_mutex(&journal->mutex);
    struct progress *progress = head_progress(journal, member);
    if (!progress || !progress->session || progress->session != report->session)
        return error_set(error, ESTALE, "the session is over");
    if (count > 0 && head->queue->len > QUEUE_LIMIT && member != journal->self)
        return error_set(error, ENOBUFS, "the head has too many records waiting");

    int64_t now = progress->heard_at = clock_now();
    progress->reporting = true;
    lease_table_hear(&head->leases, member, &report->request, now);
    if (report->request.stamp) {
        progress->append.answered = report->request.stamp;
        progress->fresh = true;
    }
    if (count > 0) {
        g_byte_array_append(head->queue, report->records.data, report->records.length);
        progress->authored = head->last_position += count;
    }
    if (has_changes)
        lease_table_note_change(&head->leases, member, head->last_position, now);
    update_all_progress(journal);
    if (count > 0 || report->request.intent != LEASE_RENEW ||
        lease_table_next_tick(&head->leases, now) <= now)
        g_cond_signal(&head->has_work);
    return 0;
}

/* Brings the lease table up to the mirror. */
static void learn(struct journal *journal)
{
    assert_held(&journal->mutex);
    struct head *head = &journal->head;
    head->leases.position = journal->mirror.tip.position;
    head->leases.lease = journal->mirror.settings.lease;
    head->leases.strict = journal->mirror.settings.sync_strict;
    auto_view struct view view = view_read(journal->setup.database);
    struct member member;
    for (uint32_t id = 1; member_get(&view, id, &member); id++) {
        lease_table_learn(&head->leases, id, member.state, clock_now());
        if (id > head->progress->len) {
            struct progress *progress = g_new0(struct progress, 1);
            g_cond_init(&progress->has_append);
            progress->heard_at = clock_now();
            g_ptr_array_add(head->progress, progress);
        }
    }
}

/* Of a member that has not been heard in this term, nothing says that it lacks an earlier one. */
static uint64_t seen_by(const struct journal *journal, uint32_t member)
{
    const struct head *head = &journal->head;
    if (journal->mirror.cluster.level < LEVEL_HISTORIES)
        return 0;
    return lease_table_holder(&head->leases, member)->applied ?: head->first_position;
}

static void queue_own_record(struct journal *journal, struct record record)
{
    batch_add_head_record(journal->head.queue, journal->self, record);
    journal->head.last_position++;
}

static void journal_state(struct journal *journal, uint32_t id, enum member_state state)
{
    struct member member;
    struct view view = view_read(journal->setup.database);
    member_get(&view, id, &member);
    view_end(&view);
    bool up = state == MEMBER_UP,
         lagging = !up && lease_table_holder(&journal->head.leases, id)->lagging;
    log_info("node %s is %s", member.name,
             up        ? "up"
             : lagging ? "down: it does not keep up"
                       : "down");

    struct record flags = {.type = RECORD_FLAGS, .flags.node = id};
    *(lagging ? &flags.flags.set : &flags.flags.clear) = MEMBER_LAGGING;
    if (lagging || member.flags & MEMBER_LAGGING)
        queue_own_record(journal, flags);
    queue_own_record(journal, (struct record){.type = RECORD_STATE,
                                              .state = {id, state, up ? 0 : seen_by(journal, id)}});
}

static void journal_member_states(struct journal *journal)
{
    assert_held(&journal->mutex);
    enum member_state state;
    for (uint32_t id; lease_table_tick(&journal->head.leases, clock_now(), &id, &state);)
        journal_state(journal, id, state);
}

static void take_batch(struct head *head, GByteArray *batch)
{
    assert_held(&journal_of(head)->mutex);
    struct slice rest = slice_of_array(head->queue), record;
    while (head->queue->len - rest.length < BATCH_TARGET && batch_next(&rest, &record))
        continue;
    size_t length = head->queue->len - rest.length;
    g_byte_array_append(g_byte_array_set_size(batch, 0), head->queue->data, length);
    g_byte_array_remove_range(head->queue, 0, length);
}

static void extend_authority(struct journal *journal)
{
    assert_held(&journal->mutex);
    struct head *head = &journal->head;
    int64_t patience = journal_patience(journal);
    if (head->elected || deadline_left(head->authority) > patience)
        return;
    head->authority = deadline_in(patience + AUTHORITY_STEP);
    session_update(journal);
}

/* Waits for work, and keeps the lease table's time meanwhile. False when the turn is over. */
static bool await_work(struct journal *journal, struct deadline not_before, bool retrying)
{
    assert_held(&journal->mutex);
    struct head *head = &journal->head;
    while (!cancellation_is_triggered(journal->turn) && !deadline_passed(head->authority)) {
        extend_authority(journal);
        journal_member_states(journal);
        int64_t now = clock_now();
        update_all_progress(journal);
        if (retrying ? now >= not_before.at : head->queue->len > 0)
            return true;
        struct deadline next = {
            MIN(lease_table_next_tick(&head->leases, now), now + AUTHORITY_STEP)};
        next = deadline_earlier(deadline_earlier(next, head->authority), not_before);
        mutex_wait_until(&journal->mutex, &head->has_work, next);
    }
    return false;
}

/* A batch that the disk refuses is kept and tried again: dropping it would let later records of
 * the same nodes overtake it. */
static int commit(struct journal *journal, struct slice batch, struct error *error)
{
    assert_held(&journal->mutex);
    bool elected = journal->head.elected;
    mutex_unlock(&journal->mutex);
    int status = elected ? election_append(journal, journal->head.term, batch, error) : 0;
    status = status ?: mirror_commit(journal, batch, error);
    mutex_lock(&journal->mutex);
    /* An elected head makes way instead, for a node that can commit. */
    if (status == 0 || elected)
        return status;

    log_error("%s", error->message);
    while (status < 0 && await_work(journal, deadline_in(RETRY_PAUSE), true)) {
        mutex_unlock(&journal->mutex);
        status = mirror_commit(journal, batch, error);
        mutex_lock(&journal->mutex);
    }
    return status;
}

static bool queue_bears_on_level(const struct head *head)
{
    struct record record;
    for (struct slice rest = slice_of_array(head->queue), bytes; batch_next(&rest, &bytes);)
        if (record_decode(bytes, &record) &&
            (record.type == RECORD_ADMIT || record.type == RECORD_LEVEL))
            return true;
    return false;
}

/* Not while a node is joining, since that may be of an earlier release. */
static void raise_level_if_due(struct journal *journal)
{
    assert_held(&journal->mutex);
    struct head *head = &journal->head;
    if (journal->mirror.cluster.level == FORMAT_LEVEL)
        return;
    auto_view struct view view = view_read(journal->setup.database);
    uint64_t level = level_possible(&view);
    if (level <= journal->mirror.cluster.level || queue_bears_on_level(head))
        return;
    log_info("raising the format level to %" PRIu64, level);
    batch_add_level(head->queue, journal->self, level, ORIGIN_LEVEL);
    head->last_position++;
}

static int sequence(struct journal *journal, struct error *error)
{
    assert_held(&journal->mutex);
    g_autoptr(GByteArray) batch = g_byte_array_new();
    struct settings at_start = journal->mirror.settings;
    raise_level_if_due(journal);
    while (await_work(journal, DEADLINE_NEVER, false)) {
        take_batch(&journal->head, batch);
        int status = commit(journal, slice_of_array(batch), error);
        if (status < 0)
            return status;
        learn(journal);
        if (election_settings_differ(&at_start, &journal->mirror.settings))
            return 0;
        raise_level_if_due(journal);
    }
    if (deadline_passed(journal->head.authority))
        return error_set(error, ETIMEDOUT,
                         journal->head.elected ? "this node could not renew its lease in etcd"
                                               : "this node stood still while it was the head");
    return 0;
}

static enum origin origin_of(const struct journal *journal, const struct leadership *leadership,
                             uint64_t term)
{
    if (leadership->rolled_back)
        return ORIGIN_ROLLBACK;
    if (term >= journal->mirror.cluster.term + PROMOTION_LEAP)
        return ORIGIN_PROMOTE;
    return leadership->elected ? ORIGIN_ELECTION : ORIGIN_RESTART;
}

static int open_term(struct journal *journal, const struct leadership *leadership,
                     struct error *error)
{
    mutex_lock(&journal->mutex);
    uint64_t promised = journal->known_head.head == journal->self ? journal->known_head.term : 0;
    uint64_t term = MAX(promised, journal->mirror.cluster.term + 1);
    session_give_up_lease(journal);
    mutex_unlock(&journal->mutex);
    if (term > TERM_LIMIT)
        return error_set(error, EOVERFLOW, "the cluster has used up its terms");

    g_autoptr(GByteArray) batch = g_byte_array_new();
    batch_add_term(batch, journal->self, journal->mirror.cluster.level, term,
                   origin_of(journal, leadership, term));
    if (leadership->drop_etcd)
        batch_add_head_record(
            batch, journal->self,
            (struct record){.type = RECORD_SETTING, .setting.name = slice_of_string("etcd")});
    int status =
        leadership->elected ? election_append(journal, term, slice_of_array(batch), error) : 0;
    return status ?: mirror_commit(journal, slice_of_array(batch), error);
}

static void take_office(struct journal *journal, const struct leadership *leadership)
{
    assert_held(&journal->mutex);
    struct head *head = &journal->head;
    g_assert(head->term == 0 && journal->mirror.cluster.term > 0);
    head->term = journal->mirror.cluster.term;
    head->last_term_id = journal->mirror.cluster.term_id;
    head->first_position = head->last_position = journal->mirror.tip.position;
    /* No session of an earlier term or run may pass for one of this. */
    head->last_session = head->term << 32;
    head->elected = leadership->elected;
    if (!head->elected)
        head->authority = deadline_in(journal_patience(journal));
    lease_table_init(&head->leases, journal->mirror.settings.lease, head->last_position,
                     clock_now());
    learn(journal);
    if (leadership->deposed && leadership->deposed != journal->self)
        lease_table_discharge(&head->leases, leadership->deposed, clock_now());
    session_open(journal, &(struct contact){.member = journal->self},
                 head_connect(journal, journal->self, head->last_position));
    log_info("this node is the head in term %" PRIu64, head->term);
}

static void leave_office(struct journal *journal)
{
    assert_held(&journal->mutex);
    struct head *head = &journal->head;
    session_give_up_lease(journal);
    head->term = 0;
    lease_table_clear(&head->leases);
    g_byte_array_set_size(head->queue, 0);
    for (unsigned i = 0; i < head->progress->len; i++)
        ((struct progress *)head->progress->pdata[i])->session = 0;
    role_interrupt(journal);
}

int head_serve(struct journal *journal, const struct leadership *leadership, struct error *error)
{
    int status = open_term(journal, leadership, error);
    if (status < 0)
        return status;
    hold_mutex(&journal->mutex);
    if (cancellation_is_triggered(journal->turn))
        return 0;
    if (journal->mirror.cluster.head != journal->self)
        return error_set(error, EPERM, "this node is no member of the cluster");
    take_office(journal, leadership);
    status = sequence(journal, error);
    leave_office(journal);
    return status;
}
