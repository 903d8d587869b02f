#include "replicator/policy/btbest/heat.h"

#include "common/id_table.h"
#include "replicator/policy/btbest/estimate.h"

#include <math.h>
#include <stdlib.h>

const struct policy_setting heat_rise_setting = {
    .name = "btbest.rise",
    .help = "Tx: the most that demand grows from one slot to the next",
    .standard = 2,
    .least = 1,
    .most = 16,
};
const struct policy_setting heat_fall_setting = {
    .name = "btbest.fall",
    .help = "Ty: the most that demand shrinks from one slot to the next",
    .standard = 0.5,
    .least = 0,
    .most = 0.99,
};
const struct policy_setting heat_learn_setting = {
    .name = "btbest.learn",
    .help = "take Tx and Ty from the sharpest changes between past rounds",
    .choices = policy_setting_switch,
};
const struct policy_setting heat_sensitivity_setting = {
    .name = "btbest.sensitivity",
    .help = "B: how far past demand is trusted to go on",
    .standard = 1,
    .least = 0,
    .most = 1,
};
const struct policy_setting heat_cached_setting = {
    .name = "btbest.cached",
    .help = "for the scope: the chance that a node on the way holds a file",
    .standard = 0.5,
    .least = 0,
    .most = 1,
};

struct count {
    uint64_t file;
    uint32_t requests;
};

struct heat {
    struct count *counts;
    GHashTable *previous;     /* into `counts` */
    double steepest, deepest; /* ratios of one round's count to the last; 0 until one is seen */
};

struct heat *heat_new(void)
{
    struct heat *heat = g_new0(struct heat, 1);
    heat->previous = id_table_new(NULL);
    return heat;
}

void heat_free(struct heat *heat)
{
    g_hash_table_unref(heat->previous);
    g_free(heat->counts);
    g_free(heat);
}

/* Demand that changes by T in every slot changes by T^r from round to round. */
static struct btbest_model model_for(const struct heat *heat, const struct round_input *input)
{
    struct btbest_model model = {
        .slots = MIN(input->slots, ROUND_SLOTS_MAX),
        .rise = policy_settings_get(input->settings, &heat_rise_setting),
        .fall = policy_settings_get(input->settings, &heat_fall_setting),
    };
    if (policy_settings_get(input->settings, &heat_learn_setting) && heat->steepest > 0) {
        model.rise = CLAMP(pow(heat->steepest, 1.0 / model.slots), 1.1, heat_rise_setting.most);
        model.fall = CLAMP(pow(heat->deepest, 1.0 / model.slots), 0.1, 0.9);
    }
    model.rise *= policy_settings_get(input->settings, &heat_sensitivity_setting);
    model.fall *= policy_settings_get(input->settings, &heat_sensitivity_setting);
    return model;
}

static uint32_t saturate(double count)
{
    return (uint32_t)fmin(count, UINT32_MAX);
}

static void count_requests(struct round *round, uint32_t index, double cached)
{
    const struct round_file *file = &round->input->files[index];
    double by_distance[HOPS_WORLD + 1] = {0}, reads = 0, writes = 0;
    for (uint32_t i = 0; i < file->demand_count; i++) {
        const struct round_demand *demand = &file->demand[i];
        const struct topology_node *node = topology_find(round->input->topology, demand->node);
        if (!node)
            continue;
        by_distance[round_hops_to_copy(round, index, node)] +=
            (double)demand->reads + demand->writes;
        reads += demand->reads;
        writes += demand->writes;
    }
    struct round_verdict *verdict = &round->plan->verdicts[index];
    verdict->reads = saturate(reads);
    verdict->writes = saturate(writes);
    verdict->write_intensive = writes > reads;
    verdict->scope = btbest_scope(by_distance, G_N_ELEMENTS(by_distance), cached);
}

static double requests_of(const struct round_verdict *verdict)
{
    return (double)verdict->reads + verdict->writes;
}

static void remember(struct heat *heat, const struct round_plan *plan)
{
    g_hash_table_remove_all(heat->previous);
    heat->counts = g_renew(struct count, heat->counts, plan->verdict_count);
    double steepest = 0, deepest = INFINITY;
    for (size_t i = 0; i < plan->verdict_count; i++) {
        const struct round_verdict *verdict = &plan->verdicts[i];
        heat->counts[i] = (struct count){verdict->file, saturate(requests_of(verdict))};
        g_hash_table_add(heat->previous, &heat->counts[i]);
        if (verdict->previous) {
            steepest = fmax(steepest, requests_of(verdict) / verdict->previous);
            deepest = fmin(deepest, requests_of(verdict) / verdict->previous);
        }
    }
    /* Old extremes relax towards 1, or a single burst would set the thresholds for good. */
    if (steepest > 0) {
        heat->deepest = heat->steepest > 0 ? fmin(deepest, pow(heat->deepest, 0.9)) : deepest;
        heat->steepest = fmax(steepest, pow(heat->steepest, 0.9));
    }
}

void heat_measure(struct heat *heat, struct round *round)
{
    struct btbest_model model = model_for(heat, round->input);
    struct btbest_bounds bounds;
    btbest_bounds_init(&bounds, model);
    double cached = policy_settings_get(round->input->settings, &heat_cached_setting);

    for (uint32_t i = 0; i < round->input->file_count; i++) {
        struct round_verdict *verdict = &round->plan->verdicts[i];
        const struct count *last = id_table_find(heat->previous, verdict->file);
        count_requests(round, i, cached);
        verdict->previous = last ? last->requests : 0;
        verdict->slots = model.slots;
        verdict->rise = model.rise;
        verdict->fall = model.fall;
        struct btbest_paths paths = btbest_enclose(
            &bounds, btbest_first_demand(verdict->previous, model.slots), requests_of(verdict));
        verdict->potential = btbest_potential(paths, model.slots);
        verdict->popularity =
            btbest_popularity(verdict->reads, verdict->writes, verdict->scope, verdict->potential);
    }
    remember(heat, round->plan);
}

struct standing {
    double popularity;
    uint64_t file;
    uint32_t index;
};

static int by_falling_standing(const void *a, const void *b)
{
    const struct standing *x = a, *y = b;
    if (x->popularity != y->popularity)
        return x->popularity < y->popularity ? 1 : -1;
    return (x->file > y->file) - (x->file < y->file);
}

void heat_sort(const struct round_plan *plan, uint32_t *indices, size_t count)
{
    g_autofree struct standing *standings = g_new(struct standing, count + 1);
    for (size_t i = 0; i < count; i++) {
        const struct round_verdict *verdict = &plan->verdicts[indices[i]];
        standings[i] = (struct standing){verdict->popularity, verdict->file, indices[i]};
    }
    qsort(standings, count, sizeof *standings, by_falling_standing);
    for (size_t i = 0; i < count; i++)
        indices[i] = standings[i].index;
}

size_t heat_share(size_t count, double share)
{
    return (size_t)fmax(ceil((double)count * share - 1e-9), 0);
}
