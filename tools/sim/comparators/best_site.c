/* The comparators that give one copy to whoever asks most. A read alone leaves none. */
#include "tools/sim/comparators/comparators.h"

static void copy_to_regions(struct round *round, uint32_t index, struct round_demand *best)
{
    const struct topology *topology = round->input->topology;
    const struct round_file *file = &round->input->files[index];
    uint32_t regions = topology_site_count(topology); /* or fewer */
    memset(best, 0, regions * sizeof *best);
    for (uint32_t i = 0; i < file->demand_count; i++) {
        const struct topology_node *node = topology_find(topology, file->demand[i].node);
        if (file->demand[i].reads > best[node->region].reads && round_can_copy(round, file, node))
            best[node->region] = file->demand[i];
    }
    for (uint32_t i = 0; i < file->holder_count; i++)
        best[topology_find(topology, file->holders[i].node)->region].reads = 0;
    for (uint32_t region = 0; region < regions; region++)
        if (best[region].reads)
            round_add_copy(round, index,
                           (struct round_copy){.node = best[region].node, .cause = CAUSE_PLAN});
}

static void plan_dhr(struct round *round)
{
    g_autofree struct round_demand *best =
        g_new(struct round_demand, topology_site_count(round->input->topology));
    for (size_t i = 0; i < round->member_count; i++)
        copy_to_regions(round, round->members[i], best);
}

/* Dynamic Hierarchical Replication, as the RDT paper describes it. */
const struct policy comparator_dhr = {
    .name = "dhr",
    .summary = "each round, a region with no copy gets one at its busiest reader",
    .rank = lfu_rank,
    .plan = plan_dhr,
};

static void *open_tallies(void)
{
    return policy_availability.open_rounds();
}

static void close_tallies(void *memory)
{
    policy_availability.close_rounds(memory);
}

static void plan_best_client(struct round *round)
{
    policy_availability.plan(round);
}

/* The availability paper's "classical dynamic replication". It has that paper's threshold and
 * choice of client, but takes every copy that it is offered. */
const struct policy comparator_best_client = {
    .name = "best-client",
    .summary = "copy to a file's best client once its remote reads pass a threshold, always",
    .rank = lfu_rank,
    .open_rounds = open_tallies,
    .close_rounds = close_tallies,
    .plan = plan_best_client,
};
