/*   sync {"inode"?, "timeout_ms"?}
 *
 * waits until this node's changes are committed and at their floor, and the copies that it is to
 * hold are made and reported. With an inode, it waits for that file or tree, whoever wrote it. */
#include "replicator/admin/admin.h"
#include "replicator/admin/copy_wait.h"
#include "replicator/demand/demand.h"
#include "replicator/repair/decide/local_action.h"
#include "replicator/repair/health/scrub.h"
#include "replicator/repair/place/monitor.h"

struct scope {
    uint32_t self;
    bool everybody;
};

static bool is_pending(const struct file_state *state, const struct placement *placement,
                       const struct cluster_view *cluster, uint64_t number, void *context)
{
    const struct scope *scope = context;
    const struct copy *own = file_state_copy(state, scope->self);
    bool written = own && own->written;
    bool unchanged = state->file.version.number == number;
    bool placed =
        placement_holds(placement, state, number) && !(unchanged && placement->step_count);
    /* What others wrote is waited for only while it can get anywhere. */
    bool obtainable =
        placement->live_copies > 0 ||
        (cluster_view_is_up(cluster, state->file.writer) && !file_state_is_lost(state));
    if (own && local_action_of(state, scope->self) == LOCAL_ACTION_PULL &&
        own->held.number < number && obtainable &&
        !health_declines(&cluster_view_find(cluster, scope->self)->health, state->file.number))
        return true;
    if (placed || written || scope->everybody)
        return !placed;
    return obtainable && placement_chooses(placement, scope->self) &&
           (placement->step_count > 0 || !own || own->held.number < number);
}

static bool lies_within(struct view *view, uint64_t inode, uint64_t top)
{
    struct inode each;
    while (inode != top && inode != ROOT_INODE && inode_get(view, inode, &each))
        inode = each.parent;
    return inode == top;
}

static GArray *list_candidates(struct repair *repair, uint64_t top)
{
    GArray *inodes =
        monitor_list(repair->monitor, 1U << CONDITION_UNPLACED | 1U << CONDITION_AWAITED);
    auto_view struct view view = view_read(repair->node->database);
    for (unsigned i = inodes->len; top && i-- > 0;)
        if (!lies_within(&view, g_array_index(inodes, uint64_t, i), top))
            g_array_remove_index_fast(inodes, i);
    return inodes;
}

static int handle_sync(void *context, struct control_call *call, struct error *error)
{
    struct repair *repair = context;
    json_int_t top = 0;
    int status = control_call_unpack(call, error, "{s?I}", "inode", &top);
    if (status < 0)
        return status;
    struct copy_wait waiting = copy_wait_begin(repair, call);
    /* Until then the catalog may list copies that went while the node was stopped. */
    if (journal_wait_connected(repair->node->journal,
                               deadline_earlier(waiting.patience, deadline_in(3 * SECOND)),
                               NULL) == 0)
        scrub_wait_for_shallow(repair->scrub,
                               deadline_earlier(waiting.patience, deadline_in(5 * SECOND)));
    status = copy_wait_catch_up(&waiting, error);
    if (status == 0)
        status = demand_flush(repair->node->demand, waiting.patience, error);
    if (status < 0)
        return status;

    g_autoptr(GArray) inodes = list_candidates(repair, top);
    struct scope scope = {repair->self, top != 0};
    status = copy_wait_for_files(&waiting, inodes, is_pending, &scope, error);
    /* So that `status` agrees at once. */
    if (status == 0)
        monitor_wait(repair->monitor, repair->position, deadline_in(SECOND));
    return status ?: journal_check_losses(repair->node->journal, error);
}

void sync_register(struct repair *repair)
{
    control_server_add(repair->node->control, "sync", handle_sync, repair);
}
