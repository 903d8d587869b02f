#include "replicator/repair/recover/reverter.h"

#include <inttypes.h>

#include "metadata/tables/levels.h"
#include "replicator/repair/decide/local_action.h"
#include "replicator/repair/recover/missing_pieces.h"

#define PATIENCE (10 * SECOND)

struct reverter {
    struct repair *repair;
    struct inode_queue *queue;
};

/* Until a conflict copy has once been whole there is nothing to go back to. Its writer patches it
 * instead: see conflict_filler.c. */
static bool is_left_to_writer(struct repair *repair, const struct file_state *state)
{
    auto_view struct view view = view_read(repair->node->database);
    struct conflict_copy conflict_copy;
    const struct copy *copy = conflict_copy_get(&view, state->file.number, &conflict_copy)
                                  ? file_state_copy(state, conflict_copy.node)
                                  : NULL;
    return copy && copy->written && state->copies.peak.number == 0;
}

/* Of a version that was whole, and whose holder is still here, much may be left. */
static bool is_worth_keeping(struct repair *repair, const struct file_state *state,
                             const struct version *fallback)
{
    const struct peak *peak = &state->copies.peak;
    auto_view struct view view = view_read(repair->node->database);
    return peak->number > fallback->number && !peak->removed &&
           level_require(&view, LEVEL_HISTORIES, NULL) == 0;
}

/* Of a file that may not go back: its version was never whole, and the last that was is gone. */
static bool rests_on_lost_version(struct repair *repair, const struct file_state *state)
{
    auto_view struct view view = view_read(repair->node->database);
    return state->copies.peak.number < state->file.version.number &&
           level_require(&view, LEVEL_HISTORIES, NULL) == 0;
}

/* Fills in the record that reverts the file, or declares it lost, if that is called for. */
static bool revert_if_lost(struct repair *repair, uint64_t inode, struct record *record)
{
    auto_cluster_view struct cluster_view *cluster = peers_view(repair->node);
    struct file_state state;
    *record = (struct record){.type = RECORD_REVERT, .revert.inode = inode};
    if (!journal_is_connected(repair->node->journal) || journal_is_merging(repair->node->journal) ||
        !repair_read(repair, inode, &state) || !file_state_needs_copies(&state) ||
        !file_state_copies_are_up(&state, cluster))
        return false;
    bool goes_back = local_action_fallback(&state, cluster, &record->revert.to);
    if (!goes_back && !rests_on_lost_version(repair, &state))
        return false;
    if (!goes_back)
        record->revert.to = state.file.version;

    g_autoptr(GArray) gone = g_array_new(false, false, sizeof(struct piece));
    record->revert.lost = state.file.version.number;
    record->revert.keep = is_worth_keeping(repair, &state, &record->revert.to);
    return !is_left_to_writer(repair, &state) &&
           missing_pieces_seek(repair, cluster, &state.file, 1, gone, NULL) == 0 && gone->len > 0;
}

static struct deadline run(void *context)
{
    struct reverter *reverter = context;
    struct repair *repair = reverter->repair;
    g_autoptr(GArray) inodes = inode_queue_take(reverter->queue, 1);
    struct record record;
    if (inodes->len > 0 && revert_if_lost(repair, g_array_index(inodes, uint64_t, 0), &record) &&
        journal_submit(repair->node->journal, &record, JOURNAL_APPLIED, deadline_in(PATIENCE),
                       NULL) == 0)
        log_warning("version %" PRIu64 " of inode %" PRIu64 " is nowhere whole, and %s",
                    record.revert.lost, record.revert.inode,
                    record.revert.to.number == record.revert.lost
                        ? "the file is damaged: see `aspenfs fsck`"
                        : "the file has gone back: see `aspenfs conflicts`");
    return DEADLINE_NEVER;
}

struct reverter *reverter_new(struct repair *repair)
{
    struct reverter *reverter = g_new0(struct reverter, 1);
    reverter->repair = repair;
    reverter->queue = worker_queue(workers_add(repair->node, WORKER_REVERTER, run, reverter));
    return reverter;
}

void reverter_free(struct reverter *reverter)
{
    g_free(reverter);
}

bool reverter_has_reverted(const GArray *conflicts, uint64_t inode, uint64_t since)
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

void reverter_consider(struct reverter *reverter, uint64_t inode)
{
    inode_queue_add(reverter->queue, inode, clock_now());
}
