/* Runs a round: measures every active file, lets each policy plan its own, and then holds the
 * result to the limits on hops, of rules and of nodes. */
#include "replicator/policy/btbest/heat.h"
#include "replicator/policy/policy.h"

#include <glib.h>

struct planner {
    struct heat *heat;
    GHashTable *memories; /* policy -> what its open_rounds returned */
};

struct planner *planner_new(void)
{
    struct planner *planner = g_new(struct planner, 1);
    planner->heat = heat_new();
    planner->memories = g_hash_table_new(NULL, NULL);
    return planner;
}

static void close_memory(void *key, void *memory, void *context G_GNUC_UNUSED)
{
    const struct policy *policy = key;
    if (policy->close_rounds)
        policy->close_rounds(memory);
}

void planner_free(struct planner *planner)
{
    if (!planner)
        return;
    g_hash_table_foreach(planner->memories, close_memory, NULL);
    g_hash_table_unref(planner->memories);
    heat_free(planner->heat);
    g_free(planner);
}

static void run_policy(struct planner *planner, struct round round, const struct policy *policy)
{
    if (!policy->plan)
        return;
    g_autofree uint32_t *members = g_new(uint32_t, round.input->file_count + 1);
    for (uint32_t i = 0; i < round.input->file_count; i++)
        if (round.plan->verdicts[i].policy == policy)
            members[round.member_count++] = i;
    if (policy->open_rounds && !g_hash_table_contains(planner->memories, policy))
        g_hash_table_insert(planner->memories, (void *)policy, policy->open_rounds());
    round.members = members;
    round.memory = g_hash_table_lookup(planner->memories, policy);
    policy->plan(&round);
}

/* At the reader if it has room, else at the nearest node that has. */
static bool bring_within_reach(struct round *round, uint32_t index,
                               const struct topology_node *reader, uint32_t reads)
{
    const struct topology *topology = round->input->topology;
    enum topology_hops most = round_file_max_hops(&round->input->files[index], reader);
    for (unsigned hops = 0; hops <= most; hops++)
        for (uint32_t i = 0; i < topology_count(topology); i++) {
            const struct topology_node *node = topology_at(topology, i);
            struct round_copy copy = {.node = node->id, .reads = reads, .cause = CAUSE_HOPS};
            if (topology_node_hops(reader, node) == hops && round_add_copy(round, index, copy))
                return true;
        }
    return false;
}

static void keep_hop_limit(struct round *round, uint32_t index)
{
    const struct round_file *file = &round->input->files[index];
    bool met = true;
    for (uint32_t i = 0; i < file->demand_count; i++) {
        const struct round_demand *demand = &file->demand[i];
        const struct topology_node *reader = topology_find(round->input->topology, demand->node);
        enum topology_hops most = reader ? round_file_max_hops(file, reader) : HOPS_WORLD;
        if (most < HOPS_WORLD && demand->reads && round_hops_to_copy(round, index, reader) > most)
            met &= bring_within_reach(round, index, reader, demand->reads);
    }
    if (!met)
        round->plan->verdicts[index].outcome = OUTCOME_HOPS_UNMET;
}

/* Whether the copy is within the limit of a reader whom no present holder is near enough to. */
static bool keeps_a_limit(const struct round *round, const struct round_file *file,
                          const struct round_copy *copy)
{
    const struct topology *topology = round->input->topology;
    for (uint32_t i = 0; i < file->demand_count; i++) {
        const struct topology_node *reader = topology_find(topology, file->demand[i].node);
        enum topology_hops most = reader ? round_file_max_hops(file, reader) : HOPS_WORLD;
        if (most < HOPS_WORLD && file->demand[i].reads &&
            topology_hops(topology, reader->id, copy->node) <= most &&
            topology_node_hops(reader, round_nearest_holder(round, file, reader)) > most)
            return true;
    }
    return false;
}

/* A file's copies must be adjacent, so they move to the end before any is added. The policy's own
 * become binding too: a store that declined one would break the limit. */
static void keep_hop_limits(struct round *round)
{
    g_autoptr(GArray) planned = round->plan->copies;
    round->plan->copies = g_array_sized_new(false, false, sizeof(struct round_copy), planned->len);
    for (uint32_t i = 0; i < round->input->file_count; i++) {
        const struct round_file *file = &round->input->files[i];
        struct round_verdict *verdict = &round->plan->verdicts[i];
        uint32_t first = verdict->first_copy;
        verdict->first_copy = round->plan->copies->len;
        for (uint32_t k = 0; k < verdict->copy_count; k++) {
            struct round_copy copy = g_array_index(planned, struct round_copy, first + k);
            if (keeps_a_limit(round, file, &copy))
                copy.cause = CAUSE_HOPS;
            g_array_append_val(round->plan->copies, copy);
        }
        keep_hop_limit(round, i);
    }
}

struct round_plan *planner_run(struct planner *planner, const struct round_input *input)
{
    g_assert(input->slots >= 1 && input->file_count < UINT32_MAX);
    struct round_plan *plan = g_new(struct round_plan, 1);
    *plan = (struct round_plan){
        .verdicts = g_new0(struct round_verdict, input->file_count + 1),
        .verdict_count = input->file_count,
        .copies = g_array_new(false, false, sizeof(struct round_copy)),
    };
    g_autofree uint64_t *planned_bytes = g_new0(uint64_t, topology_count(input->topology) + 1);
    struct round round = {.input = input, .plan = plan, .planned_bytes = planned_bytes};

    bool any_hop_limit = false;
    for (uint32_t i = 0; i < topology_count(input->topology); i++)
        any_hop_limit |= topology_at(input->topology, i)->hops_limited;
    g_autoptr(GPtrArray) policies = g_ptr_array_new();
    g_ptr_array_add(policies, (void *)input->policy);
    for (size_t i = 0; i < input->file_count; i++) {
        const struct round_file *file = &input->files[i];
        const struct policy *policy = file->policy ? file->policy : input->policy;
        plan->verdicts[i] = (struct round_verdict){.file = file->file, .policy = policy};
        any_hop_limit |= file->hops_limited;
        if (!g_ptr_array_find(policies, policy, NULL))
            g_ptr_array_add(policies, (void *)policy);
    }

    heat_measure(planner->heat, &round);
    for (unsigned i = 0; i < policies->len; i++)
        run_policy(planner, round, policies->pdata[i]);
    if (any_hop_limit)
        keep_hop_limits(&round);
    return plan;
}

void round_plan_free(struct round_plan *plan)
{
    if (!plan)
        return;
    g_array_unref(plan->copies);
    g_free(plan->verdicts);
    g_free(plan);
}
