/* Binary-tree based estimation of file requests (Souravlas and Sifaleras).
 *
 * At the end of each round:
 *   1. potential: is a file's demand rising? (estimate.c)
 *   2. scope: do its requests come from far away?
 *   3. popularity: requests * scope * 2^potential / share of writes. Each holder chooses the top
 *      share of its files; or, with two lists, the top by requests and by potential. (ranking.c)
 *   4. suitability: in each site, the node with the most requests for its distance gets a copy.
 * A read alone leaves no copy, and a write-intensive file gets none. Eviction is by LRU. */
#include "replicator/policy/btbest/btbest.h"

#include "replicator/policy/btbest/estimate.h"
#include "replicator/policy/btbest/heat.h"
#include "replicator/policy/btbest/ranking.h"
#include "replicator/policy/core/explain.h"

#include <string.h>

static const struct policy_setting share_setting = {
    .name = "btbest.share",
    .help = "the share of its active files that each holder has copied in a round",
    .standard = 0.2,
    .least = 0,
    .most = 1,
};
static const struct policy_setting lists_setting = {
    .name = "btbest.lists",
    .help = "one list, by popularity; or two, by requests and by potential",
    .choices = (const char *const[]){"one", "two", NULL},
};
static const struct policy_setting potential_share_setting = {
    .name = "btbest.potential_share",
    .help = "with two lists, the part of btbest.share that goes by potential",
    .standard = 0.05,
    .least = 0,
    .most = 1,
};
static const struct policy_setting weight_setting = {
    .name = "btbest.weight",
    .help = "w: the weight of a node's requests in its suitability, against the potential",
    .standard = 0.5,
    .least = 0.01,
    .most = 1,
};
static const struct policy_setting askers_setting = {
    .name = "btbest.askers_only",
    .help = "copy only to sites that read the file in the round",
    .standard = 1,
    .choices = policy_setting_switch,
};
static const struct policy_setting least_reads_setting = {
    .name = "btbest.least_reads",
    .help = "with askers_only, the reads in a round that a site needs for a copy",
    .standard = 2,
    .least = 1,
    .most = 1e9,
};

struct site_choice {
    double reads; /* by its nodes that lack the file */
    struct round_copy best;
    bool found;
};

struct placer {
    struct round *round;
    double weight, least_reads; /* the latter is 0 if a site need not ask */
    struct site_choice *sites;
};

static void consider(struct placer *placer, uint32_t index, const struct topology_node *node,
                     uint32_t reads)
{
    const struct round *round = placer->round;
    const struct round_file *file = &round->input->files[index];
    if (!node || round_file_held_by(file, node->id))
        return;
    struct site_choice *site = &placer->sites[node->site];
    site->reads += reads;
    if (!round_can_copy(round, file, node))
        return;
    double suitability = btbest_suitability(reads, round_hops_to_copy(round, index, node),
                                            round->plan->verdicts[index].potential, placer->weight);
    if (!site->found || suitability > site->best.score)
        site->best = (struct round_copy){.node = node->id, .reads = reads, .score = suitability};
    site->found = true;
}

static void place(struct placer *placer, uint32_t index)
{
    const struct topology *topology = placer->round->input->topology;
    const struct round_file *file = &placer->round->input->files[index];
    struct round_verdict *verdict = &placer->round->plan->verdicts[index];
    memset(placer->sites, 0, topology_site_count(topology) * sizeof *placer->sites);
    for (uint32_t i = 0; i < file->demand_count; i++)
        if (file->demand[i].reads)
            consider(placer, index, topology_find(topology, file->demand[i].node),
                     file->demand[i].reads);
    for (uint32_t i = 0; !placer->least_reads && i < topology_count(topology); i++)
        consider(placer, index, topology_at(topology, i), 0);

    verdict->threshold = placer->least_reads;
    for (uint32_t i = 0; i < topology_site_count(topology); i++)
        verdict->measure = MAX(verdict->measure, placer->sites[i].reads);
    verdict->outcome = round_outcome_unless_served(
        file, verdict->measure < verdict->threshold ? OUTCOME_BELOW_THRESHOLD : OUTCOME_NO_ROOM);
    for (uint32_t i = 0; i < topology_site_count(topology); i++)
        if (placer->sites[i].found && placer->sites[i].reads >= placer->least_reads)
            round_add_copy(placer->round, index, placer->sites[i].best);
}

static double least_reads(const struct policy_settings *settings)
{
    return policy_settings_get(settings, &askers_setting)
               ? policy_settings_get(settings, &least_reads_setting)
               : 0;
}

void btbest_plan(struct round *round, btbest_estimator *estimate)
{
    if (!round->member_count)
        return;
    const struct policy_settings *settings = round->input->settings;
    ranking_run(round,
                &(struct ranking_rule){
                    .share = policy_settings_get(settings, &share_setting),
                    .two_lists = policy_settings_get(settings, &lists_setting),
                    .potential_share = policy_settings_get(settings, &potential_share_setting),
                    .estimate = estimate,
                });
    g_autofree uint32_t *order = g_memdup2(round->members, round->member_count * sizeof *order);
    g_autofree struct site_choice *sites =
        g_new(struct site_choice, topology_site_count(round->input->topology) + 1);
    struct placer placer = {
        .round = round,
        .weight = policy_settings_get(settings, &weight_setting),
        .least_reads = least_reads(settings),
        .sites = sites,
    };
    /* Where room is short, it goes to the most popular. */
    heat_sort(round->plan, order, round->member_count);
    for (size_t i = 0; i < round->member_count; i++) {
        struct round_verdict *verdict = &round->plan->verdicts[order[i]];
        if (verdict->write_intensive)
            verdict->outcome = OUTCOME_WRITE_INTENSIVE;
        else if (verdict->rank && verdict->rank <= verdict->chosen)
            place(&placer, order[i]);
        else
            verdict->outcome =
                round_outcome_unless_served(&round->input->files[order[i]],
                                            verdict->rank ? OUTCOME_OUTRANKED : OUTCOME_NO_SOURCE);
    }
}

/* A holder's own count jumps whenever a new copy takes over some of its readers, which says nothing
 * of demand. So the potential is that of the file, in the whole cluster. */
static int potential_of_file(const struct round *round G_GNUC_UNUSED,
                             const struct round_verdict *verdict, uint32_t holder G_GNUC_UNUSED,
                             double requests G_GNUC_UNUSED)
{
    return verdict->potential;
}

static void plan(struct round *round)
{
    btbest_plan(round, potential_of_file);
}

static void explain(GString *out, const struct explain_input *input)
{
    heat_explain(out, input->verdict);
    heat_draw_tree(out, input->verdict);
    if (input->verdict->rank)
        g_string_append(out, "Each holder ranks its own files, by the requests that came to it.\n");
}

static void explain_what_it_takes(GString *out, const struct explain_input *input,
                                  const struct topology_node *node G_GNUC_UNUSED)
{
    const struct round_verdict *verdict = input->verdict;
    double reads = least_reads(input->settings);
    if (verdict && verdict->write_intensive)
        g_string_append(out, "It must be read at least as often as it is written.\n");
    if (verdict && verdict->rank > verdict->chosen)
        g_string_append_printf(out, "It must climb from place %u to %u or better.\n", verdict->rank,
                               verdict->chosen);
    if (reads > 0)
        g_string_append_printf(
            out, "The site must read it %g or more times in a round in which it is", reads);
    else
        g_string_append(out, "It needs a round in which it is");
    g_string_append_printf(out, " in a holder's top %g%%.\n",
                           100 * policy_settings_get(input->settings, &share_setting));
}

const struct policy policy_btbest = {
    .name = "btbest",
    .summary = "each round, copy the files whose demand is rising and comes from afar",
    .settings =
        (const struct policy_setting *const[]){
            &share_setting, &lists_setting, &potential_share_setting, &heat_rise_setting,
            &heat_fall_setting, &heat_learn_setting, &heat_sensitivity_setting,
            &heat_cached_setting, &weight_setting, &askers_setting, &least_reads_setting, NULL},
    .plan = plan,
    .explain = explain,
    .explain_absence = explain_what_it_takes,
};
