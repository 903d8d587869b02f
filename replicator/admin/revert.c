/*   revert {"inode"}
 *
 * takes a file back to the newest version that a live node holds. The later ones are abandoned:
 * see metadata/tables/abandoned.h. */
#include "common/node/names.h"
#include "common/store/replica.h"
#include "metadata/replication/journal.h"
#include "metadata/tables/levels.h"
#include "replicator/admin/admin.h"
#include "replicator/peers.h"
#include "replicator/repair/decide/local_action.h"

#define PATIENCE (30 * SECOND)
#define RETRY_MICROSECONDS (100 * G_TIME_SPAN_MILLISECOND)

static int read_file(struct node *node, uint64_t inode, struct file_state *state,
                     struct error *error)
{
    auto_view struct view view = view_read(node->database);
    if (file_state_read(&view, inode, state))
        return level_require(&view, LEVEL_HISTORIES, error);
    if (!inode_get(&view, inode, &state->file))
        return error_set(error, ENOENT, "it has been deleted");
    if (S_ISDIR(state->file.mode))
        return error_set(error, EISDIR, "it is a directory; name each file that is to go back");
    return error_set(error, EINVAL, "only regular files have versions");
}

/* The catalog hears of a copy a moment after it is whole. */
static bool is_readable(struct node *node, const struct file_state *state,
                        const struct cluster_view *cluster)
{
    auto_replica struct replica *replica = replica_open(node->store, state->file.number);
    return !file_state_needs_copies(state) || file_state_live_copies(state, cluster) > 0 ||
           replica_check(replica, &state->file.version, NULL) == 0;
}

/* The names of the nodes that are down, and held or wrote a version above `number`. */
static json_t *list_away(const struct file_state *state, const struct cluster_view *cluster,
                         uint64_t number)
{
    json_t *names = json_array();
    for (unsigned i = 0; i < cluster->count; i++) {
        const struct member *member = &cluster->entries[i].member;
        const struct copy *copy = file_state_copy(state, member->id);
        if (copy && member->state != MEMBER_UP && copy_is_past(copy, number))
            json_array_append_new(names, name_to_json(member->name));
    }
    return names;
}

/* Fills in the record, and the answer to give once that is applied. */
static int plan(struct node *node, uint64_t inode, struct record *record, json_t **answer,
                struct error *error)
{
    struct file_state state;
    int status = read_file(node, inode, &state, error);
    if (status < 0)
        return status;
    auto_cluster_view struct cluster_view *cluster = peers_view(node);
    if (is_readable(node, &state, cluster))
        return error_set(error, EEXIST,
                         "a node that is up has its current version, so there is nothing to do");
    struct version to = local_action_newest_live(&state, cluster);
    if (to.size == 0)
        return error_set(error, ENODATA,
                         "no node that is up has an earlier version with any content; bring back a "
                         "node that 'aspenfs replicas' names, or move the file aside until then");
    json_auto_t *away = list_away(&state, cluster, to.number);
    if (json_array_size(away) == 0 && !file_state_is_lost(&state))
        return error_set(error, EBUSY,
                         "no node with a later version is away, so the current one is on its way; "
                         "if it proves lost, the file goes back by itself");

    uint64_t lost = state.file.version.number;
    *record = (struct record){.type = RECORD_REVERT, .revert = {inode, lost, to, .keep = true}};
    *answer = json_pack("{sIsIsIsIsO}", "from", (json_int_t)lost, "to", (json_int_t)to.number,
                        "version", (json_int_t)lost + 1, "size", (json_int_t)to.size, "away", away);
    return 0;
}

static int try_to_revert(struct node *node, uint64_t inode, struct deadline deadline,
                         json_t **reply, struct error *error)
{
    struct record record;
    json_auto_t *answer = NULL;
    int status = journal_flush(node->journal, deadline, error)
                     ?: plan(node, inode, &record, &answer, error)
                     ?: journal_submit(node->journal, &record, JOURNAL_PUBLISHED, deadline, error);
    if (status == 0)
        *reply = g_steal_pointer(&answer);
    return status;
}

/* The record is refused while another node's claim is recalled, or if the copies have changed. */
static int handle_revert(void *context, struct control_call *call, struct error *error)
{
    struct node *node = context;
    json_int_t inode;
    int status = control_call_unpack(call, error, "{sI}", "inode", &inode);
    if (status < 0)
        return status;
    if (!journal_is_connected(node->journal))
        return error_set(error, ENOTCONN, "this node is cut off from the head");
    for (struct deadline deadline = deadline_in(PATIENCE);;) {
        status = try_to_revert(node, inode, deadline, &call->reply, error);
        if ((status != -EAGAIN && status != -ESTALE) || control_call_abandoned(call) ||
            deadline_passed(deadline))
            return status;
        g_usleep(RETRY_MICROSECONDS);
    }
}

void revert_register(struct node *node)
{
    control_server_add(node->control, "revert", handle_revert, node);
}
