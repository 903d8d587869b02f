/* Replication with a Dynamic Threshold (Dayyani and Khayyambashi).
 *
 * Selection: read from the nearest tier, and there from the holder with the most free space.
 * Decision: when a reader lacked a file, list all nodes of its region that have read the file, the
 *     busiest first. The threshold says how many of them should hold it. Those that do already use
 *     up their place, and one that has no free space goes without if its site has a copy.
 * Replacement: give up first what the site has elsewhere, then what the region has, then the rest;
 *     within each tier, the least frequently used.
 *
 * The paper's site is our node, and its LAN our site. */
#include "replicator/policy/rdt.h"

#include "replicator/policy/core/explain.h"
#include "replicator/policy/core/read_history.h"

#include <math.h>

static const struct policy_setting size_unit_setting = {
    .name = "rdt.size_unit",
    .help = "bytes that count as a size of 1 in the threshold; 0 for a round's mean size",
    .least = 0,
    .most = 1e18,
};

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

struct asker {
    const struct topology_node *node;
    uint32_t reads;  /* in all rounds that are remembered */
    uint32_t recent; /* in this one */
    bool holds;
};

/* Among equals a holder comes first, so that a tie makes no copy. */
static int by_region_then_falling_reads(const void *a, const void *b)
{
    const struct asker *x = a, *y = b;
    if (x->node->region != y->node->region)
        return x->node->region < y->node->region ? -1 : 1;
    if (x->reads != y->reads)
        return x->reads < y->reads ? 1 : -1;
    if (x->holds != y->holds)
        return y->holds - x->holds;
    return (x->node->id > y->node->id) - (x->node->id < y->node->id);
}

static void list_askers(const struct round *round, const struct round_file *file,
                        const struct file_readers *readers, GArray *askers)
{
    g_array_set_size(askers, 0);
    for (uint32_t i = 0; i < readers->count; i++) {
        uint32_t id = readers->each[i].node;
        struct asker asker = {topology_find(round->input->topology, id), readers->each[i].reads,
                              round_file_reads_at(file, id), round_file_held_by(file, id)};
        if (asker.node && asker.node->up)
            g_array_append_val(askers, asker);
    }
    g_array_sort(askers, by_region_then_falling_reads);
}

static void offer_copy(struct round *round, uint32_t index, const struct asker *asker)
{
    struct round_verdict *verdict = &round->plan->verdicts[index];
    bool full = topology_node_free(asker->node) < round->input->files[index].size;
    struct round_copy copy = {
        .node = asker->node->id, .reads = asker->recent, .score = asker->reads};
    if (verdict->outcome == OUTCOME_OUTRANKED)
        verdict->outcome = OUTCOME_NO_ROOM;
    if (!full || round_hops_to_copy(round, index, asker->node) > HOPS_SITE)
        round_add_copy(round, index, copy);
}

static void plan_region(struct round *round, uint32_t index, const struct asker *askers,
                        unsigned count)
{
    struct round_verdict *verdict = &round->plan->verdicts[index];
    double reads = 0;
    bool missed = false;
    for (unsigned i = 0; i < count; i++) {
        reads += askers[i].reads;
        missed |= askers[i].recent && !askers[i].holds;
    }
    if (!missed)
        return;
    unsigned threshold =
        rdt_threshold(reads, count, round->input->files[index].holder_count, verdict->measure);
    verdict->threshold = fmax(verdict->threshold, threshold);
    for (unsigned i = 0; i < threshold; i++)
        if (!askers[i].holds)
            offer_copy(round, index, &askers[i]);
}

static void plan_file(struct round *round, uint32_t index, double size_unit, GArray *scratch)
{
    const struct round_file *file = &round->input->files[index];
    struct round_verdict *verdict = &round->plan->verdicts[index];
    const struct file_readers *readers = read_history_add(round->memory, file, true);
    verdict->measure = (double)MAX(file->size, 1) / size_unit;
    verdict->outcome = round_outcome_unless_served(file, OUTCOME_OUTRANKED);
    if (verdict->outcome == OUTCOME_SERVED)
        return;

    list_askers(round, file, readers, scratch);
    const struct asker *askers = (struct asker *)scratch->data;
    for (unsigned first = 0, end = 0; first < scratch->len; first = end) {
        while (end < scratch->len && askers[end].node->region == askers[first].node->region)
            end++;
        plan_region(round, index, askers + first, end - first);
    }
}

static void plan(struct round *round)
{
    g_autoptr(GArray) scratch = g_array_new(false, false, sizeof(struct asker));
    double size_unit = policy_settings_get(round->input->settings, &size_unit_setting);
    size_unit = size_unit >= 1 ? size_unit : rdt_mean_size(round);
    read_history_age(round->memory);
    for (size_t i = 0; i < round->member_count; i++)
        plan_file(round, round->members[i], size_unit, scratch);
}

static void explain(GString *out, const struct explain_input *input)
{
    if (input->verdict->threshold > 0)
        g_string_append_printf(out,
                               "Its threshold was %.0f: a region's reads times its readers, over "
                               "copies times size (%.2g units).\n"
                               "That many of the region's busiest readers should hold it.\n",
                               input->verdict->threshold, input->verdict->measure);
}

static void explain_what_it_takes(GString *out, const struct explain_input *input,
                                  const struct topology_node *node G_GNUC_UNUSED)
{
    double threshold = input->verdict ? fmax(input->verdict->threshold, 1) : 1;
    if (threshold > 1)
        g_string_append_printf(out, "A node there must be among its %.0f busiest readers",
                               threshold);
    else
        g_string_append(out, "A node there must be its busiest reader");
    g_string_append(out, " in that region.\n");
}

const struct policy policy_rdt = {
    .name = "rdt",
    .summary = "each round, copy to a region's busiest readers, up to a dynamic threshold",
    .settings = (const struct policy_setting *const[]){&size_unit_setting, NULL},
    .rank = tier_then_frequency,
    .ranks_by_neighbours = true,
    .source_rank = most_free_space,
    .open_rounds = read_history_open,
    .close_rounds = read_history_close,
    .plan = plan,
    .explain = explain,
    .explain_absence = explain_what_it_takes,
};
