#include "tools/sim/experiments/btbest_controls.h"

#include "common/id_table.h"
#include "replicator/policy/btbest/btbest.h"
#include "replicator/policy/btbest/estimate.h"
#include "replicator/policy/core/hash_random.h"

static int zero(const struct round *round G_GNUC_UNUSED,
                const struct round_verdict *verdict G_GNUC_UNUSED, uint32_t holder G_GNUC_UNUSED,
                double requests G_GNUC_UNUSED)
{
    return 0;
}

static void plan_without(struct round *round)
{
    btbest_plan(round, zero);
}

const struct policy btbest_without_potential = {.name = "no potential", .plan = plan_without};

static int of_another_file(const struct round *round, const struct round_verdict *verdict,
                           uint32_t holder G_GNUC_UNUSED, double requests G_GNUC_UNUSED)
{
    size_t other = mix_fraction(round->input->seed, verdict->file) * round->plan->verdict_count;
    return round->plan->verdicts[other].potential;
}

static void plan_at_random(struct round *round)
{
    btbest_plan(round, of_another_file);
}

const struct policy btbest_with_random_potential = {.name = "a random potential",
                                                    .plan = plan_at_random};

struct holder_count {
    uint64_t file_and_holder;
    double requests;
};

struct holder_counts {
    GHashTable *previous, *current;
};

static void *open_counts(void)
{
    struct holder_counts counts = {id_table_new(g_free), id_table_new(g_free)};
    return g_memdup2(&counts, sizeof counts);
}

static void close_counts(void *memory)
{
    struct holder_counts *counts = memory;
    g_hash_table_unref(counts->previous);
    g_hash_table_unref(counts->current);
    g_free(counts);
}

static int of_holder(const struct round *round, const struct round_verdict *verdict,
                     uint32_t holder, double requests)
{
    struct holder_counts *counts = round->memory;
    uint64_t key = verdict->file << 32 | holder;
    const struct holder_count *last = id_table_find(counts->previous, key);
    struct holder_count *now = id_table_obtain(counts->current, key, sizeof *now);
    now->requests = requests;

    struct btbest_bounds bounds;
    btbest_bounds_init(&bounds,
                       (struct btbest_model){verdict->slots, verdict->rise, verdict->fall});
    double first = btbest_first_demand(last ? last->requests : 0, verdict->slots);
    return btbest_potential(btbest_enclose(&bounds, first, requests), verdict->slots);
}

static void plan_by_holder(struct round *round)
{
    struct holder_counts *counts = round->memory;
    btbest_plan(round, of_holder);
    g_hash_table_unref(counts->previous);
    *counts = (struct holder_counts){counts->current, id_table_new(g_free)};
}

const struct policy btbest_with_holders_potential = {
    .name = "each holder's own potential",
    .open_rounds = open_counts,
    .close_rounds = close_counts,
    .plan = plan_by_holder,
};
