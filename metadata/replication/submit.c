/* The replicator's own stream of records.
 *
 * A record counts as applied once it has been seen in the journal. The mirror's last sequence alone
 * proves nothing: another life of this node, from a copy of its state, may have used it. */
#include <string.h>
#include <sys/random.h>

#include "metadata/journal/outbox.h"
#include "metadata/replication/internal.h"

#define QUEUED_BYTES_LIMIT (32 << 20)

struct submission {
    uint64_t sequence;
    uint64_t *awaited; /* its submitter's copy of `sequence`, or NULL */
    bool ever_sent, in_journal;
    size_t length;
    uint8_t bytes[];
};

uint64_t submissions_leap(void)
{
    /* Not the process's generator, whose state an image of a running machine would share. */
    g_autoptr(GRand) random = g_rand_new();
    return (UINT64_C(1) << 32) + ((uint64_t)g_rand_int(random) << 4);
}

/* Gives the record the next sequence. */
static struct submission *submission_new(struct submissions *submissions, struct record record,
                                         uint64_t *awaited)
{
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    record.sequence = submissions->next_sequence++;
    record_encode(bytes, &record);
    struct submission *submission = g_malloc(sizeof *submission + bytes->len);
    *submission =
        (struct submission){.sequence = record.sequence, .awaited = awaited, .length = bytes->len};
    memcpy(submission->bytes, bytes->data, bytes->len);
    submissions->bytes += sizeof *submission + submission->length;
    if (awaited)
        *awaited = record.sequence;
    return submission;
}

static struct slice bytes_of(const struct submission *submission)
{
    return (struct slice){submission->bytes, submission->length};
}

static void discard(struct submissions *submissions, struct submission *submission)
{
    g_assert(submissions->bytes >= sizeof *submission + submission->length);
    submissions->bytes -= sizeof *submission + submission->length;
    g_free(submission);
}

/* These two go through `sent` and then `unsent`, which is the order of sequences. */
static GList *first_link(struct submissions *submissions)
{
    return submissions->sent.head ?: submissions->unsent.head;
}

static GList *next_link(struct submissions *submissions, GList *link)
{
    return link == submissions->sent.tail ? submissions->unsent.head : link->next;
}

void submissions_find_in_batch(struct journal *journal, struct slice batch)
{
    struct submissions *submissions = &journal->submissions;
    hold_mutex(&journal->mutex);
    uint64_t last = journal->mirror.self.sequence[STREAM_REPLICATOR];
    GList *link = first_link(submissions);
    struct record record;
    for (struct slice bytes; link && batch_next(&batch, &bytes);) {
        if (!record_decode(bytes, &record) || record.node != journal->self ||
            record.stream != STREAM_REPLICATOR || record.sequence <= last)
            continue;
        last = record.sequence;
        for (struct submission *each; link && (each = link->data)->sequence <= last;
             link = next_link(submissions, link))
            each->in_journal = slice_equal(bytes, bytes_of(each));
    }
}

/* A snapshot shows no records. If it ends with one of those that were sent, it has those before. */
void submissions_find_in_snapshot(struct journal *journal)
{
    struct submissions *submissions = &journal->submissions;
    struct member self;
    auto_view struct view view = view_read(journal->setup.database);
    member_get(&view, journal->self, &self);
    view_end(&view);
    uint64_t last = self.sequence[STREAM_REPLICATOR];
    hold_mutex(&journal->mutex);
    for (GList *link = first_link(submissions); link; link = next_link(submissions, link)) {
        struct submission *each = link->data;
        each->in_journal =
            each->ever_sent && each->sequence <= last && last < submissions->next_sequence;
    }
}

/* Returns whether the first that stays would pass for a repeat. */
static bool drop_from(struct submissions *submissions, GQueue *queue, uint64_t applied)
{
    struct submission *first;
    while ((first = g_queue_peek_head(queue)) && first->sequence <= applied && first->in_journal)
        discard(submissions, g_queue_pop_head(queue));
    return first && first->sequence <= applied;
}

static void renumber(struct submissions *submissions, uint64_t applied)
{
    submissions->next_sequence = MAX(submissions->next_sequence, applied) + submissions_leap();
    submissions_send_again(submissions);
    for (unsigned left = submissions->unsent.length; left > 0; left--) {
        struct submission *old = g_queue_pop_head(&submissions->unsent);
        struct record record;
        if (!old->in_journal && record_decode(bytes_of(old), &record))
            g_queue_push_tail(&submissions->unsent,
                              submission_new(submissions, record, old->awaited));
        discard(submissions, old);
    }
}

void submissions_drop_applied(struct journal *journal)
{
    assert_held(&journal->mutex);
    struct submissions *submissions = &journal->submissions;
    uint64_t applied = journal->mirror.self.sequence[STREAM_REPLICATOR];
    if (drop_from(submissions, &submissions->sent, applied) ||
        drop_from(submissions, &submissions->unsent, applied) ||
        applied >= submissions->next_sequence)
        renumber(submissions, applied);
}

void submissions_send_again(struct submissions *submissions)
{
    assert_held(&journal_of(submissions)->mutex);
    for (GList *link; (link = g_queue_pop_tail_link(&submissions->sent));)
        g_queue_push_head_link(&submissions->unsent, link);
}

uint64_t submissions_take(struct submissions *submissions, GByteArray *batch, size_t room)
{
    assert_held(&journal_of(submissions)->mutex);
    uint64_t last = 0;
    for (GList *link; batch->len < room && (link = g_queue_pop_head_link(&submissions->unsent));) {
        struct submission *submission = link->data;
        encode_bytes(batch, bytes_of(submission));
        submission->ever_sent = true;
        last = submission->sequence;
        g_queue_push_tail_link(&submissions->sent, link);
    }
    return last;
}

void submissions_void_reports(struct submissions *submissions)
{
    for (GList *link = first_link(submissions); link; link = next_link(submissions, link)) {
        struct submission *submission = link->data;
        struct record record;
        if (!record_decode(bytes_of(submission), &record) ||
            (record.type != RECORD_HELD && record.type != RECORD_PLACE &&
             record.type != RECORD_REVERT))
            continue;
        g_autoptr(GByteArray) barrier = g_byte_array_new();
        record.type = RECORD_BARRIER;
        record_encode(barrier, &record);
        submissions->bytes -= submission->length - barrier->len;
        memcpy(submission->bytes, barrier->data, submission->length = barrier->len);
    }
}

void submissions_clear(struct submissions *submissions)
{
    g_queue_clear_full(&submissions->sent, g_free);
    g_queue_clear_full(&submissions->unsent, g_free);
}

/* Lets go of a submitter's `sequences`, and takes back those of its records that were never sent:
 * what has failed for its caller must not take effect hours later. */
static void withdraw(struct submissions *submissions, const uint64_t *sequences, size_t count)
{
    assert_held(&journal_of(submissions)->mutex);
    for (GList *link = first_link(submissions), *next; link; link = next) {
        struct submission *submission = link->data;
        next = next_link(submissions, link);
        if (((uintptr_t)submission->awaited - (uintptr_t)sequences) / sizeof *sequences >= count)
            continue;
        submission->awaited = NULL;
        if (!submission->ever_sent) {
            discard(submissions, submission);
            g_queue_delete_link(&submissions->unsent, link);
        }
    }
}

static int enqueue(struct journal *journal, struct record record, uint64_t *sequence,
                   struct error *error)
{
    assert_held(&journal->mutex);
    struct submissions *submissions = &journal->submissions;
    /* It may rest on a view that failed, and so found nothing. */
    if (database_is_condemned(journal->setup.database))
        return error_set(error, EIO, "this node's metadata is damaged; see 'aspenfs status'");
    if (submissions->bytes > QUEUED_BYTES_LIMIT)
        return error_set(error, ENOBUFS, "too many changes are waiting for the head");
    record.node = journal->self;
    record.stream = STREAM_REPLICATOR;
    record.time = record_time_now();
    struct submission *submission = submission_new(submissions, record, sequence);
    g_queue_push_tail(&submissions->unsent, submission);
    /* The head would refuse the session, and so hold up every record behind this one. */
    if (submission->length > RECORD_LIMIT || !record_decode(bytes_of(submission), &record))
        return error_set(error, EINVAL, "the change is too large, or out of range");
    return 0;
}

/* The last `count` submissions have nobody who waits for them. */
static void abandon(struct submissions *submissions, size_t count)
{
    for (GList *link = submissions->unsent.tail; count-- > 0; link = link->prev)
        ((struct submission *)link->data)->awaited = NULL;
}

static int check_refusal(const struct journal *journal, struct error *error)
{
    assert_held(&journal->mutex);
    if (journal->setup.shared_page->refusal != ENOSPC)
        return 0;
    return error_set(error, ENOSPC, "the disk of %s is full; free some space there",
                     journal->mirror.failure ? "this node" : "the head");
}

/* The last record's is the highest, unless earlier ones have been renumbered. */
static uint64_t highest_of(const uint64_t *sequences, size_t count)
{
    uint64_t highest = 0;
    for (size_t i = 0; i < count; i++)
        highest = MAX(highest, sequences[i]);
    return highest;
}

static int await_sequences(struct journal *journal, const uint64_t *sequences, size_t count,
                           enum journal_wait wait, struct deadline deadline, struct error *error)
{
    assert_held(&journal->mutex);
    const uint64_t *reached = wait == JOURNAL_PUBLISHED ? journal->session.published_sequence
                                                        : journal->mirror.self.sequence;
    int status = 0;
    while (status == 0 && reached[STREAM_REPLICATOR] < highest_of(sequences, count))
        status = check_refusal(journal, error) ?: journal_await(journal, deadline, error);
    return status;
}

/* Leaves a random gap whenever nothing is under way, so that two lives of this process, from one
 * snapshot of its memory, do not end on one sequence. A gap makes the mirror forget failures. */
static void begin_submitting(struct journal *journal)
{
    hold_mutex(&journal->mutex);
    struct submissions *submissions = &journal->submissions;
    uint16_t gap;
    if (submissions->submitters++ == 0 && submissions->bytes == 0 &&
        getrandom(&gap, sizeof gap, GRND_NONBLOCK) == sizeof gap)
        submissions->next_sequence += gap;
}

static void end_submitting(struct journal *journal)
{
    hold_mutex(&journal->mutex);
    journal->submissions.submitters--;
}

/* Yields the sequence under which each record was applied. */
static int submit(struct journal *journal, const struct record *records, size_t count,
                  enum journal_wait wait, struct deadline deadline, uint64_t *sequences,
                  struct error *error)
{
    hold_mutex(&journal->mutex);
    int status = journal->stopping ? error_set(error, ESHUTDOWN, "the node is stopping") : 0;
    for (size_t i = 0; i < count && status == 0; i++)
        status = enqueue(journal, records[i], &sequences[i], error);
    session_wake_sender(journal);
    if (status == 0 && wait != JOURNAL_QUEUED)
        status = await_sequences(journal, sequences, count, wait, deadline, error);
    if (status < 0)
        withdraw(&journal->submissions, sequences, count);
    else if (wait == JOURNAL_QUEUED)
        abandon(&journal->submissions, count);
    return status;
}

int journal_submit_many(struct journal *journal, const struct record *records, size_t count,
                        enum journal_wait wait, struct deadline deadline, int *statuses,
                        struct error *error)
{
    g_autofree uint64_t *sequences = g_new0(uint64_t, count);
    begin_submitting(journal);
    int status = submit(journal, records, count, wait, deadline, sequences, error);
    if (statuses && status == 0 && wait != JOURNAL_QUEUED) {
        auto_view struct view view = view_read(journal->setup.database);
        for (size_t i = 0; i < count; i++)
            statuses[i] =
                member_record_status(&view, journal->self, STREAM_REPLICATOR, sequences[i]);
    } else if (statuses) {
        for (size_t i = 0; i < count; i++)
            statuses[i] = status;
    }
    end_submitting(journal);
    return status;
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

static bool note_sequence(const struct outbox_entry *entry, void *last)
{
    *(uint64_t *)last = entry->last;
    return true;
}

uint64_t last_in_outbox(const char *outbox, uint64_t after)
{
    uint64_t last = after;
    outbox_read_once(outbox, after, note_sequence, &last, NULL);
    return last;
}

static uint64_t last_appended(struct journal *journal)
{
    const struct journal_setup *setup = &journal->setup;
    uint64_t known = setup->mount_is_running(setup->context) ? setup->shared_page->appended : 0;
    return last_in_outbox(setup->outbox, MAX(known, setup->shared_page->published));
}

static int flush_outbox(struct journal *journal, struct deadline deadline, struct error *error)
{
    uint64_t last = last_appended(journal);
    hold_mutex(&journal->mutex);
    journal->session.hurry = true;
    session_wake_sender(journal);
    int status = 0;
    while (status == 0 && last > MAX(journal->mirror.self.sequence[STREAM_MOUNT],
                                     journal->setup.shared_page->published))
        status = check_refusal(journal, error) ?: journal_await(journal, deadline, error);
    return status;
}

/* Whether the mount has yet to append anew what was overtaken. */
static bool mount_owes_records(struct journal *journal)
{
    const struct shared_page *shared_page = journal->setup.shared_page;
    uint64_t appended = shared_page->appended;
    return (shared_page->overtaken_from || (appended && appended < shared_page->overtaken_by)) &&
           journal->setup.mount_is_running(journal->setup.context);
}

int journal_flush(struct journal *journal, struct deadline deadline, struct error *error)
{
    const struct record barrier = {.type = RECORD_BARRIER};
    for (;;) {
        uint64_t overtaken_by = journal->setup.shared_page->overtaken_by;
        bool owed = mount_owes_records(journal);
        int status = flush_outbox(journal, deadline, error)
                         ?: journal_submit(journal, &barrier, JOURNAL_APPLIED, deadline, error);
        if (status < 0 || (!owed && overtaken_by == journal->setup.shared_page->overtaken_by))
            return status;
    }
}
