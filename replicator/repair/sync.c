/*   sync {"inode"?, "timeout_ms"?}
 *
 * waits until this node's changes are committed and at their floor, and the copies that it is to
 * hold are made and reported. With an inode, it waits for that file or tree, whoever wrote it. */
#include "replicator/demand/demand.h"
#include "replicator/repair/census.h"
#include "replicator/repair/duty.h"
#include "replicator/repair/scrub.h"
#include "replicator/repair/waiting.h"

struct scope {
    uint32_t self;
    bool everybody;
};

static bool is_pending(const struct holding *holding, const struct placement *placement,
                       const struct roster *roster, uint64_t number, void *context)
{
    const struct scope *scope = context;
    const struct copy *own = holding_copy(holding, scope->self);
    bool written = own && own->written;
    bool unchanged = holding->file.version.number == number;
    bool placed =
        placement_holds(placement, holding, number) && !(unchanged && placement->step_count);
    /* What others wrote is waited for only while it can get anywhere. */
    bool obtainable = placement->live_copies > 0 ||
                      (roster_is_up(roster, holding->file.writer) && !holding_is_lost(holding));
    if (own && duty_of(holding, scope->self) == DUTY_PULL && own->held.number < number &&
        obtainable &&
        !health_declines(&roster_find(roster, scope->self)->health, holding->file.number))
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
    GArray *inodes = census_list(repair->census, 1U << AILMENT_UNPLACED | 1U << AILMENT_AWAITED);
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
    struct waiting waiting = waiting_begin(repair, call);
    /* Until then the catalog may list copies that went while the node was stopped. */
    if (journal_wait_connected(repair->node->journal,
                               deadline_earlier(waiting.patience, deadline_in(3 * SECOND)),
                               NULL) == 0)
        scrub_wait_for_roll_call(repair->scrub,
                                 deadline_earlier(waiting.patience, deadline_in(5 * SECOND)));
    status = waiting_catch_up(&waiting, error);
    if (status == 0)
        status = demand_flush(repair->node->demand, waiting.patience, error);
    if (status < 0)
        return status;

    g_autoptr(GArray) inodes = list_candidates(repair, top);
    struct scope scope = {repair->self, top != 0};
    status = waiting_for_files(&waiting, inodes, is_pending, &scope, error);
    /* So that `status` agrees at once. */
    if (status == 0)
        census_wait(repair->census, repair->position, deadline_in(SECOND));
    return status;
}

void sync_register(struct repair *repair)
{
    control_server_add(repair->node->control, "sync", handle_sync, repair);
}
