/* Sends the head this node's records, acknowledgements and lease requests, in one
 * stream, so that they stay in order and none waits for the answer to another. */
#include <string.h>

#include "metadata/journal/outbox.h"
#include "metadata/replication/internal.h"
#include "metadata/tables/delegations.h"

/* Each report message costs every node a synced commit, and repair several more. */
#define LINGER (60 * MILLISECOND)
#define RENEWAL_LIMIT (2 * SECOND)

/* How much may be sent and not yet applied. It bounds the head's queue, and the wait of a lease
 * request behind records on a slow link. */
#define WINDOW (512 * 1024)
#define REPORT_TARGET (64 * 1024)

#define WIDEST_GAP (1 << 17)

struct flight {
    uint64_t sequence[STREAM_COUNT];
    size_t bytes;
};

/* One session's sending. */
struct sender {
    struct journal *journal;
    uint64_t session;
    struct outbox_reader *outbox;
    GByteArray *records;
    size_t room; /* for the report message being made */

    GQueue flights;
    size_t bytes_in_flight;
    uint64_t sent[STREAM_COUNT];
    uint64_t rewound, merged;
    bool merging;
    uint64_t obstacle; /* the last after which the outbox was sent again */

    uint32_t mount_rings;
    struct deadline linger; /* when to read the outbox; never, if it has nothing new */
    struct lease_request last_lease_request;
    struct deadline renewal;
    struct error error;
};

/* A record that took effect in a journal since given up is sent again as a deferred one, so that
 * it overwrites nothing, unless a merge has stood for it. The rights that such records took are not
 * taken again. */
static void add_rewound(GByteArray *batch, struct slice bytes, bool merged)
{
    struct record record;
    if (!record_decode(bytes, &record))
        return;
    if (record_changes_files(&record) && !merged)
        record.deferred = true;
    else if (record.type != RECORD_MOUNT && record.type != RECORD_UNMOUNT)
        record.type = RECORD_BARRIER;
    batch_add(batch, &record);
}

/* The journal takes it for a repeat if the record got there before it was damaged. */
static void add_placeholder(struct sender *sender, uint64_t sequence)
{
    struct record placeholder = audit_placeholder(sender->journal->self, sequence);
    batch_add(sender->records, &placeholder);
    sender->sent[STREAM_MOUNT] = sequence;
}

/* Whether a whole segment is gone from the front. Those of a journal since given up may have been
 * trimmed, and a wide gap lies between two lives of this node. */
static bool follows_gap(const struct sender *sender, const struct outbox_entry *entry)
{
    uint64_t last = MAX(sender->sent[STREAM_MOUNT], sender->rewound);
    return entry->first - 1 > last && entry->first - last < WIDEST_GAP;
}

static bool add_from_outbox(const struct outbox_entry *entry, void *context)
{
    struct sender *sender = context;
    if (sender->records->len >= sender->room) {
        sender->linger = deadline_in(0);
        return false;
    }
    if (follows_gap(sender, entry))
        add_placeholder(sender, entry->first - 1);
    if (entry->damaged)
        add_placeholder(sender, entry->last);
    else if (entry->last <= sender->rewound)
        add_rewound(sender->records, entry->bytes, entry->last <= sender->merged);
    else
        encode_bytes(sender->records, entry->bytes);
    sender->sent[STREAM_MOUNT] = entry->last;
    return true;
}

/* Damage at the very end can look like a frame that is being written, but the mount knows better.
 * `appended` is from before the outbox was read to its end. */
static void add_placeholder_for_tail(struct sender *sender, uint64_t appended)
{
    struct journal *journal = sender->journal;
    uint64_t sent = sender->sent[STREAM_MOUNT];
    if (appended > MAX(sent, sender->rewound) && sender->records->len < sender->room &&
        journal->setup.mount_is_running(journal->setup.context))
        add_placeholder(sender, appended);
}

/* A failure does not end the session, since on the head its end would be that of the term. The
 * next lease request brings another try. */
static void read_outbox_if_due(struct sender *sender)
{
    struct journal *journal = sender->journal;
    bool urgent = journal->setup.shared_page->urgent > sender->sent[STREAM_MOUNT];
    if (sender->merging)
        sender->linger = DEADLINE_NEVER;
    if (sender->merging || sender->room == 0 || !(urgent || deadline_passed(sender->linger)))
        return;
    sender->linger = DEADLINE_NEVER;
    uint64_t appended = journal->setup.shared_page->appended;
    struct error error;
    int status =
        outbox_read(sender->outbox, sender->sent[STREAM_MOUNT], add_from_outbox, sender, &error);
    if (status == 0)
        add_placeholder_for_tail(sender, appended);
    hold_mutex(&journal->mutex);
    if (status < 0 && !journal->session.outbox_failure)
        log_error("%s", error.message);
    journal->session.outbox_failure = -status;
}

static void measure_room(struct sender *sender)
{
    assert_held(&sender->journal->mutex);
    const uint64_t *applied = sender->journal->mirror.self.sequence;
    for (struct flight *flight;
         (flight = g_queue_peek_head(&sender->flights)) &&
         flight->sequence[STREAM_MOUNT] <= applied[STREAM_MOUNT] &&
         flight->sequence[STREAM_REPLICATOR] <= applied[STREAM_REPLICATOR];) {
        sender->bytes_in_flight -= flight->bytes;
        g_free(g_queue_pop_head(&sender->flights));
    }
    sender->room = sender->bytes_in_flight < WINDOW ? REPORT_TARGET : 0;
}

static bool claim_has_ended(struct journal *journal, uint64_t id)
{
    auto_view struct view view = view_read(journal->setup.database);
    struct claim claim;
    return !claim_get(&view, id, &claim);
}

/* Starts again with the first record that a claim held back: see record_apply(). */
static void resend_if_clear(struct sender *sender)
{
    assert_held(&sender->journal->mutex);
    const struct member *self = &sender->journal->mirror.self;
    if (!self->obstacle || self->obstacle == sender->obstacle ||
        !claim_has_ended(sender->journal, self->obstacle))
        return;
    sender->obstacle = self->obstacle;
    sender->sent[STREAM_MOUNT] = self->sequence[STREAM_MOUNT];
    batch_add(sender->records, &(struct record){.type = RECORD_BARRIER,
                                                .node = self->id,
                                                .stream = STREAM_MOUNT,
                                                .sequence = self->sequence[STREAM_MOUNT]});
    g_queue_clear_full(&sender->flights, g_free);
    sender->bytes_in_flight = 0;
    sender->linger = deadline_in(0);
}

static void make_lease_request(struct sender *sender, struct lease_request *request)
{
    assert_held(&sender->journal->mutex);
    struct journal *journal = sender->journal;
    *request = (struct lease_request){.applied = journal->mirror.applied,
                                      .intent = journal->session.intent};
    if (request->intent == sender->last_lease_request.intent && !deadline_passed(sender->renewal))
        return;
    request->stamp = clock_now();
    sender->renewal = deadline_in(MIN(journal->mirror.settings.lease / 3, RENEWAL_LIMIT));
    /* A mount may have been killed between an append and its ring. */
    sender->linger = deadline_in(0);
}

/* Takes what the rest of the journal has for the head. False if the session is over. */
static bool collect(struct sender *sender, struct lease_request *request, uint32_t *count)
{
    struct journal *journal = sender->journal;
    struct session *session = &journal->session;
    hold_mutex(&journal->mutex);
    if (session->id != sender->session)
        return false;
    *count = eventcount_read(&journal->setup.shared_page->outbox);
    if (*count - session->count != sender->mount_rings || session->hurry)
        sender->linger = deadline_earlier(sender->linger, deadline_in(session->hurry ? 0 : LINGER));
    sender->mount_rings = *count - session->count;
    session->hurry = false;
    sender->merging = journal->mirror.merging;

    make_lease_request(sender, request);
    resend_if_clear(sender);
    measure_room(sender);
    /* Half the room, so that the mount is never starved. */
    uint64_t last = submissions_take(&journal->submissions, sender->records, sender->room / 2);
    if (last)
        journal->setup.shared_page->sent = sender->sent[STREAM_REPLICATOR] = last;
    return true;
}

static void note_flight(struct sender *sender)
{
    struct flight flight = {.bytes = sender->records->len};
    memcpy(flight.sequence, sender->sent, sizeof flight.sequence);
    sender->bytes_in_flight += flight.bytes;
    g_queue_push_tail(&sender->flights, g_memdup2(&flight, sizeof flight));
}

/* Waits until there is something to say. */
static int next_report(struct sender *sender, struct report_message *report)
{
    g_byte_array_set_size(sender->records, 0);
    for (uint32_t count; collect(sender, &report->request, &count);) {
        read_outbox_if_due(sender);
        if (sender->records->len > 0)
            note_flight(sender);
        if (sender->records->len > 0 || report->request.stamp ||
            report->request.applied != sender->last_lease_request.applied) {
            sender->last_lease_request = report->request;
            report->session = sender->session;
            report->records = slice_of_array(sender->records);
            return 0;
        }
        eventcount_wait(
            &sender->journal->setup.shared_page->outbox, count,
            deadline_earlier(sender->renewal, sender->room ? sender->linger : DEADLINE_NEVER));
    }
    return -ECANCELED;
}

static int produce_report(GByteArray *out, void *context)
{
    struct report_message report;
    int status = next_report(context, &report);
    if (status < 0)
        return status;
    frame_encode(out, report_fields, &report);
    return 1;
}

static void send_to(struct sender *sender, const struct contact *head, struct cancellation *turn)
{
    struct journal *journal = sender->journal;
    if (head->member == journal->self) {
        for (struct report_message report;
             next_report(sender, &report) == 0 &&
             head_hear(journal, journal->self, &report, &sender->error) == 0;)
            continue;
        return;
    }
    /* The head's silence is noticed by the follower, which ends the turn. */
    struct http_call call = {.path = ROUTE_REPORT,
                             .deadline = DEADLINE_NEVER,
                             .cancellation = turn,
                             .produce = produce_report,
                             .context = sender};
    http_call(journal->setup.client, head->member, head->address, &call, NULL);
}

static void serve_session(struct journal *journal)
{
    assert_held(&journal->mutex);
    struct session *session = &journal->session;
    struct sender sender = {.journal = journal,
                            .session = session->id,
                            .outbox = outbox_reader_new(journal->setup.outbox),
                            .records = g_byte_array_new(),
                            .rewound = journal->mirror.rewound,
                            .merged = journal->mirror.merged};
    memcpy(sender.sent, journal->mirror.self.sequence, sizeof sender.sent);
    submissions_send_again(&journal->submissions);
    struct contact head = session->head;
    struct cancellation *turn = journal->turn;
    session->sending = true;
    mutex_unlock(&journal->mutex);

    send_to(&sender, &head, turn);
    outbox_reader_free(sender.outbox);
    g_byte_array_unref(sender.records);
    g_queue_clear_full(&sender.flights, g_free);

    mutex_lock(&journal->mutex);
    if (session->id == sender.session && sender.error.message[0])
        log_error("%s", sender.error.message);
    session->sending = false;
    role_interrupt(journal);
}

void *sender_run(void *context)
{
    struct journal *journal = context;
    hold_mutex(&journal->mutex);
    while (!journal->stopping) {
        if (journal->session.id)
            serve_session(journal);
        else
            journal_pause(journal, DEADLINE_NEVER);
    }
    return NULL;
}
