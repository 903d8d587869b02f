/* The mount's fsync(): MOUNT_FSYNC in metadata/mount_calls.h.
 *
 * Nothing here is needed for the copies to be made. It hurries them, watches, and names a stand-in
 * for a primary that gets nowhere. */
#include "metadata/mount_calls.h"
#include "replicator/repair/decide/placement.h"
#include "replicator/repair/pull/urger.h"
#include "replicator/repair/recover/reverter.h"

#define ANSWER_TIME SECOND

/* A primary gets this long, or half a lease if that is less, and time to sync the file. */
#define STAND_IN_AFTER (2 * SECOND)
#define SYNC_TIME_PER_BYTE (SECOND / (50 << 20))
#define SYNC_TIME_BYTES (UINT64_C(1) << 30)

/* One call of the mount. */
struct watch {
    struct repair *repair;
    uint64_t inode;
    uint64_t since;    /* the mirror's position as the call began */
    GHashTable *urged; /* the members */
};

static void urge_member(struct watch *watch, uint32_t member)
{
    if (g_hash_table_add(watch->urged, GUINT_TO_POINTER(member)))
        urger_urge(watch->repair->urger, watch->inode, member);
}

/* Those that are to hold the version, and the head if it has yet to name some. */
static void urge_all(struct watch *watch, const struct file_state *state,
                     const struct cluster_view *cluster, uint64_t number)
{
    unsigned named = 0;
    for (unsigned i = 0; i < state->copies.count; i++) {
        const struct copy *copy = &state->copies.list[i];
        if ((copy->role != ROLE_PRIMARY && copy->node != watch->repair->self) ||
            !cluster_view_is_up(cluster, copy->node))
            continue;
        named++;
        if (copy->held.number < number)
            urge_member(watch, copy->node);
    }
    uint32_t head = journal_head(watch->repair->node->journal);
    if (named < file_state_disks_wanted(state, cluster) && head != NO_NODE)
        urge_member(watch, head);
}

static bool lacks_room(const struct file_state *state, const struct cluster_view *cluster,
                       uint64_t number)
{
    struct placement placement;
    placement_decide(state, cluster, &placement);
    unsigned disks = copies_holding(&state->copies, number);
    for (unsigned i = 0; i < placement.choice.count; i++) {
        const struct copy *copy = file_state_copy(state, placement.choice.nodes[i]);
        disks += !copy || copy->held.number < number;
    }
    unsigned wanted = file_state_disks_wanted(state, cluster);
    return file_state_needs_copies(state) && disks < wanted && cluster->live >= wanted;
}

static bool was_reverted(const struct watch *watch)
{
    auto_view struct view view = view_read(watch->repair->node->database);
    g_autoptr(GArray) conflicts = conflict_list(&view);
    return reverter_has_reverted(conflicts, watch->inode, watch->since);
}

/* Returns 1 if it is safe, 0 if it may yet be, or a negative errno. */
static int look(struct watch *watch, uint64_t number, bool last, struct error *error)
{
    auto_cluster_view struct cluster_view *cluster = peers_view(watch->repair->node);
    struct file_state state;
    bool exists = repair_read(watch->repair, watch->inode, &state);
    /* The version may be one of those that the mirror is about to get back. */
    if (journal_is_merging(watch->repair->node->journal))
        return 0;
    if (!exists)
        return journal_is_connected(watch->repair->node->journal);
    if (state.file.version.number < number)
        return 0;
    if (state.file.version.number > number && was_reverted(watch))
        return error_set(error, EIO, "the version was lost; see 'aspenfs conflicts'");
    if (state.discarded || file_state_is_safe(&state, cluster, number))
        return 1;
    if (last && file_state_is_lost(&state))
        return error_set(error, EIO, "no node has a good copy of the file");
    if (last && lacks_room(&state, cluster, number))
        return error_set(error, ENOSPC, "too few nodes have room for a copy of the file");
    urge_all(watch, &state, cluster, number);
    return 0;
}

/* To the nodes that are to get the version, and lack it. */
static uint64_t bytes_sent_for(struct repair *repair, const struct mount_fsync *request)
{
    struct file_state state;
    if (!repair_read(repair, request->inode, &state))
        return 0;
    uint64_t bytes = 0;
    for (unsigned i = 0; i < state.copies.count; i++)
        if (state.copies.list[i].held.number < request->number)
            bytes += fetcher_link(repair->node->fetcher, state.copies.list[i].node).bytes_sent;
    return bytes;
}

/* The head lets the surplus go again, once those of its own choice have the version. */
static void name_stand_in(struct repair *repair, const struct mount_fsync *request)
{
    auto_cluster_view struct cluster_view *cluster = peers_view(repair->node);
    struct file_state state;
    if (!journal_is_connected(repair->node->journal) ||
        !repair_read(repair, request->inode, &state) ||
        request->waited + ANSWER_TIME <
            MIN(STAND_IN_AFTER, cluster->settings.lease / 2) +
                (int64_t)MIN(state.file.version.bytes, SYNC_TIME_BYTES) * SYNC_TIME_PER_BYTE)
        return;
    struct record record = {.type = RECORD_PLACE,
                            .place = {request->inode,
                                      placement_stand_in(&state, cluster, request->number),
                                      ROLE_PRIMARY, 0}};
    if (record.place.node != NO_NODE)
        journal_submit(repair->node->journal, &record, JOURNAL_QUEUED, DEADLINE_NEVER, NULL);
}

static int handle_fsync(void *context, struct control_call *call, struct error *error)
{
    struct repair *repair = context;
    struct mount_fsync request;
    int status = mount_fsync_unpack(call, &request, error);
    if (status < 0)
        return status;

    g_autoptr(GHashTable) urged = g_hash_table_new(NULL, NULL);
    struct watch watch = {repair, request.inode, repair->position, urged};
    struct deadline deadline = deadline_in(ANSWER_TIME);
    uint64_t sent = bytes_sent_for(repair, &request);
    for (bool last = false; status == 0 && !last;) {
        uint32_t seen = eventcount_read(&repair->node->shared_page->changed);
        last = deadline_passed(deadline) || repair->node->stopping;
        status = look(&watch, request.number, last, error);
        if (status == 0 && !last)
            repair_await_change(repair, seen, deadline);
    }
    if (status == 0 && bytes_sent_for(repair, &request) == sent)
        name_stand_in(repair, &request);
    if (status >= 0)
        call->reply = mount_reply_pack(
            (struct mount_reply){status > 0, urger_progress(repair->urger, request.inode)});
    return MIN(status, 0);
}

void fsync_register(struct repair *repair)
{
    control_server_add(repair->node->control, MOUNT_FSYNC, handle_fsync, repair);
}
