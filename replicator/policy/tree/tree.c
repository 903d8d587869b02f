/* Replica placement in a tree under QoS and bandwidth limits (Chamkoori and others).
 *
 * Each round, for each active file: the set of copies for which reads, fetches, writes and storage
 * cost the least, such that no reader is more hops from a copy than it or the file's rule
 * allows, and no link carries more than its limit. program.h has the model, and placer.h maps a
 * cluster onto it. A read alone leaves no copy. Eviction is by LRU. */
#include "replicator/policy/core/explain.h"
#include "replicator/policy/tree/placer.h"

#include <limits.h>
#include <math.h>

struct candidate {
    double remote_reads;
    uint32_t index;
};

static int by_falling_reads(const void *a, const void *b)
{
    const struct candidate *x = a, *y = b;
    return (x->remote_reads < y->remote_reads) - (x->remote_reads > y->remote_reads);
}

/* For each byte stored, a copy of the most read file takes the most load off a link. */
static void plan(struct round *round)
{
    g_autoptr(GArray) order = g_array_new(false, false, sizeof(struct candidate));
    for (size_t i = 0; i < round->member_count; i++) {
        struct candidate candidate = {.index = round->members[i]};
        const struct round_file *file = &round->input->files[candidate.index];
        for (uint32_t k = 0; k < file->demand_count; k++)
            if (!round_file_held_by(file, file->demand[k].node))
                candidate.remote_reads += file->demand[k].reads;
        g_array_append_val(order, candidate);
    }
    g_array_sort(order, by_falling_reads);

    struct tree_placer *placer = tree_placer_new(round);
    for (unsigned i = 0; i < order->len; i++)
        tree_place(placer, g_array_index(order, struct candidate, i).index, UINT_MAX);
    tree_placer_free(placer);
}

static void explain(GString *out, const struct explain_input *input)
{
    g_autofree char *method = policy_settings_format(input->settings, &tree_method_setting);
    g_string_append_printf(out, "A read costs 1 for each hop and a copy %g a round (method: %s).\n",
                           policy_settings_get(input->settings, &tree_storage_setting), method);
}

static void explain_what_it_takes(GString *out, const struct explain_input *input,
                                  const struct topology_node *node)
{
    double reach = INFINITY;
    for (uint32_t i = 0; i < input->file->holder_count; i++) {
        const struct topology_node *holder =
            topology_find(input->topology, input->file->holders[i].node);
        if (holder && holder->up)
            reach = fmin(reach, topology_cost(input->topology, node, holder));
    }
    if (!isfinite(reach) || reach <= 0)
        return;
    double writes = input->verdict ? input->verdict->writes : 0;
    double storage = node->storage_cost > 0
                         ? node->storage_cost
                         : policy_settings_get(input->settings, &tree_storage_setting);
    double upkeep =
        storage + policy_settings_get(input->settings, &tree_write_setting) * writes * reach;
    g_string_append_printf(out,
                           "A read from there costs %.3g and a copy %.3g, so %.0f reads in a round "
                           "would earn one.\n",
                           reach, reach + upkeep, floor(1 + upkeep / reach) + 1);
}

const struct policy policy_tree = {
    .name = "tree",
    .summary = "each round, the cheapest placement within limits on hops and bandwidth",
    .settings = (const struct policy_setting *const[]){&tree_method_setting, &tree_storage_setting,
                                                       &tree_write_setting, &tree_bandwidth_setting,
                                                       &tree_work_setting, NULL},
    .plan = plan,
    .explain = explain,
    .explain_absence = explain_what_it_takes,
};
