#include "fs/journal/skipped.h"

#include "common/log.h"

bool skipped_has_news(const struct pending_txn *txn)
{
    const struct pending_log *pending = txn->pending;
    const struct shared_page *shared_page = pending->volume->shared_page;
    return shared_page->lost != pending->skipped.lost || shared_page->overtaken_from ||
           pending->skipped.unissued.first || txn->view.applied > pending->appended;
}

static void note_range(struct pending_log *pending, struct sequence_range range)
{
    g_array_append_val(pending->skipped.ranges, range);
    pending->fences = SESSION_VOID;
}

struct reissue {
    struct pending_txn *txn;
    struct error *error;
    int status;
};

/* As a deferred record it overwrites nothing that the other life has made. A plain one whose caller
 * still waits fails instead. */
static bool reissue_entry(const struct outbox_entry *entry, void *context)
{
    struct reissue *reissue = context;
    struct pending_log *pending = reissue->txn->pending;
    struct record record;
    if (entry->first > pending->skipped.unissued.last)
        return false;
    if (outbox_decode(entry, &record) && record_changes_files(&record) &&
        (record.deferred || entry->first <= pending->applied))
        reissue->status = pending_append_again(reissue->txn, &record, reissue->error);
    if (reissue->status == 0)
        pending->skipped.unissued.first = entry->last + 1;
    return reissue->status == 0;
}

/* After a failure it goes on from where it was. */
static int reissue(struct pending_txn *txn, uint64_t by, struct error *error)
{
    struct pending_log *pending = txn->pending;
    const char *path = pending->volume->state->outbox;
    if (by >= pending->appended) {
        struct outbox_writer *writer;
        int status = outbox_writer_open(path, by, &writer, error);
        if (status < 0)
            return status;
        outbox_writer_close(pending->outbox);
        pending->outbox = writer;
    }
    struct reissue reissue = {txn, error, 0};
    int status =
        outbox_read_once(path, pending->skipped.unissued.first - 1, reissue_entry, &reissue, error)
            ?: reissue.status;
    if (status == 0)
        pending->skipped.unissued.first = 0;
    return status;
}

static bool note_first(const struct outbox_entry *entry, void *first)
{
    *(uint64_t *)first = entry->first;
    return false;
}

/* A sequence that the outbox lacks may just be one that a loss of power took from it. */
static bool affects_outbox(const struct pending_log *pending, struct sequence_range range)
{
    uint64_t first = UINT64_MAX;
    return range.last >= pending->appended ||
           outbox_read_once(pending->volume->state->outbox, range.first - 1, note_first, &first,
                            NULL) < 0 ||
           first <= range.last;
}

static void note_overtaking(struct pending_txn *txn)
{
    struct pending_log *pending = txn->pending;
    struct shared_page *shared_page = pending->volume->shared_page;
    struct sequence_range *unissued = &pending->skipped.unissued;
    struct sequence_range range = {.first = atomic_exchange(&shared_page->overtaken_from, 0)};
    range.last = range.first ? shared_page->overtaken_by : 0;
    if (txn->view.applied > MAX(pending->appended, unissued->last)) {
        range.first = range.first ?: pending->appended + 1;
        range.last = MAX(range.last, txn->view.applied);
    }
    if (!range.first || !affects_outbox(pending, range))
        return;
    log_warning("another run from this node's state has used the numbers of its records; those "
                "that did not count are sent again");
    note_range(pending, range);
    *unissued = (struct sequence_range){unissued->first ?: range.first, range.last};
    /* The range of inode numbers may be the other life's. */
    pending->inodes_left = 0;
}

int skipped_take_in(struct pending_txn *txn, struct error *error)
{
    struct pending_log *pending = txn->pending;
    uint64_t lost = pending->volume->shared_page->lost;
    if (lost != pending->skipped.lost) {
        log_error("changes were lost from the outbox; see `aspenfs status`");
        note_range(pending, (struct sequence_range){pending->applied + 1, lost});
        pending->skipped.lost = lost;
    }
    note_overtaking(txn);
    return pending->skipped.unissued.first ? reissue(txn, pending->skipped.unissued.last, error)
                                           : 0;
}

int skipped_explain(struct error *error)
{
    return error_set(error, EIO,
                     "changes of this node may not have reached the head; see "
                     "`aspenfs status` and `aspenfs conflicts`");
}

static struct pending_txn begin_informed(struct pending_log *pending)
{
    struct pending_txn txn = txn_begin(pending);
    if (!skipped_has_news(&txn))
        return txn;
    txn_end(&txn);
    pending_refresh(pending);
    return txn_begin(pending);
}

bool skipped_includes(struct pending_log *pending, uint64_t sequence)
{
    auto_txn struct pending_txn txn G_GNUC_UNUSED = begin_informed(pending);
    for (unsigned i = 0; i < pending->skipped.ranges->len; i++) {
        struct sequence_range range =
            g_array_index(pending->skipped.ranges, struct sequence_range, i);
        if (sequence >= range.first && sequence <= range.last)
            return true;
    }
    return false;
}

unsigned skipped_count(struct pending_log *pending)
{
    auto_txn struct pending_txn txn G_GNUC_UNUSED = begin_informed(pending);
    return pending->skipped.ranges->len;
}
