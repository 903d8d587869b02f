/* The control request `heat` {"inode", "limit"}, which the head answers from its accounts:
 *
 *     {"round", "age", "idle", "lost", "files": [{"path", "reads", ..., "nodes": {NAME: ...}}]}
 *
 * It is of the last round that had requests. `idle` says that an empty one has closed since, and
 * `lost` that its accounts are with an earlier head. */
#include <math.h>

#include "common/node/names.h"
#include "metadata/history.h"
#include "replicator/demand/ledger.h"
#include "replicator/demand/minutes.h"
#include "replicator/demand/mirror.h"
#include "replicator/demand/reckoning.h"
#include "replicator/demand/remote.h"
#include "replicator/demand/rounds.h"
#include "replicator/policy/explain.h"

#define FILE_LIMIT 10000
#define PATIENCE (30 * SECOND)

struct hot_file {
    uint64_t file, requests;
};

struct search {
    struct view *view;
    uint64_t round, top;
    struct account account;
    GArray *found; /* of struct hot_file */
};

static void read_account(const struct summary *summary, void *context)
{
    struct search *search = context;
    if (summary->round == search->round)
        account_decode(summary->bytes, &search->account);
}

static void read_round(const struct summary *summary, void *round)
{
    *(uint64_t *)round = summary->round;
}

static void consider(const struct summary *summary, void *context)
{
    struct search *search = context;
    struct inode inode;
    if (summary->round != search->round || !mirror_file(search->view, summary->file, &inode) ||
        !mirror_lies_within(search->view, inode.parent, search->top) ||
        !account_decode(summary->bytes, &search->account))
        return;
    const struct round_verdict *verdict = &search->account.verdict;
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
    for (guint i = 0; demands && i < demands->len; i++) {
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
    account_clear(&search->account);
    history_visit_summaries(demand->history, file, read_account, search);
    const struct round_verdict *verdict = &search->account.verdict;
    struct knowledge_file lately = ledger_find(demand->ledger, file).lately;
    g_autofree char *path = inode_path(search->view, file);
    return json_pack("{s:o, s:I, s:I, s:s, s:i, s:f, s:f, s:s?, s:o, s:I, s:I}", "path",
                     name_to_json(path ?: ""), "reads", (json_int_t)verdict->reads, "writes",
                     (json_int_t)verdict->writes, "class",
                     verdict->write_intensive ? "write-intensive" : "read-intensive", "potential",
                     verdict->potential, "scope", verdict->scope, "popularity", verdict->popularity,
                     "outcome", search->account.round ? round_outcome_name(verdict->outcome) : NULL,
                     "nodes", describe_nodes(search->view, search->account.demand), "recent_reads",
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
    struct minutes last;
    minutes_get(&view, &last);
    uint64_t sealed = 0;
    history_visit_summaries(demand->history, RECKONING_SEAL, read_round, &sealed);

    g_autoptr(GArray) found = g_array_new(false, false, sizeof(struct hot_file));
    struct search search = {.view = &view, .round = last.round, .top = top.number, .found = found};
    if (S_ISDIR(top.mode))
        history_visit_summaries(demand->history, 0, consider, &search);
    else
        g_array_append_vals(found, &(struct hot_file){top.number, 0}, 1);
    g_array_sort(found, hottest_first);

    json_int_t limit = json_integer_value(json_object_get(request, "limit"));
    json_t *files = json_array();
    for (guint i = 0; i < MIN(found->len, CLAMP(limit, 1, FILE_LIMIT)); i++)
        json_array_append_new(
            files, describe(demand, &search, g_array_index(found, struct hot_file, i).file));
    account_clear(&search.account);
    *reply = json_pack("{s:b, s:b, s:I, s:I, s:b, s:I, s:o}", "lost", sealed < last.round,
                       "directory", S_ISDIR(top.mode), "round", (json_int_t)last.round, "age",
                       (json_int_t)minutes_age(last.closed_at), "idle",
                       rounds_last_was_idle(demand->rounds), "active", (json_int_t)found->len,
                       "files", files);
    return 0;
}

static const struct remote_route heat_route = {"/demand/heat", serve_heat, true};

static int handle_heat(void *context, struct control_call *call, struct error *error)
{
    return remote_call_head(context, &heat_route, call->request, &call->reply,
                            deadline_in(PATIENCE), error);
}

void heat_register(struct demand *demand)
{
    remote_serve(demand, &heat_route);
    control_server_add(demand->node->control, "heat", handle_heat, demand);
}
