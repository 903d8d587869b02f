/*   conflicts {"after"?}      lists those past that id, a page at a time; none at the end
 *   dismiss {"ids": [N]}      takes them off the list. No file changes. */
#include <inttypes.h>
#include <stdlib.h>

#include "common/node/names.h"
#include "metadata/replication/journal.h"
#include "replicator/admin/admin.h"
#include "replicator/repair/decide/file_state.h"

#define PAGE 1000

static const char *const kind_names[] = {
    [CONFLICT_NAME] = "name",       [CONFLICT_CONTENT] = "content",
    [CONFLICT_DROPPED] = "dropped", [CONFLICT_REVERTED] = "reverted",
    [CONFLICT_RESCUED] = "rescued",
};

static json_t *path_to_json(struct view *view, uint64_t number)
{
    struct inode inode;
    g_autofree char *path =
        inode_get(view, number, &inode) && inode.links > 0 ? inode_path(view, number) : NULL;
    return path ? name_to_json(path) : json_null();
}

static json_t *describe(struct view *view, const struct conflict *conflict)
{
    struct member member = {0};
    member_get(view, conflict->node, &member);
    const char *kind =
        conflict->kind < G_N_ELEMENTS(kind_names) ? kind_names[conflict->kind] : NULL;
    return json_pack("{sIsssososososIsbsb}", "id", (json_int_t)conflict->position, "kind",
                     kind ?: "unknown", "path", path_to_json(view, conflict->inode), "original",
                     path_to_json(view, conflict->original), "name", name_to_json(conflict->name),
                     "node", name_to_json(member.name), "time", (json_int_t)conflict->time,
                     "patched", conflict->patched, "abandoned", conflict->abandoned);
}

static int handle_conflicts(void *context, struct control_call *call, struct error *error)
{
    struct node *node = context;
    json_int_t after = 0;
    int status = control_call_unpack(call, error, "{s?I}", "after", &after);
    if (status < 0)
        return status;
    if (after == 0 && journal_is_connected(node->journal))
        journal_flush(node->journal, deadline_in(3 * SECOND), NULL);

    auto_view struct view view = view_read(node->database);
    g_autoptr(GArray) conflicts = conflict_list(&view);
    call->reply = json_array();
    for (unsigned i = 0; i < conflicts->len && json_array_size(call->reply) < PAGE; i++) {
        const struct conflict *conflict = &g_array_index(conflicts, struct conflict, i);
        if (conflict->position > (uint64_t)after)
            json_array_append_new(call->reply, describe(&view, conflict));
    }
    return 0;
}

static int by_position(const void *position, const void *conflict)
{
    uint64_t a = *(const uint64_t *)position, b = ((const struct conflict *)conflict)->position;
    return (a > b) - (a < b);
}

/* The entry is all that keeps a conflict copy's blocks from being dropped, until somebody holds
 * it. */
static int check_dismissible(struct view *view, const GArray *conflicts, uint64_t position,
                             struct error *error)
{
    const struct conflict *conflict =
        conflicts->len
            ? bsearch(&position, conflicts->data, conflicts->len, sizeof *conflict, by_position)
            : NULL;
    if (!conflict)
        return error_set(error, ENOENT,
                         "there is no conflict %" PRIu64 "; 'aspenfs conflicts' lists them",
                         position);
    struct file_state state;
    if (conflict->kind == CONFLICT_CONTENT && file_state_read(view, conflict->inode, &state) &&
        state.file.links > 0 && file_state_needs_copies(&state) && !state.copies.peak.number)
        return error_set(error, EBUSY,
                         "the file of conflict %" PRIu64 " is not whole on any node yet; wait, or "
                         "save what can be read of it and delete it",
                         position);
    return 0;
}

static int handle_dismiss(void *context, struct control_call *call, struct error *error)
{
    struct node *node = context;
    const json_t *ids = json_object_get(call->request, "ids");
    size_t count = json_array_size(ids);
    if (count == 0 || count > PAGE)
        return error_set(error, EINVAL, "give from 1 to %d ids", PAGE);

    g_autofree struct record *records = g_new0(struct record, count);
    struct view view = view_read(node->database);
    g_autoptr(GArray) conflicts = conflict_list(&view);
    int status = 0;
    for (size_t i = 0; i < count && status == 0; i++) {
        records[i].type = RECORD_DISMISS;
        records[i].dismiss.position = json_integer_value(json_array_get(ids, i));
        status = check_dismissible(&view, conflicts, records[i].dismiss.position, error);
    }
    view_end(&view);
    if (status < 0)
        return status;
    return journal_submit_many(node->journal, records, count, JOURNAL_PUBLISHED,
                               deadline_in(node_settings(node).io_timeout), NULL, error);
}

void conflicts_register(struct node *node)
{
    control_server_add(node->control, "conflicts", handle_conflicts, node);
    control_server_add(node->control, "dismiss", handle_dismiss, node);
}
