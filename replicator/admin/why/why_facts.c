#include "replicator/admin/why/why_facts.h"

#include "replicator/admin/copy_wait.h"
#include "replicator/demand/cache/node_cache.h"
#include "replicator/demand/history/exchange.h"
#include "replicator/demand/history/history.h"
#include "replicator/demand/json_rpc.h"
#include "replicator/demand/link_costs.h"
#include "replicator/demand/lookup.h"
#include "replicator/peers.h"

#define PATIENCE (2 * SECOND)

static void clear_rule_source(void *source)
{
    g_free(((struct rule_source *)source)->path);
}

static GArray *list_rule_sources(struct view *view, const struct inode *file)
{
    GArray *rule_sources = g_array_new(false, false, sizeof(struct rule_source));
    g_array_set_clear_func(rule_sources, clear_rule_source);
    unsigned taken = 0;
    struct rule rule;
    for (struct inode above = *file; above.parent && inode_get(view, above.parent, &above);) {
        if (!rule_get(view, above.number, &rule))
            continue;
        struct rule_source source = {rule.given & ~taken, inode_path(view, above.number)};
        g_array_append_val(rule_sources, source);
        taken |= rule.given;
    }
    return rule_sources;
}

static void read_file_summary(const struct summary *summary, void *file_summary)
{
    file_summary_decode(summary->bytes, file_summary);
}

static void read_file_summaries(struct why_facts *facts, struct history *history, struct view *view)
{
    uint64_t inode = facts->state.file.number;
    history_visit_summaries(history, inode, read_file_summary, &facts->last);
    struct slice note;
    if (note_get(view, NOTE_PLAN, inode, slice_of_string(""), &note))
        file_summary_decode(note, file_summary_round(note) >= facts->last.round ? &facts->last
                                                                                : &facts->copying);
}

static bool read_mirror(struct why_facts *facts, struct demand *demand, uint64_t inode)
{
    auto_cluster_view struct cluster_view *cluster = peers_view(demand->node);
    auto_view struct view view = view_read(demand->node->database);
    if (!file_state_read(&view, inode, &facts->state))
        return false;
    facts->path = inode_path(&view, inode);
    struct placement placement;
    placement_decide(&facts->state, cluster, &placement);
    facts->shortfall = placement.below ? copy_wait_explain(&facts->state, cluster) : NULL;
    facts->holders = g_array_new(false, false, sizeof(struct copy_holder));
    lookup_describe(&view, &facts->state.file, &facts->file, facts->holders);
    facts->file.holders = (const struct copy_holder *)facts->holders->data;
    facts->rule_sources = list_rule_sources(&view, &facts->state.file);
    facts->policy = facts->file.policy ?: lookup_policy(&view);
    facts->settings = lookup_policy_settings(&view);
    facts->topology = link_costs_topology(&view);
    facts->floor = file_state_floor_rule(&facts->state, cluster, facts->pins);
    read_file_summaries(facts, demand->history, &view);
    return true;
}

static int testify(struct demand *demand, json_t *request, json_t **reply,
                   struct error *error G_GNUC_UNUSED)
{
    exchange_await_mount(demand->exchange, deadline_in(PATIENCE / 2));
    struct node_cache_entry entry =
        node_cache_find(demand->node_cache, json_integer_value(json_object_get(request, "inode")));
    *reply = json_pack(
        "{s:i, s:I, s:I, s:b}", "cause", entry.cause, "requests", (json_int_t)entry.requests,
        "idle", (json_int_t)round_summary_age(entry.last_request), "evicted", entry.leftover);
    return 0;
}

static const struct json_rpc_route node_answer_route = {"/demand/testify", testify, false};

static struct node_answer node_answer_in(const json_t *reply)
{
    json_int_t cause = json_integer_value(json_object_get(reply, "cause"));
    return (struct node_answer){
        .cause = cause > 0 && cause < CAUSE_COUNT ? cause : CAUSE_UNKNOWN,
        .requests = json_integer_value(json_object_get(reply, "requests")),
        .idle = CLAMP(json_integer_value(json_object_get(reply, "idle")), 0, INT32_MAX),
        .evicted = json_is_true(json_object_get(reply, "evicted")),
    };
}

/* Only a node knows why it took its copy, and how it has used it. */
static void hear_nodes(struct why_facts *facts, struct demand *demand)
{
    struct json_rpc_answer answers[MEMBER_LIMIT];
    size_t count = 0;
    for (uint32_t i = 0; i < topology_count(facts->topology); i++)
        if (topology_at(facts->topology, i)->up)
            answers[count++].member = topology_at(facts->topology, i)->id;
    json_auto_t *request = json_pack("{s:I}", "inode", (json_int_t)facts->state.file.number);
    json_rpc_call_each(demand, &node_answer_route, request, answers, count, deadline_in(PATIENCE));
    for (size_t i = 0; i < count; i++) {
        facts->answers[topology_find(facts->topology, answers[i].member)->index] =
            node_answer_in(answers[i].reply);
        json_decref(answers[i].reply);
    }
}

struct why_facts *why_facts_gather(struct demand *demand, uint64_t inode)
{
    g_autofree struct why_facts *facts = g_new0(struct why_facts, 1);
    if (!read_mirror(facts, demand, inode))
        return NULL;
    hear_nodes(facts, demand);
    return g_steal_pointer(&facts);
}

void why_facts_free(struct why_facts *facts)
{
    g_free(facts->path);
    g_free(facts->shortfall);
    g_array_unref(facts->holders);
    g_array_unref(facts->rule_sources);
    file_summary_clear(&facts->last);
    file_summary_clear(&facts->copying);
    policy_settings_free(facts->settings);
    topology_free(facts->topology);
    g_free(facts);
}

void why_facts_register(struct demand *demand)
{
    json_rpc_serve(demand, &node_answer_route);
}
