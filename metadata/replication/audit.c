/* Finding the mount's records that the journal has passed over.
 *
 * The mirror keeps only the last sequence of each stream, and everybody takes all up to it for
 * applied. That is untrue in two cases, which the mount must hear of before it sees the number:
 *
 *   lost       The record was damaged, and the sender put a placeholder in its place. Only the
 * journal can tell: the record may have been sent while it was still sound. overtaken  Another life
 * of this node, started from a copy of its state, has used a higher sequence, or the same. The
 * mount appends such records anew.
 *
 * So before a batch is committed, its records are compared with the outbox. */
#include <inttypes.h>

#include "metadata/journal/losses.h"
#include "metadata/replication/internal.h"

/* A record of this node's mount that counted. Two with one sequence differ in their time. */
struct arrival {
    uint64_t sequence;
    struct timespec time;
    bool is_placeholder;
};

struct comparison {
    struct view *view;
    uint64_t before, after; /* the mirror's last sequence */
    GArray *arrivals;       /* rising; NULL for a snapshot */
    unsigned next_arrival;
    bool mount_runs;

    uint64_t compared;  /* the outbox's entries up to here */
    uint64_t overtaken; /* the first such record, or 0 */
    uint64_t lost;      /* the last such record, or 0 */
    GString *losses;
};

struct record audit_placeholder(uint32_t node, uint64_t sequence)
{
    return (struct record){
        .type = RECORD_BARRIER, .node = node, .stream = STREAM_MOUNT, .sequence = sequence};
}

static GArray *list_arrivals(const struct effects *effects, uint32_t node)
{
    GArray *arrivals = g_array_new(false, false, sizeof(struct arrival));
    for (unsigned i = 0; i < effects->counted->len; i++) {
        struct counted_record record = g_array_index(effects->counted, struct counted_record, i);
        bool timeless = record.time.tv_sec == 0 && record.time.tv_nsec == 0;
        struct arrival arrival = {record.sequence, record.time,
                                  record.type == RECORD_BARRIER && timeless};
        if (record.node == node)
            g_array_append_val(arrivals, arrival);
    }
    return arrivals;
}

/* The first arrival from `sequence` on, if it is not past `last`. */
static const struct arrival *find_arrival(struct comparison *comparison, uint64_t sequence,
                                          uint64_t last)
{
    for (; comparison->arrivals && comparison->next_arrival < comparison->arrivals->len;
         comparison->next_arrival++) {
        const struct arrival *arrival =
            &g_array_index(comparison->arrivals, struct arrival, comparison->next_arrival);
        if (arrival->sequence >= sequence)
            return arrival->sequence <= last ? arrival : NULL;
    }
    return NULL;
}

static void note_loss(struct comparison *comparison, const struct outbox_entry *entry)
{
    losses_describe(comparison->losses, comparison->view, entry);
    comparison->lost = entry->last;
}

static void compare_damage(struct comparison *comparison, struct outbox_entry entry)
{
    entry.first = MAX(entry.first, comparison->before + 1);
    entry.last = MIN(entry.last, comparison->after);
    for (const struct arrival *arrival;
         (arrival = find_arrival(comparison, entry.first, entry.first)) &&
         !arrival->is_placeholder;)
        entry.first++;
    if (entry.first <= entry.last)
        note_loss(comparison, &entry);
}

static void compare_record(struct comparison *comparison, const struct outbox_entry *entry,
                           const struct record *record)
{
    const struct arrival *arrival = find_arrival(comparison, entry->first, entry->last);
    if (arrival && arrival->time.tv_sec == record->time.tv_sec &&
        arrival->time.tv_nsec == record->time.tv_nsec)
        return;
    comparison->overtaken = comparison->overtaken ?: entry->first;
    if (!comparison->mount_runs && record->deferred && record_changes_files(record) &&
        entry->first > comparison->before)
        note_loss(comparison, entry);
}

/* Placeholders for records of which the outbox has no trace left, up to `last`. */
static void compare_void(struct comparison *comparison, uint64_t last)
{
    for (const struct arrival *arrival;
         (arrival = find_arrival(comparison, comparison->compared + 1, last));
         comparison->compared = arrival->sequence) {
        uint64_t first = outbox_same_epoch(comparison->compared, arrival->sequence)
                             ? comparison->compared + 1
                             : arrival->sequence;
        if (arrival->is_placeholder)
            note_loss(comparison, &(struct outbox_entry){first, arrival->sequence, true, {0}});
    }
}

static bool compare(const struct outbox_entry *entry, void *context)
{
    struct comparison *comparison = context;
    struct record record;
    if (entry->first > comparison->after)
        return false;
    compare_void(comparison, entry->first - 1);
    if (outbox_decode(entry, &record))
        compare_record(comparison, entry, &record);
    else
        compare_damage(comparison, *entry);
    comparison->compared = entry->last;
    /* The rest of a run of damage is for the next batch. */
    return entry->last <= comparison->after;
}

static void tell_of_overtaking(struct journal *journal, uint64_t from, uint64_t by)
{
    struct shared_page *shared_page = journal->setup.shared_page;
    shared_page->overtaken_by = by;
    atomic_compare_exchange_strong(&shared_page->overtaken_from, &(uint64_t){0}, from);
}

/* Compares the entries past `comparison->compared`, and tells the mount and the operator. */
static int audit(struct journal *journal, struct comparison *comparison, struct error *error)
{
    g_autoptr(GString) losses = comparison->losses = g_string_new(NULL);
    comparison->mount_runs = journal->setup.mount_is_running(journal->setup.context);
    /* The sender reports an outbox that cannot be read, and the other nodes must not wait. */
    if (outbox_read(journal->audit.reader, comparison->compared, compare, comparison, NULL) < 0)
        return 0;
    uint64_t last_own = comparison->compared;
    compare_void(comparison, comparison->after);

    if (comparison->overtaken)
        log_warning("another run from this node's state has used the numbers of its records from "
                    "%" PRIx64 " on; if that is a clone, stop one of the two",
                    comparison->overtaken);
    if (comparison->overtaken && comparison->mount_runs)
        tell_of_overtaking(journal, comparison->overtaken, comparison->after);
    else if (last_own < comparison->after && comparison->lost != comparison->after)
        tell_of_overtaking(journal, comparison->mount_runs ? last_own + 1 : comparison->after + 1,
                           comparison->after);

    /* A commit that fails is tried again. */
    if (!comparison->lost || comparison->lost == journal->audit.reported)
        return 0;
    int status = losses_save(journal->setup.directory, losses, error);
    if (status == 0)
        journal->setup.shared_page->lost = journal->audit.reported = comparison->lost;
    return status;
}

static struct comparison comparison_with(const struct journal *journal, struct view *view)
{
    struct member self;
    member_get(view, journal->self, &self);
    uint64_t before = journal->mirror.self.sequence[STREAM_MOUNT];
    return (struct comparison){
        .view = view, .before = before, .after = self.sequence[STREAM_MOUNT], .compared = before};
}

int audit_batch(struct journal *journal, struct view *view, const struct effects *effects,
                struct error *error)
{
    struct comparison comparison = comparison_with(journal, view);
    if (comparison.after <= comparison.before)
        return 0;
    g_autoptr(GArray) arrivals = comparison.arrivals = list_arrivals(effects, journal->self);
    return audit(journal, &comparison, error);
}

static bool note_first(const struct outbox_entry *entry, void *first)
{
    *(uint64_t *)first = entry->damaged ? 0 : entry->first;
    return false;
}

/* A snapshot shows no records. If it ends with one of this outbox's, it has those before too. If
 * not, it has none that was appended during this run. */
int audit_snapshot(struct journal *journal, struct error *error)
{
    auto_view struct view view = view_read(journal->setup.database);
    struct comparison comparison = comparison_with(journal, &view);
    uint64_t found = 0;
    if (comparison.after == 0 || comparison.after == comparison.before)
        return 0;
    outbox_read(journal->audit.reader, comparison.after - 1, note_first, &found, NULL);
    comparison.compared = MAX(journal->audit.inherited, journal->mirror.merged);
    return found == comparison.after ? 0 : audit(journal, &comparison, error);
}

void audit_init(struct journal *journal)
{
    struct shared_page *shared_page = journal->setup.shared_page;
    if (!journal->setup.mount_is_running(journal->setup.context))
        shared_page->appended = shared_page->overtaken_from = shared_page->overtaken_by = 0;
    journal->audit.reader = outbox_reader_new(journal->setup.outbox);
    journal->audit.inherited = last_in_outbox(journal->setup.outbox, 0);
}

int journal_check_losses(struct journal *journal, struct error *error)
{
    return losses_check(journal->setup.directory, error);
}
