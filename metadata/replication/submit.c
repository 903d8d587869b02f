/* The replicator's own stream of records. */
#include "metadata/journal/outbox.h"
#include "metadata/replication/internal.h"

#define QUEUED_BYTES_LIMIT (32 << 20)

struct submission {
    uint64_t sequence;
    bool ever_sent;
    size_t length;
    uint8_t bytes[];
};

static void discard(struct submissions *submissions, struct submission *submission)
{
    submissions->bytes -= sizeof *submission + submission->length;
    g_free(submission);
}

static void drop_up_to(struct submissions *submissions, GQueue *queue, uint64_t sequence)
{
    for (struct submission *first;
         (first = g_queue_peek_head(queue)) && first->sequence <= sequence;)
        discard(submissions, g_queue_pop_head(queue));
}

void submissions_drop_applied(struct journal *journal)
{
    assert_held(&journal->mutex);
    struct submissions *submissions = &journal->submissions;
    uint64_t applied = journal->mirror.self.sequence[STREAM_REPLICATOR];
    drop_up_to(submissions, &submissions->sent, applied);
    drop_up_to(submissions, &submissions->unsent, applied);
}

void submissions_send_again(struct submissions *submissions)
{
    assert_held(&journal_of(submissions)->mutex);
    for (GList *session; (session = g_queue_pop_tail_link(&submissions->sent));)
        g_queue_push_head_link(&submissions->unsent, session);
}

uint64_t submissions_take(struct submissions *submissions, GByteArray *batch, size_t room)
{
    assert_held(&journal_of(submissions)->mutex);
    uint64_t last = 0;
    for (GList *session;
         batch->len < room && (session = g_queue_pop_head_link(&submissions->unsent));) {
        struct submission *submission = session->data;
        encode_bytes(batch, (struct slice){submission->bytes, submission->length});
        submission->ever_sent = true;
        last = submission->sequence;
        g_queue_push_tail_link(&submissions->sent, session);
    }
    return last;
}

void submissions_clear(struct submissions *submissions)
{
    g_queue_clear_full(&submissions->sent, g_free);
    g_queue_clear_full(&submissions->unsent, g_free);
}

/* So that what has failed for its caller does not take effect hours later. */
static void withdraw(struct submissions *submissions, uint64_t first, uint64_t last)
{
    assert_held(&journal_of(submissions)->mutex);
    for (GList *session = submissions->unsent.head, *next; session; session = next) {
        struct submission *submission = session->data;
        next = session->next;
        if (!submission->ever_sent && submission->sequence >= first &&
            submission->sequence <= last) {
            discard(submissions, submission);
            g_queue_delete_link(&submissions->unsent, session);
        }
    }
}

static int enqueue(struct journal *journal, struct record record, GByteArray *scratch,
                   struct error *error)
{
    assert_held(&journal->mutex);
    struct submissions *submissions = &journal->submissions;
    record.node = journal->self;
    record.stream = STREAM_REPLICATOR;
    record.sequence = submissions->next_sequence++;
    record.time = record_time_now();
    record_encode(g_byte_array_set_size(scratch, 0), &record);
    /* The head would refuse the session, and so hold up every record behind this one. */
    if (scratch->len > RECORD_LIMIT || !record_decode(slice_of_array(scratch), &record))
        return error_set(error, EINVAL, "the change is too large, or out of range");
    if (submissions->bytes > QUEUED_BYTES_LIMIT)
        return error_set(error, ENOBUFS, "too many changes are waiting for the head");

    struct submission *submission = g_malloc(sizeof *submission + scratch->len);
    *submission = (struct submission){.sequence = record.sequence, .length = scratch->len};
    memcpy(submission->bytes, scratch->data, scratch->len);
    submissions->bytes += sizeof *submission + submission->length;
    g_queue_push_tail(&submissions->unsent, submission);
    return 0;
}

static int check_refusal(const struct journal *journal, struct error *error)
{
    assert_held(&journal->mutex);
    if (journal->setup.shared_page->refusal != ENOSPC)
        return 0;
    return error_set(error, ENOSPC, "the disk of %s is full; free some space there",
                     journal->mirror.failure ? "this node" : "the head");
}

static int await_sequence(struct journal *journal, uint64_t sequence, enum journal_wait wait,
                          struct deadline deadline, struct error *error)
{
    assert_held(&journal->mutex);
    const uint64_t *reached = wait == JOURNAL_PUBLISHED ? journal->session.published_sequence
                                                        : journal->mirror.self.sequence;
    int status = 0;
    while (status == 0 && reached[STREAM_REPLICATOR] < sequence)
        status = check_refusal(journal, error) ?: journal_await(journal, deadline, error);
    return status;
}

/* Gives the sequence of the first record. */
static int submit(struct journal *journal, const struct record *records, size_t count,
                  enum journal_wait wait, struct deadline deadline, uint64_t *first,
                  struct error *error)
{
    g_autoptr(GByteArray) scratch = g_byte_array_new();
    hold_mutex(&journal->mutex);
    *first = journal->submissions.next_sequence;
    int status = journal->stopping ? error_set(error, ESHUTDOWN, "the node is stopping") : 0;
    for (size_t i = 0; i < count && status == 0; i++)
        status = enqueue(journal, records[i], scratch, error);
    session_wake_sender(journal);
    if (status == 0 && wait != JOURNAL_QUEUED && count > 0)
        status = await_sequence(journal, *first + count - 1, wait, deadline, error);
    if (status < 0)
        withdraw(&journal->submissions, *first, *first + count - 1);
    return status;
}

int journal_submit_many(struct journal *journal, const struct record *records, size_t count,
                        enum journal_wait wait, struct deadline deadline, int *statuses,
                        struct error *error)
{
    uint64_t first;
    int status = submit(journal, records, count, wait, deadline, &first, error);
    if (!statuses)
        return status;
    if (status < 0 || wait == JOURNAL_QUEUED) {
        for (size_t i = 0; i < count; i++)
            statuses[i] = status;
        return status;
    }
    auto_view struct view view = view_read(journal->setup.database);
    for (size_t i = 0; i < count; i++)
        statuses[i] = member_record_status(&view, journal->self, STREAM_REPLICATOR, first + i);
    return 0;
}

int journal_submit(struct journal *journal, const struct record *record, enum journal_wait wait,
                   struct deadline deadline, struct error *error)
{
    int outcome;
    int status = journal_submit_many(journal, record, 1, wait, deadline, &outcome, error);
    if (status < 0 || outcome == 0)
        return status;
    return error_set(error, -outcome, "the change was refused: %s", g_strerror(-outcome));
}

static bool note_sequence(uint64_t sequence, struct slice record G_GNUC_UNUSED, void *last)
{
    *(uint64_t *)last = sequence;
    return true;
}

uint64_t last_in_outbox(const char *outbox, uint64_t after)
{
    struct outbox_reader *reader = outbox_reader_new(outbox);
    uint64_t last = after;
    outbox_read(reader, after, note_sequence, &last, NULL);
    outbox_reader_free(reader);
    return last;
}

static int flush_outbox(struct journal *journal, struct deadline deadline, struct error *error)
{
    uint64_t last = last_in_outbox(journal->setup.outbox, journal->setup.shared_page->published);
    hold_mutex(&journal->mutex);
    journal->session.hurry = true;
    session_wake_sender(journal);
    int status = 0;
    while (status == 0 && last > MAX(journal->mirror.self.sequence[STREAM_MOUNT],
                                     journal->setup.shared_page->published))
        status = check_refusal(journal, error) ?: journal_await(journal, deadline, error);
    return status;
}

int journal_flush(struct journal *journal, struct deadline deadline, struct error *error)
{
    const struct record barrier = {.type = RECORD_BARRIER};
    return flush_outbox(journal, deadline, error)
               ?: journal_submit(journal, &barrier, JOURNAL_APPLIED, deadline, error);
}
