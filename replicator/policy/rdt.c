/* Replication with a Dynamic Threshold (Dayyani and Khayyambashi).
 *
 * Selection: read from the nearest tier, and there from the holder with the most free space.
 * Decision: the threshold says how many of a file's busiest readers get a copy. A reader that has
 *     no free space goes without if its site has one.
 * Replacement: give up first what the site has elsewhere, then what the region has, then the rest;
 *     within each tier, the least frequently used.
 *
 * The paper's site is our node, and its LAN our site. */
#include "replicator/policy/rdt.h"

#include "replicator/policy/core/explain.h"

#include <math.h>

unsigned rdt_threshold(double reads, unsigned askers, unsigned copies, double relative_size)
{
    double threshold = ceil(reads * askers / (MAX(copies, 1) * relative_size) - 1e-9);
    return (unsigned)fmax(fmin(threshold, askers), 1);
}

unsigned rdt_file_threshold(const struct round_file *file, double mean_size)
{
    double reads = 0;
    unsigned askers = 0;
    for (uint32_t i = 0; i < file->demand_count; i++) {
        reads += file->demand[i].reads;
        askers += file->demand[i].reads > 0;
    }
    double relative_size = (double)MAX(file->size, 1) / mean_size;
    return askers ? rdt_threshold(reads, askers, file->holder_count, relative_size) : 0;
}

double rdt_mean_size(const struct round *round)
{
    double bytes = 0;
    for (size_t i = 0; i < round->member_count; i++)
        bytes += (double)MAX(round->input->files[round->members[i]].size, 1);
    return round->member_count ? bytes / (double)round->member_count : 1;
}

static double most_free_space(const struct topology_node *holder)
{
    return -(double)topology_node_free(holder);
}

static double tier_then_frequency(struct cache *cache, const struct cache_entry *entry)
{
    const struct cache_surroundings *around = &cache_setup(cache)->surroundings;
    enum topology_hops tier =
        around->nearest_other ? around->nearest_other(around->context, entry->file) : HOPS_WORLD;
    return tier * 0x1p32 + entry->requests;
}

/* Leaves in `askers` the readers that lack the file, the busiest first. */
static void list_askers(const struct round_file *file, GArray *askers)
{
    g_array_set_size(askers, file->demand_count);
    struct round_demand *sorted = (struct round_demand *)askers->data;
    unsigned count = 0;
    for (uint32_t i = 0; i < file->demand_count; i++) {
        struct round_demand demand = file->demand[i];
        if (!demand.reads || round_file_held_by(file, demand.node))
            continue;
        unsigned at = count++;
        for (; at > 0 && sorted[at - 1].reads < demand.reads; at--)
            sorted[at] = sorted[at - 1];
        sorted[at] = demand;
    }
    g_array_set_size(askers, count);
}

static void plan_file(struct round *round, uint32_t index, double mean_size, GArray *askers)
{
    const struct round_file *file = &round->input->files[index];
    struct round_verdict *verdict = &round->plan->verdicts[index];
    unsigned threshold = rdt_file_threshold(file, mean_size);
    verdict->measure = (double)MAX(file->size, 1) / mean_size;
    verdict->threshold = threshold;
    verdict->outcome = round_outcome_unless_served(file, OUTCOME_NO_ROOM);

    list_askers(file, askers);
    for (unsigned i = 0; i < MIN(askers->len, threshold); i++) {
        struct round_demand asker = g_array_index(askers, struct round_demand, i);
        const struct topology_node *node = topology_find(round->input->topology, asker.node);
        if (!node || (topology_node_free(node) < file->size &&
                      round_hops_to_copy(round, index, node) <= HOPS_SITE))
            continue;
        round_add_copy(round, index,
                       (struct round_copy){
                           .node = node->id,
                           .reads = asker.reads,
                           .cause = CAUSE_PLAN,
                           .score = asker.reads,
                       });
    }
}

static void plan(struct round *round)
{
    g_autoptr(GArray) askers = g_array_new(false, false, sizeof(struct round_demand));
    double mean_size = rdt_mean_size(round);
    for (size_t i = 0; i < round->member_count; i++)
        plan_file(round, round->members[i], mean_size, askers);
}

static void explain(GString *out, const struct explain_input *input)
{
    g_string_append_printf(out,
                           "Its threshold was %.0f: reads times readers, over copies times size "
                           "(%.2g of the mean).\n"
                           "That many of its busiest readers may get a copy in one round.\n",
                           input->verdict->threshold, input->verdict->measure);
}

static void explain_what_it_takes(GString *out, const struct explain_input *input,
                                  const struct topology_node *node G_GNUC_UNUSED)
{
    double threshold = input->verdict ? fmax(input->verdict->threshold, 1) : 1;
    if (threshold > 1)
        g_string_append_printf(out, "A node there must be among the %.0f busiest readers",
                               threshold);
    else
        g_string_append(out, "A node there must be the busiest of the readers");
    g_string_append(out, " that lack it in a round.\n");
}

const struct policy policy_rdt = {
    .name = "rdt",
    .summary = "each round, copy to as many of the busiest readers as a dynamic threshold allows",
    .rank = tier_then_frequency,
    .source_rank = most_free_space,
    .plan = plan,
    .explain = explain,
    .explain_absence = explain_what_it_takes,
};
