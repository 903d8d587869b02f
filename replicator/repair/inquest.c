#include "replicator/repair/inquest.h"

#include "replicator/repair/duty.h"
#include "replicator/repair/gaps.h"

#define PATIENCE (10 * SECOND)

struct inquests {
    struct repair *repair;
    struct agenda *agenda;
    GThread *thread;
};

/* Until a fork has once been whole there is nothing to go back to. Its writer patches it instead:
 * see forks.c. */
static bool is_left_to_writer(struct repair *repair, const struct holding *holding)
{
    auto_view struct view view = view_read(repair->node->database);
    struct fork fork;
    const struct copy *copy =
        fork_get(&view, holding->file.number, &fork) ? holding_copy(holding, fork.node) : NULL;
    return copy && copy->written && holding->copies.peak.number == 0;
}

/* Fills in the record that reverts the file, if that is called for. */
static bool hold_inquest(struct repair *repair, uint64_t inode, struct record *record)
{
    auto_roster struct roster *roster = repair_roster(repair);
    struct holding holding;
    *record = (struct record){.type = RECORD_REVERT, .revert.inode = inode};
    if (!journal_is_connected(repair->node->journal) || !repair_read(repair, inode, &holding) ||
        !holding_needs_copies(&holding) || !holding_copies_are_up(&holding, roster) ||
        !duty_fallback(&holding, roster, &record->revert.to))
        return false;

    g_autoptr(GArray) gone = g_array_new(false, false, sizeof(struct piece));
    record->revert.lost = holding.file.version.number;
    return !is_left_to_writer(repair, &holding) &&
           gaps_seek(repair, roster, &holding.file, 1, gone, NULL) == 0 && gone->len > 0;
}

static void *run(void *context)
{
    struct inquests *inquests = context;
    struct repair *repair = inquests->repair;
    g_autoptr(GArray) inodes = g_array_new(false, false, sizeof(uint64_t));
    while (agenda_take(inquests->agenda, inodes, 1, DEADLINE_NEVER)) {
        struct record record;
        if (inodes->len == 0 || !hold_inquest(repair, g_array_index(inodes, uint64_t, 0), &record))
            continue;
        if (journal_submit(repair->node->journal, &record, JOURNAL_APPLIED, deadline_in(PATIENCE),
                           NULL) == 0)
            log_warning("version %" G_GUINT64_FORMAT " of inode %" G_GUINT64_FORMAT
                        " is nowhere whole, and the file has gone back: see `aspenfs conflicts`",
                        record.revert.lost, record.revert.inode);
    }
    return NULL;
}

struct inquests *inquests_new(struct repair *repair)
{
    struct inquests *inquests = g_new0(struct inquests, 1);
    inquests->repair = repair;
    inquests->agenda = agenda_new();
    return inquests;
}

void inquests_start(struct inquests *inquests)
{
    inquests->thread = g_thread_new("inquests", run, inquests);
}

void inquests_stop(struct inquests *inquests)
{
    agenda_close(inquests->agenda);
    g_thread_join(inquests->thread);
}

void inquests_free(struct inquests *inquests)
{
    agenda_free(inquests->agenda);
    g_free(inquests);
}

bool inquest_has_reverted(const GArray *conflicts, uint64_t inode, uint64_t since)
{
    for (unsigned i = conflicts->len; i-- > 0;) {
        const struct conflict *conflict = &g_array_index(conflicts, struct conflict, i);
        if (conflict->position <= since)
            break;
        if (conflict->kind == CONFLICT_REVERTED && conflict->inode == inode)
            return true;
    }
    return false;
}

void inquest_open(struct inquests *inquests, uint64_t inode)
{
    agenda_add(inquests->agenda, inode, clock_now());
}
