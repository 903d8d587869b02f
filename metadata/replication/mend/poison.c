/* A record that crashes record_apply() would do so at every start, and on every node.
 *
 * So each record is noted in the shared page while it is applied, and the next run refuses one that
 * ended the last. A mirror then takes a snapshot from a node that has got past the record. If none
 * has, an operator has one node skip it. That node's journal starts afresh after the record, so
 * that every other mirror needs its snapshot, and none applies the record in another way. */
#include <inttypes.h>
#include <string.h>

#include "metadata/db/trap.h"
#include "metadata/replication/mend/mend.h"

struct application {
    struct journal *journal;
    struct poison poison;
    GByteArray *scratch;
    bool stopped, skipped;
};

void poison_recall(struct journal *journal, bool blame_mirror)
{
    struct crash_note *note = &journal->setup.shared_page->crash_note;
    struct poison poison = {note->position, note->fingerprint, note->signal, false, ""};
    note->position = 0;
    note->signal = 0;
    if (poison.position == 0 || blame_mirror)
        return;
    /* Without a signal it was killed from outside, which is seldom the record's fault. */
    log_line(poison.signal ? LOG_ERR : LOG_INFO,
             "the last run %s while it applied the record at position %" PRIu64,
             poison.signal ? "crashed" : "was killed", poison.position);
    hold_mutex(&journal->mutex);
    if (poison.signal)
        journal->mend->poison = poison;
}

/* A record that never reached the journal comes again at another position, and if the crashed
 * process was its author, with another sequence and time. */
static uint64_t fingerprint_of(struct record record, GByteArray *scratch)
{
    record.sequence = 0;
    record.time = (struct timespec){0};
    record_encode(g_byte_array_set_size(scratch, 0), &record);
    return tip_after_record((struct tip){0}, slice_of_array(scratch)).digest;
}

/* Its author's stream moves on, and a caller that waits for it gets EIO. */
static void skip(struct view *view, const struct record *record, struct effects *effects)
{
    struct record barrier = {.type = RECORD_BARRIER,
                             .node = record->node,
                             .stream = record->stream,
                             .sequence = record->sequence,
                             .time = record->time};
    if (record_apply(view, &barrier, effects) == 0 && record->sequence && !record->deferred)
        member_record_failure(view, record->node, record->stream, record->sequence, -EIO);
}

static void stop_at(struct application *application, struct view *view, const struct record *record)
{
    struct member author;
    member_get(view, record->node, &author);
    g_snprintf(application->poison.description, sizeof application->poison.description,
               "type %u, from %s", record->type, author.name);
    application->stopped = true;
    view->status = -ENOTRECOVERABLE;
}

static void apply(struct view *view, const struct record *record, uint64_t position,
                  struct effects *effects, void *context)
{
    struct application *application = context;
    struct crash_note *note = &application->journal->setup.shared_page->crash_note;
    uint64_t fingerprint = fingerprint_of(*record, application->scratch);
    if (!application->poison.position || fingerprint != application->poison.fingerprint) {
        note->fingerprint = fingerprint;
        note->position = position;
        trap_witness(&note->signal);
        record_apply(view, record, effects);
        trap_witness(NULL);
        note->position = 0;
    } else if (application->poison.to_be_skipped) {
        skip(view, record, effects);
        application->skipped = true;
    } else {
        stop_at(application, view, record);
    }
}

static struct poison poison_for_batch(struct journal *journal)
{
    hold_mutex(&journal->mutex);
    struct poison poison = journal->mend->poison;
    /* What another head sends, it has applied. */
    poison.to_be_skipped &= !journal->session.id || journal->head.term;
    return poison;
}

int poison_apply(struct journal *journal, struct view *view, struct slice batch,
                 struct effects *effects, struct error *error)
{
    g_autoptr(GByteArray) scratch = g_byte_array_new();
    struct application application = {journal, poison_for_batch(journal), scratch, false, false};
    struct tip tip;
    int status = entries_apply_with(view, batch, apply, &application, effects, &tip, error);
    if (status == 0 && application.skipped) {
        log_warning("skipping the record that crashed this node at position %" PRIu64,
                    application.poison.position);
        entries_restart(view, tip);
    }
    if (status < 0 || !application.stopped)
        return status;
    char text[sizeof error->message];
    hold_mutex(&journal->mutex);
    memcpy(journal->mend->poison.description, application.poison.description,
           sizeof application.poison.description);
    poison_describe(journal, text, sizeof text);
    return error_set(error, ENOTRECOVERABLE, "%s", text);
}

void poison_describe(const struct journal *journal, char *text, size_t size)
{
    assert_held(&journal->mutex);
    const struct poison *poison = &journal->mend->poison;
    g_snprintf(text, size,
               "the record at position %" PRIu64 " (%s) crashed this node (%s), and no change can "
               "pass it; restart the node to try again, or drop that one change with "
               "'aspenfs skip %" PRIu64 "'",
               poison->position, poison->description, g_strsignal(poison->signal),
               poison->position);
}

int journal_skip(struct journal *journal, uint64_t position, struct deadline deadline,
                 struct error *error)
{
    hold_mutex(&journal->mutex);
    struct poison *poison = &journal->mend->poison;
    if (journal->mirror.failure != ENOTRECOVERABLE)
        return error_set(error, EINVAL,
                         "no record has stopped this node; 'aspenfs status' names one that has");
    if (position != poison->position)
        return error_set(error, EINVAL, "the record that stops this node is at position %" PRIu64,
                         poison->position);
    poison->to_be_skipped = true;
    int status = 0;
    while (status == 0 && journal->mirror.failure == ENOTRECOVERABLE)
        status = journal_await(journal, deadline, error);
    return status;
}
