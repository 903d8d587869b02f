/* The control request `heat` {"inode", "limit"}, which the head answers from its file summaries:
 *
 *     {"round", "age", "idle", "lost", "files": [{"path", "reads", ..., "nodes": {NAME: ...}}]}
 *
 * It is of the last round that had requests. `idle` says that an empty one has closed since, and
 * `lost` that its file summaries are with an earlier head. */
#include <math.h>

#include "common/node/names.h"
#include "replicator/admin/admin.h"
#include "replicator/demand/cache/node_cache.h"
#include "replicator/demand/history/history.h"
#include "replicator/demand/json_rpc.h"
#include "replicator/demand/lookup.h"
#include "replicator/demand/round/round_run.h"
#include "replicator/demand/round/round_timer.h"
#include "replicator/demand/round/summary.h"
#include "replicator/policy/core/explain.h"

#define FILE_LIMIT 10000
#define PATIENCE (30 * SECOND)

struct hot_file {
    uint64_t file, requests;
};

struct search {
    struct view *view;
    uint64_t round, top;
    struct file_summary file_summary;
    GArray *found; /* of struct hot_file */
};

static void read_file_summary(const struct summary *summary, void *context)
{
    struct search *search = context;
    if (summary->round == search->round)
        file_summary_decode(summary->bytes, &search->file_summary);
}

static void read_round(const struct summary *summary, void *round)
{
    *(uint64_t *)round = summary->round;
}

static void consider(const struct summary *summary, void *context)
{
    struct search *search = context;
    struct inode inode;
    if (summary->round != search->round || !lookup_file(search->view, summary->file, &inode) ||
        !lookup_lies_within(search->view, inode.parent, search->top) ||
        !file_summary_decode(summary->bytes, &search->file_summary))
        return;
    const struct round_verdict *verdict = &search->file_summary.verdict;
    struct hot_file hot = {summary->file, (uint64_t)verdict->reads + verdict->writes};
    g_array_append_val(search->found, hot);
}

static int hottest_first(const void *left, const void *right)
{
    const struct hot_file *a = left, *b = right;
    return (a->requests < b->requests) - (a->requests > b->requests);
}

static json_t *describe_nodes(struct view *view, const GArray *demands)
{
    json_t *nodes = json_object();
    for (unsigned i = 0; demands && i < demands->len; i++) {
        const struct round_demand *demand = &g_array_index(demands, struct round_demand, i);
        struct member member;
        if (member_get(view, demand->node, &member))
            json_object_set_new(nodes, member.name,
                                json_pack("{s:I, s:I}", "reads", (json_int_t)demand->reads,
                                          "writes", (json_int_t)demand->writes));
    }
    return nodes;
}

static json_t *describe(struct demand *demand, struct search *search, uint64_t file)
{
    file_summary_clear(&search->file_summary);
    history_visit_summaries(demand->history, file, read_file_summary, search);
    const struct round_verdict *verdict = &search->file_summary.verdict;
    struct access_stats_file lately = node_cache_find(demand->node_cache, file).lately;
    g_autofree char *path = inode_path(search->view, file);
    return json_pack(
        "{s:o, s:I, s:I, s:s, s:i, s:f, s:f, s:s?, s:o, s:I, s:I}", "path",
        name_to_json(path ?: ""), "reads", (json_int_t)verdict->reads, "writes",
        (json_int_t)verdict->writes, "class",
        verdict->write_intensive ? "write-intensive" : "read-intensive", "potential",
        verdict->potential, "scope", verdict->scope, "popularity", verdict->popularity, "outcome",
        search->file_summary.round ? round_outcome_name(verdict->outcome) : NULL, "nodes",
        describe_nodes(search->view, search->file_summary.demand), "recent_reads",
        llround(lately.reads), "recent_writes", llround(lately.writes));
}

static int serve_heat(struct demand *demand, json_t *request, json_t **reply, struct error *error)
{
    auto_view struct view view = view_read(demand->node->database);
    struct inode top;
    if (!inode_get(&view, json_integer_value(json_object_get(request, "inode")), &top))
        return error_set(error, ENOENT, "the head does not know this file yet: run `aspenfs sync`");
    if (!S_ISREG(top.mode) && !S_ISDIR(top.mode))
        return error_set(error, EINVAL, "only regular files and directories have a heat");
    struct round_summary last;
    round_summary_get(&view, &last);
    uint64_t sealed = 0;
    history_visit_summaries(demand->history, ROUND_END_MARK, read_round, &sealed);

    g_autoptr(GArray) found = g_array_new(false, false, sizeof(struct hot_file));
    struct search search = {.view = &view, .round = last.round, .top = top.number, .found = found};
    if (S_ISDIR(top.mode))
        history_visit_summaries(demand->history, 0, consider, &search);
    else
        g_array_append_vals(found, &(struct hot_file){top.number, 0}, 1);
    g_array_sort(found, hottest_first);

    json_int_t limit = json_integer_value(json_object_get(request, "limit"));
    json_t *files = json_array();
    for (unsigned i = 0; i < MIN(found->len, CLAMP(limit, 1, FILE_LIMIT)); i++)
        json_array_append_new(
            files, describe(demand, &search, g_array_index(found, struct hot_file, i).file));
    file_summary_clear(&search.file_summary);
    *reply = json_pack("{s:b, s:b, s:I, s:I, s:b, s:I, s:o}", "lost", sealed < last.round,
                       "directory", S_ISDIR(top.mode), "round", (json_int_t)last.round, "age",
                       (json_int_t)round_summary_age(last.closed_at), "idle",
                       round_timer_last_was_idle(demand->rounds), "active", (json_int_t)found->len,
                       "files", files);
    return 0;
}

static const struct json_rpc_route heat_route = {"/demand/heat", serve_heat, true};

static int handle_heat(void *context, struct control_call *call, struct error *error)
{
    return json_rpc_call_head(context, &heat_route, call->request, &call->reply,
                              deadline_in(PATIENCE), error);
}

void heat_register(struct demand *demand)
{
    json_rpc_serve(demand, &heat_route);
    control_server_add(demand->node->control, "heat", handle_heat, demand);
}
