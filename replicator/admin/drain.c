/* Taking a node out of service.
 *
 *   drain {"node", "cancel"?, "timeout_ms"?}    answers {"files", "doubled"} once it is nobody's
 * primary remove {"node", "force"?}                   answers {"unsafe", "lost"} once it is revoked
 */
#include <inttypes.h>

#include "common/node/names.h"
#include "replicator/admin/admin.h"
#include "replicator/admin/copy_wait.h"
#include "replicator/peers.h"

static int find_member(struct repair *repair, const struct control_call *call,
                       struct member *member, struct error *error)
{
    g_autofree char *name = name_from_json(json_object_get(call->request, "node"));
    auto_view struct view view = view_read(repair->node->database);
    if (name && member_find(&view, name, member))
        return 0;
    g_autoptr(GArray) members = member_list(&view);
    g_autofree const char **names = g_new0(const char *, members->len + 1);
    for (unsigned i = 0; i < members->len; i++)
        names[i] = g_array_index(members, struct member, i).name;
    const char *meant = name ? name_suggest(name, names) : NULL;
    if (meant)
        return error_set(error, ENOENT, "there is no node '%s'; did you mean '%s'?", name, meant);
    return error_set(error, ENOENT, "there is no node '%s'; 'aspenfs status' lists them",
                     name ?: "");
}

/* The files with a name, as uint64_t, of which the catalog lists a copy on the node. */
static GArray *list_charges(struct repair *repair, uint32_t node)
{
    GArray *inodes = g_array_new(false, false, sizeof(uint64_t));
    struct key prefix = key_of_table(TABLE_COPIES), key = {0};
    for (bool more = true; more;) {
        auto_view struct view view = view_read(repair->node->database);
        for (unsigned i = 0; i < 4096 && (more = view_next(&view, &prefix, &key, NULL)); i++) {
            uint64_t inode = key_number(key_slice(&key), 0);
            struct copies copies;
            struct inode file;
            copies_get(&view, inode, &copies);
            if (copies_find(&copies, node) && inode_get(&view, inode, &file) && file.links > 0)
                g_array_append_val(inodes, inode);
        }
    }
    return inodes;
}

static char *path_of(struct repair *repair, uint64_t inode)
{
    auto_view struct view view = view_read(repair->node->database);
    return inode_path(&view, inode) ?: g_strdup("a deleted file");
}

static int publish(struct repair *repair, const struct record *record, struct error *error)
{
    struct deadline deadline = deadline_in(node_settings(repair->node).io_timeout);
    return journal_submit(repair->node->journal, record, JOURNAL_PUBLISHED, deadline, error);
}

static bool is_primary(const struct file_state *state, uint32_t node)
{
    const struct copy *copy = file_state_copy(state, node);
    return copy && copy->role == ROLE_PRIMARY;
}

/* Counts the files that would move. */
static int check_drainable(struct repair *repair, const struct member *member, uint64_t *count,
                           struct error *error)
{
    auto_cluster_view struct cluster_view *cluster = peers_view(repair->node);
    g_autoptr(GArray) inodes = list_charges(repair, member->id);
    struct file_state state;
    for (unsigned i = 0; i < inodes->len; i++) {
        if (!repair_read(repair, g_array_index(inodes, uint64_t, i), &state) ||
            !is_primary(&state, member->id) || !file_state_needs_copies(&state))
            continue;
        ++*count;
        if (placement_can_spare(&state, cluster, member->id))
            continue;
        g_autofree char *path = path_of(repair, state.file.number);
        return error_set(error, ENOSPC,
                         "without %s, too few nodes are up and have room for the %u copies%s of "
                         "%.200s; add a node, make room, or ask for less",
                         member->name, file_state_floor(&state, cluster),
                         state.rule.pin_count ? " and the pins" : "", path);
    }
    return 0;
}

static bool is_undrained(const struct file_state *state, const struct placement *placement,
                         const struct cluster_view *cluster G_GNUC_UNUSED, uint64_t number,
                         void *context)
{
    uint32_t node = *(const uint32_t *)context;
    const struct copy *copy = file_state_copy(state, node);
    return is_primary(state, node) ||
           (copy && copy->written && !placement_holds(placement, state, number));
}

/* How many of the files now have two primaries on one machine, other than the drained node's. */
static uint64_t count_doubled(struct repair *repair, const GArray *inodes, uint32_t drained)
{
    auto_cluster_view struct cluster_view *cluster = peers_view(repair->node);
    const struct topology_node *gone = topology_find(cluster->topology, drained);
    uint64_t count = 0;
    for (unsigned i = 0; gone && i < inodes->len; i++) {
        struct file_state state;
        struct placement placement;
        if (!repair_read(repair, g_array_index(inodes, uint64_t, i), &state))
            continue;
        placement_decide(&state, cluster, &placement);
        count += placement_doubles_up(&placement, cluster, gone);
    }
    return count;
}

static int handle_drain(void *context, struct control_call *call, struct error *error)
{
    struct repair *repair = context;
    struct copy_wait waiting = copy_wait_begin(repair, call);
    bool cancel = json_is_true(json_object_get(call->request, "cancel"));
    struct member member;
    uint64_t count = 0;
    int status = copy_wait_catch_up(&waiting, error);
    if (status == 0)
        status = find_member(repair, call, &member, error);
    if (status == 0 && !cancel)
        status = check_drainable(repair, &member, &count, error);
    if (status < 0)
        return status;

    struct record record = {.type = RECORD_FLAGS, .flags.node = member.id};
    *(cancel ? &record.flags.clear : &record.flags.set) = MEMBER_DRAINING;
    status = publish(repair, &record, error);
    g_autoptr(GArray) inodes = status == 0 && !cancel ? list_charges(repair, member.id) : NULL;
    if (inodes)
        status = copy_wait_for_files(&waiting, inodes, is_undrained, &member.id, error);
    if (status == 0)
        call->reply =
            json_pack("{sIsI}", "files", (json_int_t)count, "doubled",
                      (json_int_t)(inodes ? count_doubled(repair, inodes, member.id) : 0));
    return status;
}

/* Files whose current version, or last whole one, would go with the node. */
struct casualties {
    uint64_t unsafe; /* fsync() had not promised it, as it was to have more copies */
    uint64_t lost;
    uint64_t example;
};

/* That need not be the current version, which may be unfinished, and rest on this one's blocks. */
static bool is_last_safe_copy(const struct file_state *state, const struct cluster_view *cluster,
                              const struct copy *copy)
{
    const struct peak *peak = &state->copies.peak;
    return copy->held.bytes > 0 && copy->held.number == peak->number &&
           peak->holders >= file_state_disks_promised(state, cluster) &&
           copies_holding(&state->copies, peak->number) == 1;
}

static void count_casualty(const struct file_state *state, const struct cluster_view *cluster,
                           uint32_t node, struct casualties *casualties)
{
    const struct copy *copy = file_state_copy(state, node);
    uint64_t number = state->file.version.number;
    if (!copy || !file_state_needs_copies(state))
        return;
    bool holds = copy->held.number >= number;
    bool alone = copy->written > state->copies.peak.number;
    bool promised = is_last_safe_copy(state, cluster, copy);
    if (!promised && (copies_holding(&state->copies, number) > holds || !(holds || alone)))
        return;
    ++*(promised ? &casualties->lost : &casualties->unsafe);
    if (promised || !casualties->example)
        casualties->example = state->file.number;
}

static struct casualties count_casualties(struct repair *repair, uint32_t node)
{
    auto_cluster_view struct cluster_view *cluster = peers_view(repair->node);
    g_autoptr(GArray) inodes = list_charges(repair, node);
    struct casualties casualties = {0};
    struct file_state state;
    for (unsigned i = 0; i < inodes->len; i++)
        if (repair_read(repair, g_array_index(inodes, uint64_t, i), &state))
            count_casualty(&state, cluster, node, &casualties);
    return casualties;
}

static int check_removable(struct repair *repair, const struct member *member,
                           const struct casualties *casualties, struct error *error)
{
    uint64_t count = casualties->lost + (member->state == MEMBER_UP ? casualties->unsafe : 0);
    if (count == 0)
        return 0;
    g_autofree char *path = path_of(repair, casualties->example);
    return error_set(error, EBUSY,
                     "%s has the only copy of %" PRIu64
                     " %s, such as %.200s; %s 'aspenfs drain %s' "
                     "first, or add --force to give them up",
                     member->name, count, count == 1 ? "file" : "files", path,
                     member->state == MEMBER_UP ? "run" : "start it and run", member->name);
}

static int handle_remove(void *context, struct control_call *call, struct error *error)
{
    struct repair *repair = context;
    struct copy_wait waiting = copy_wait_begin(repair, call);
    struct member member;
    int status = copy_wait_catch_up(&waiting, error);
    if (status == 0)
        status = find_member(repair, call, &member, error);
    if (status < 0)
        return status;
    if (member.id == journal_head(repair->node->journal))
        return error_set(error, EBUSY,
                         "%s is the head; run 'aspenfs promote' on another node first",
                         member.name);
    if (member.id == repair->self)
        return error_set(error, EINVAL, "a node cannot remove itself; run this on another node");

    struct casualties casualties = count_casualties(repair, member.id);
    if (!json_is_true(json_object_get(call->request, "force")))
        status = check_removable(repair, &member, &casualties, error);
    struct record record = {.type = RECORD_STATE, .state = {member.id, MEMBER_REMOVED}};
    if (status == 0)
        status = publish(repair, &record, error);
    if (status == 0)
        call->reply = json_pack("{sIsI}", "unsafe", (json_int_t)casualties.unsafe, "lost",
                                (json_int_t)casualties.lost);
    return status;
}

void drain_register(struct repair *repair)
{
    control_server_add(repair->node->control, "drain", handle_drain, repair);
    control_server_add(repair->node->control, "remove", handle_remove, repair);
}
