/* A turn as the head: putting records in order, many to a commit, and granting leases. */
#include <string.h>

#include "metadata/journal/election.h"
#include "metadata/journal/parts.h"

#define QUEUE_LIMIT (128 << 20)
#define RETRY_PAUSE (200 * MILLISECOND)
#define AUTHORITY_STEP SECOND

static void seat_free(void *pointer)
{
    struct seat *seat = pointer;
    g_cond_clear(&seat->has_news);
    g_free(seat);
}

void head_init(struct head *head)
{
    head->seats = g_ptr_array_new_with_free_func(seat_free);
    head->queue = g_byte_array_new();
    g_cond_init(&head->has_work);
}

void head_clear(struct head *head)
{
    g_ptr_array_unref(head->seats);
    g_byte_array_unref(head->queue);
    g_cond_clear(&head->has_work);
}

struct seat *head_seat(struct journal *journal, uint32_t member)
{
    struct head *head = &journal->head;
    return head->term && lessor_holder(&head->lessor, member) ? head->seats->pdata[member - 1]
                                                              : NULL;
}

void head_wake_feeds(struct head *head)
{
    for (unsigned i = 0; i < head->seats->len; i++)
        g_cond_broadcast(&((struct seat *)head->seats->pdata[i])->has_news);
}

uint64_t head_spread(const struct journal *journal)
{
    const struct lessor *lessor = &journal->head.lessor;
    uint64_t spread = 0;
    bool alone = true;
    for (const struct holder *holder = lessor_holder(lessor, 1); holder;
         holder = lessor_holder(lessor, holder->member + 1)) {
        if (holder->member != journal->self && holder->state != MEMBER_REMOVED) {
            spread = MAX(spread, holder->applied);
            alone = false;
        }
    }
    return alone ? lessor->position : spread;
}

/* Works out what is new for one member, and passes it on. */
LOCKED static void update_seat(struct journal *journal, uint32_t member, int64_t now)
{
    struct head *head = &journal->head;
    struct seat *seat = head_seat(journal, member);
    struct news *news = &seat->news;
    if (!seat->session)
        return;
    if (now < head->authority.at && lessor_grant(&head->lessor, member, now, &news->grant))
        seat->fresh = true;
    if (news->published < seat->authored) {
        uint64_t published = lessor_published(&head->lessor, member, now);
        seat->fresh |= published > news->published;
        news->published = MAX(news->published, published);
    }
    seat->fresh |= news->refusal != (uint32_t)journal->mirror.failure;
    news->refusal = journal->mirror.failure;
    if (seat->fresh && member == journal->self) {
        link_hear(journal, news);
        seat->fresh = false;
    } else if (seat->fresh) {
        g_cond_broadcast(&seat->has_news);
    }
}

LOCKED static void update_seats(struct journal *journal)
{
    int64_t now = clock_now();
    for (uint32_t member = 1; head_seat(journal, member); member++)
        update_seat(journal, member, now);
}

uint64_t head_connect(struct journal *journal, uint32_t member, uint64_t applied)
{
    struct head *head = &journal->head;
    struct seat *seat = head_seat(journal, member);
    lessor_connect(&head->lessor, member, applied);
    seat->session = ++head->last_session;
    seat->news = (struct news){.session = seat->session, .term = head->term};
    seat->fresh = true;
    seat->authored = head->last_position;
    seat->heard_at = clock_now();
    return seat->session;
}

/* Returns how many records there are, or -EPROTO unless each is one that the member may send. */
static int count_records(struct slice batch, uint32_t member)
{
    int count = 0;
    for (; batch.length > 0; count++) {
        struct slice bytes;
        struct record record;
        if (!batch_next(&batch, &bytes) || !record_decode(bytes, &record) ||
            record.node != member || record.sequence == 0 || record.type == RECORD_TERM)
            return -EPROTO;
    }
    return count;
}

int head_hear(struct journal *journal, uint32_t member, const struct dispatch *dispatch,
              struct error *error)
{
    int count = count_records(dispatch->records, member);
    if (count < 0)
        return error_set(error, EPROTO, "member %u sent a malformed record", member);
    struct head *head = &journal->head;
    hold_mutex(&journal->mutex);
    struct seat *seat = head_seat(journal, member);
    if (!seat || !seat->session || seat->session != dispatch->session)
        return error_set(error, ESTALE, "the session is over");
    if (count > 0 && head->queue->len > QUEUE_LIMIT && member != journal->self)
        return error_set(error, ENOBUFS, "the head has too many records waiting");

    int64_t now = seat->heard_at = clock_now();
    lessor_hear(&head->lessor, member, &dispatch->plea, now);
    if (dispatch->plea.stamp) {
        seat->news.answered = dispatch->plea.stamp;
        seat->fresh = true;
    }
    if (count > 0) {
        g_byte_array_append(head->queue, dispatch->records.data, dispatch->records.length);
        seat->authored = head->last_position += count;
    }
    update_seats(journal);
    if (count > 0 || dispatch->plea.wish != WISH_RENEW ||
        lessor_next_tick(&head->lessor, now) <= now)
        g_cond_signal(&head->has_work);
    return 0;
}

/* Brings the lessor up to the mirror. */
LOCKED static void learn(struct journal *journal)
{
    struct head *head = &journal->head;
    head->lessor.position = journal->mirror.tip.position;
    head->lessor.lease = journal->mirror.settings.lease;
    head->lessor.strict = journal->mirror.settings.sync_strict;
    auto_view struct view view = view_read(journal->setup.database);
    struct member member;
    for (uint32_t id = 1; member_get(&view, id, &member); id++) {
        lessor_learn(&head->lessor, id, member.state, clock_now());
        if (id > head->seats->len) {
            struct seat *seat = g_new0(struct seat, 1);
            g_cond_init(&seat->has_news);
            seat->heard_at = clock_now();
            g_ptr_array_add(head->seats, seat);
        }
    }
}

LOCKED static void decree_states(struct journal *journal)
{
    struct head *head = &journal->head;
    struct record record = {.type = RECORD_STATE};
    while (lessor_tick(&head->lessor, clock_now(), &record.state.node, &record.state.state)) {
        log_info("member %u is %s", record.state.node,
                 record.state.state == MEMBER_UP ? "up" : "down");
        batch_add_decree(head->queue, journal->self, record);
        head->last_position++;
    }
}

LOCKED static void take_batch(struct head *head, GByteArray *batch)
{
    struct slice rest = slice_of_array(head->queue), record;
    while (head->queue->len - rest.length < BATCH_TARGET && batch_next(&rest, &record))
        continue;
    size_t length = head->queue->len - rest.length;
    g_byte_array_append(g_byte_array_set_size(batch, 0), head->queue->data, length);
    g_byte_array_remove_range(head->queue, 0, length);
}

LOCKED static void extend_authority(struct journal *journal)
{
    struct head *head = &journal->head;
    int64_t patience = journal_patience(journal);
    if (head->elected || deadline_left(head->authority) > patience)
        return;
    head->authority = deadline_in(patience + AUTHORITY_STEP);
    link_update(journal);
}

/* Waits for work, and keeps the lessor's time meanwhile. False when the turn is over. */
LOCKED static bool await_work(struct journal *journal, struct deadline not_before, bool retrying)
{
    struct head *head = &journal->head;
    while (!cancellation_is_triggered(journal->turn) && !deadline_passed(head->authority)) {
        extend_authority(journal);
        decree_states(journal);
        int64_t now = clock_now();
        update_seats(journal);
        if (retrying ? now >= not_before.at : head->queue->len > 0)
            return true;
        struct deadline next = {MIN(lessor_next_tick(&head->lessor, now), now + AUTHORITY_STEP)};
        next = deadline_earlier(deadline_earlier(next, head->authority), not_before);
        deadline_wait(next, &head->has_work, &journal->mutex);
    }
    return false;
}

/* A batch that the disk refuses is kept and tried again: dropping it would let later records of
 * the same nodes overtake it. */
LOCKED static int commit(struct journal *journal, struct slice batch, struct error *error)
{
    bool elected = journal->head.elected;
    g_mutex_unlock(&journal->mutex);
    int status = elected ? election_append(journal, journal->head.term, batch, error) : 0;
    status = status ?: mirror_commit(journal, batch, error);
    g_mutex_lock(&journal->mutex);
    /* An elected head makes way instead, for a node that can commit. */
    if (status == 0 || elected)
        return status;

    log_error("%s", error->message);
    while (status < 0 && await_work(journal, deadline_in(RETRY_PAUSE), true)) {
        g_mutex_unlock(&journal->mutex);
        status = mirror_commit(journal, batch, error);
        g_mutex_lock(&journal->mutex);
    }
    return status;
}

LOCKED static int sequence(struct journal *journal, struct error *error)
{
    g_autoptr(GByteArray) batch = g_byte_array_new();
    struct settings at_start = journal->mirror.settings;
    while (await_work(journal, DEADLINE_NEVER, false)) {
        take_batch(&journal->head, batch);
        int status = commit(journal, slice_of_array(batch), error);
        if (status < 0)
            return status;
        learn(journal);
        if (election_settings_differ(&at_start, &journal->mirror.settings))
            return 0;
    }
    if (deadline_passed(journal->head.authority))
        return error_set(error, ETIMEDOUT,
                         journal->head.elected ? "this node could not renew its lease in etcd"
                                               : "this node stood still while it was the head");
    return 0;
}

static int open_term(struct journal *journal, const struct mandate *mandate, struct error *error)
{
    g_mutex_lock(&journal->mutex);
    uint64_t promised = journal->allegiance.head == journal->self ? journal->allegiance.term : 0;
    uint64_t term = MAX(promised, journal->mirror.cluster.term + 1);
    link_give_up_lease(journal);
    g_mutex_unlock(&journal->mutex);
    if (term > TERM_LIMIT)
        return error_set(error, EOVERFLOW, "the cluster has used up its terms");

    g_autoptr(GByteArray) batch = g_byte_array_new();
    batch_add_decree(batch, journal->self,
                     (struct record){.type = RECORD_TERM, .term.number = term});
    if (mandate->drop_etcd)
        batch_add_decree(
            batch, journal->self,
            (struct record){.type = RECORD_SETTING, .setting.name = slice_of_string("etcd")});
    int status =
        mandate->elected ? election_append(journal, term, slice_of_array(batch), error) : 0;
    return status ?: mirror_commit(journal, slice_of_array(batch), error);
}

LOCKED static void take_office(struct journal *journal, const struct mandate *mandate)
{
    struct head *head = &journal->head;
    head->term = journal->mirror.cluster.term;
    head->last_position = journal->mirror.tip.position;
    /* No session of an earlier term or run may pass for one of this. */
    head->last_session = head->term << 32;
    head->elected = mandate->elected;
    if (!head->elected)
        head->authority = deadline_in(journal_patience(journal));
    lessor_init(&head->lessor, journal->mirror.settings.lease, head->last_position, clock_now());
    learn(journal);
    if (mandate->deposed && mandate->deposed != journal->self)
        lessor_discharge(&head->lessor, mandate->deposed, clock_now());
    link_open(journal, &(struct contact){.member = journal->self},
              head_connect(journal, journal->self, head->last_position));
    log_info("this node is the head in term %" G_GUINT64_FORMAT, head->term);
}

LOCKED static void leave_office(struct journal *journal)
{
    struct head *head = &journal->head;
    link_give_up_lease(journal);
    head->term = 0;
    lessor_clear(&head->lessor);
    g_byte_array_set_size(head->queue, 0);
    for (unsigned i = 0; i < head->seats->len; i++)
        ((struct seat *)head->seats->pdata[i])->session = 0;
    role_interrupt(journal);
}

int head_serve(struct journal *journal, const struct mandate *mandate, struct error *error)
{
    int status = open_term(journal, mandate, error);
    if (status < 0)
        return status;
    hold_mutex(&journal->mutex);
    if (cancellation_is_triggered(journal->turn))
        return 0;
    if (journal->mirror.cluster.head != journal->self)
        return error_set(error, EPERM, "this node is no member of the cluster");
    take_office(journal, mandate);
    status = sequence(journal, error);
    leave_office(journal);
    return status;
}
