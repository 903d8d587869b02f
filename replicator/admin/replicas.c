/*   replicas {"inode", "recursive"?, "fresh"?}
 *
 * says where a file's copies are; or, for a tree, how much of it each node holds. If `fresh`,
 * the mirror first catches up with the head. */
#include "common/id_table.h"
#include "common/node/names.h"
#include "metadata/replication/journal.h"
#include "replicator/admin/admin.h"
#include "replicator/peers.h"
#include "replicator/repair/decide/placement.h"

/* A head that is slower than this is not waited for: the mirror answers as it stands. */
#define HEAD_TIME (3 * SECOND)

static const char *describe_state(const struct file_state *state, const struct copy *copy,
                                  const struct member *member)
{
    if (member->state != MEMBER_UP)
        return "unreachable";
    if (copy->held.number >= state->file.version.number)
        return "current";
    return copy->held.number ? "stale" : "partial";
}

static json_t *describe_copy(const struct file_state *state, const struct copy *copy,
                             const struct member *member)
{
    return json_pack("{sososssssI}", "node", name_to_json(member->name), "location",
                     name_to_json(member->location), "kind",
                     copy->role == ROLE_PRIMARY ? "primary" : "ordinary", "state",
                     describe_state(state, copy, member), "version", (json_int_t)copy->held.number);
}

/* A file with no data is whole in every mirror, and for good. */
static json_t *describe_file(const struct file_state *state, const struct cluster_view *cluster)
{
    const struct version *version = &state->file.version;
    struct placement placement;
    placement_decide(state, cluster, &placement);
    json_t *replicas = json_array();
    for (unsigned i = 0; i < cluster->count; i++) {
        const struct member *member = &cluster->entries[i].member;
        struct copy implied = {member->id, ROLE_PRIMARY, *version, 0};
        const struct copy *copy =
            file_state_needs_copies(state) ? file_state_copy(state, member->id) : &implied;
        if (copy)
            json_array_append_new(replicas, describe_copy(state, copy, member));
    }
    return json_pack("{sIsIsIsbso}", "size", (json_int_t)version->size, "version",
                     (json_int_t)version->number, "floor", (json_int_t)placement.floor,
                     "below_floor", placement.below, "replicas", replicas);
}

struct share {
    uint64_t primaries, ordinary, behind, bytes;
};

struct survey {
    const struct cluster_view *cluster;
    struct view *view;
    GArray *directories;
    GHashTable *linked; /* files with several names, once they are counted */
    uint64_t files, size, below;
    unsigned floor; /* the highest */
    struct share shares[MEMBER_LIMIT];
    char last[NAME_MAX + 1];
    unsigned budget; /* of entries, for this view */
};

static void count_file(struct survey *survey, const struct file_state *state)
{
    const struct inode *file = &state->file;
    if (file->links > 1 &&
        !g_hash_table_add(survey->linked, g_memdup2(&file->number, sizeof file->number)))
        return;
    struct placement placement;
    placement_decide(state, survey->cluster, &placement);
    survey->files++;
    survey->size += file->version.size;
    survey->below += placement.below;
    survey->floor = MAX(survey->floor, placement.floor);
    for (unsigned i = 0; i < survey->cluster->count && file_state_needs_copies(state); i++) {
        const struct copy *copy = file_state_copy(state, survey->cluster->entries[i].member.id);
        struct share *share = &survey->shares[i];
        if (!copy)
            continue;
        ++*(copy->role == ROLE_PRIMARY ? &share->primaries : &share->ordinary);
        share->behind += copy->role == ROLE_PRIMARY && copy->held.number < file->version.number;
        share->bytes += copy->held.bytes;
    }
}

static bool count_entry(const struct entry *entry, void *context)
{
    struct survey *survey = context;
    struct file_state state;
    if (S_ISDIR(entry->type))
        g_array_append_val(survey->directories, entry->inode);
    else if (file_state_read(survey->view, entry->inode, &state))
        count_file(survey, &state);
    memcpy(survey->last, entry->name.data, entry->name.length);
    survey->last[entry->name.length] = '\0';
    return --survey->budget > 0;
}

static void count_directory(struct node *node, struct survey *survey, uint64_t directory)
{
    survey->last[0] = '\0';
    do {
        auto_view struct view view = view_read(node->database);
        g_autofree char *after = g_strdup(survey->last);
        survey->view = &view;
        survey->budget = 4096;
        directory_scan(&view, directory, slice_of_string(after), count_entry, survey);
        survey->view = NULL;
    } while (survey->budget == 0);
}

static json_t *describe_share(const struct share *share, const struct member *member)
{
    const char *state = member->state != MEMBER_UP ? "unreachable"
                        : share->behind            ? "partial"
                                                   : "current";
    return json_pack("{sososssssIsIsI}", "node", name_to_json(member->name), "location",
                     name_to_json(member->location), "kind",
                     share->primaries ? "primary" : "ordinary", "state", state, "primaries",
                     (json_int_t)share->primaries, "ordinary", (json_int_t)share->ordinary, "bytes",
                     (json_int_t)share->bytes);
}

static json_t *describe_tree(struct node *node, const struct cluster_view *cluster, uint64_t top,
                             struct control_call *call)
{
    g_autoptr(GArray) directories = g_array_new(false, false, sizeof(uint64_t));
    g_autoptr(GHashTable) linked = id_table_new(g_free);
    struct survey survey = {.cluster = cluster, .directories = directories, .linked = linked};
    g_array_append_val(directories, top);
    for (unsigned i = 0; i < directories->len && !control_call_abandoned(call); i++)
        count_directory(node, &survey, g_array_index(directories, uint64_t, i));

    json_t *replicas = json_array();
    for (unsigned i = 0; i < cluster->count; i++)
        if (survey.shares[i].primaries || survey.shares[i].ordinary)
            json_array_append_new(replicas,
                                  describe_share(&survey.shares[i], &cluster->entries[i].member));
    return json_pack("{sIsIsIsIsIso}", "files", (json_int_t)survey.files, "size",
                     (json_int_t)survey.size, "version", (json_int_t)0, "floor",
                     (json_int_t)survey.floor, "below_floor", (json_int_t)survey.below, "replicas",
                     replicas);
}

static bool read_file(struct node *node, uint64_t inode, struct file_state *state)
{
    auto_view struct view view = view_read(node->database);
    return file_state_read(&view, inode, state);
}

static bool is_directory(struct node *node, uint64_t number)
{
    auto_view struct view view = view_read(node->database);
    struct inode inode;
    return inode_get(&view, number, &inode) && S_ISDIR(inode.mode);
}

static int handle_replicas(void *context, struct control_call *call, struct error *error)
{
    struct node *node = context;
    json_int_t inode;
    int recursive = false, fresh = false;
    int status = control_call_unpack(call, error, "{sIs?bs?b}", "inode", &inode, "recursive",
                                     &recursive, "fresh", &fresh);
    if (status < 0)
        return status;
    if (fresh && journal_is_connected(node->journal))
        journal_flush(node->journal, deadline_in(HEAD_TIME), NULL);

    auto_cluster_view struct cluster_view *cluster = peers_view(node);
    struct file_state state;
    if (read_file(node, inode, &state))
        call->reply = describe_file(&state, cluster);
    else if (!is_directory(node, inode))
        return error_set(error, EINVAL, "only regular files have replicas");
    else if (recursive)
        call->reply = describe_tree(node, cluster, inode, call);
    else
        return error_set(error, EISDIR, "it is a directory; add -r to sum up its files");
    return 0;
}

void replicas_register(struct node *node)
{
    control_server_add(node->control, "replicas", handle_replicas, node);
}
