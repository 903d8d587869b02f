/* Slots and rounds: requests become common access statistics when their slot ends, and a plan when
 * their round does. */
#include <math.h>

#include "tools/sim/engine/internal.h"

enum {
    BATCH_MAX = 64 * 1024, /* a slot with more requests than this reports early */
    IDLE_ROUNDS_MAX = 32,  /* after these the policies have forgotten, and time may jump */
    ACCESS_STATS_MIN = 1024,
};

struct active_file {
    uint32_t file;
    GArray *demand; /* of struct round_demand; kept from round to round */
};

struct sim_rounds {
    const struct simulation_rules *rules;
    bool predicts, plans; /* whether anything in play does */
    struct access_stats *stats;
    GArray *batch; /* of struct policy_request */
    struct planner *planner;
    GArray *active; /* of struct active_file, of which `active_count` are in use */
    uint32_t active_count;
    unsigned idle_rounds;
    uint64_t due; /* the number of slots that will have ended at the next step; 0 if none is due */
};

static bool needs_plans(const struct simulation_setup *setup)
{
    for (uint32_t file = 0; setup->file_policies && file < setup->file_count; file++)
        if (setup->file_policies[file] && setup->file_policies[file]->plan)
            return true;
    for (uint32_t node = 0; node < setup->layout->nodes->len; node++)
        if (layout_node(setup->layout, node)->terms.hops_limited)
            return true;
    return setup->rules.policy->plan;
}

struct sim_rounds *sim_rounds_new(const struct simulation_setup *setup)
{
    struct sim_rounds *rounds = g_new(struct sim_rounds, 1);
    *rounds = (struct sim_rounds){
        .rules = &setup->rules,
        .predicts = simulation_predicts(setup),
        .plans = needs_plans(setup),
        .stats = access_stats_new(MAX(setup->file_count, ACCESS_STATS_MIN)),
        .batch = g_array_new(false, false, sizeof(struct policy_request)),
        .planner = planner_new(),
        .active = g_array_new(false, false, sizeof(struct active_file)),
    };
    return rounds;
}

void sim_rounds_free(struct sim_rounds *rounds)
{
    for (unsigned i = 0; i < rounds->active->len; i++)
        g_array_unref(g_array_index(rounds->active, struct active_file, i).demand);
    g_array_unref(rounds->active);
    g_array_unref(rounds->batch);
    planner_free(rounds->planner);
    access_stats_free(rounds->stats);
    g_free(rounds);
}

const struct access_stats *sim_rounds_access_stats(const struct sim_rounds *rounds)
{
    return rounds->stats;
}

static void share_batch(struct sim_rounds *rounds)
{
    access_stats_learn(rounds->stats, (struct policy_request *)rounds->batch->data,
                       rounds->batch->len);
    g_array_set_size(rounds->batch, 0);
}

static GArray *demand_for(struct sim_rounds *rounds, struct sim_file *file, uint32_t number)
{
    if (!file->activity) {
        if (rounds->active_count == rounds->active->len) {
            struct active_file added = {0, g_array_new(false, false, sizeof(struct round_demand))};
            g_array_append_val(rounds->active, added);
        }
        g_array_index(rounds->active, struct active_file, rounds->active_count).file = number;
        file->activity = ++rounds->active_count;
    }
    return g_array_index(rounds->active, struct active_file, file->activity - 1).demand;
}

static void count_demand(GArray *demand, const struct policy_request *request)
{
    unsigned i = 0;
    while (i < demand->len && g_array_index(demand, struct round_demand, i).node != request->node)
        i++;
    if (i == demand->len)
        g_array_append_vals(demand, &(struct round_demand){.node = request->node}, 1);
    g_array_index(demand, struct round_demand, i).writes += request->write;
    g_array_index(demand, struct round_demand, i).reads += !request->write;
}

void sim_rounds_count(struct simulation *simulation, const struct policy_request *request)
{
    struct sim_rounds *rounds = simulation->rounds;
    /* Only a policy that predicts looks at other nodes' requests, and learning them is slow. */
    if (rounds->predicts) {
        g_array_append_vals(rounds->batch, request, 1);
        if (rounds->batch->len == BATCH_MAX)
            share_batch(rounds);
    }
    if (rounds->plans) {
        uint32_t file = request->file - 1;
        count_demand(demand_for(rounds, &simulation->files[file], file), request);
    }
    if (rounds->predicts || rounds->plans)
        rounds->due = (uint64_t)(simulation->now / rounds->rules->slot_seconds) + 1;
}

void simulation_count_write(struct simulation *simulation, uint32_t node, uint32_t file)
{
    sim_rounds_count(simulation, &(struct policy_request){.time = simulation->now,
                                                          .file = file + 1,
                                                          .size = simulation->files[file].size,
                                                          .node = node,
                                                          .write = true});
}

static struct round_plan *make_plan(struct simulation *simulation)
{
    struct sim_rounds *rounds = simulation->rounds;
    g_autofree struct round_file *files = g_new(struct round_file, rounds->active_count);
    g_autoptr(GArray) holders = g_array_new(false, false, sizeof(struct copy_holder));
    for (uint32_t i = 0; i < rounds->active_count; i++) {
        const struct active_file *active = &g_array_index(rounds->active, struct active_file, i);
        files[i] = (struct round_file){
            .file = active->file + 1,
            .size = simulation->files[active->file].size,
            .policy = simulation->files[active->file].policy,
            .demand = (struct round_demand *)active->demand->data,
            .demand_count = active->demand->len,
            .holder_count = copies_list(simulation, active->file, holders),
        };
    }
    for (uint32_t i = 0, first = 0; i < rounds->active_count; first += files[i++].holder_count)
        files[i].holders = (struct copy_holder *)holders->data + first;

    struct round_input input = {
        .policy = rounds->rules->policy,
        .settings = rounds->rules->settings,
        .topology = simulation->topology,
        .files = files,
        .file_count = rounds->active_count,
        .slots = rounds->rules->slots,
        .slot_seconds = rounds->rules->slot_seconds,
        .seed = (uint64_t)rounds->rules->seed << 32 ^ rounds->due,
    };
    return planner_run(rounds->planner, &input);
}

static bool was_read_by(struct simulation *simulation, uint32_t file, uint32_t node)
{
    const GArray *demand = demand_for(simulation->rounds, &simulation->files[file], file);
    struct round_file asked = {.demand = (struct round_demand *)demand->data,
                               .demand_count = demand->len};
    return round_file_reads_at(&asked, node) > 0;
}

static void make_copy(struct simulation *simulation, const struct round_copy *planned)
{
    struct cache_offer offer = {.file = planned->file, .cause = planned->cause};
    uint32_t file = planned->file - 1;
    if (!simulation->setup.rules.plans_reuse_reads ||
        !was_read_by(simulation, file, planned->node)) {
        copies_fetch(simulation, planned->node, offer);
        return;
    }
    struct sim_copy *copy = copies_offer(simulation, planned->node, offer);
    struct transfer *reading = simulation->nodes[planned->node].reading;
    if (copy && reading && reading->file == file)
        copy->arriving = reading;
}

static void close_round(struct simulation *simulation)
{
    struct sim_rounds *rounds = simulation->rounds;
    struct round_plan *plan = make_plan(simulation);
    for (unsigned i = 0; i < plan->copies->len; i++) {
        const struct round_copy *copy = &g_array_index(plan->copies, struct round_copy, i);
        if (copy->node != simulation->origin)
            make_copy(simulation, copy);
    }
    round_plan_free(plan);

    rounds->idle_rounds = rounds->active_count ? 0 : rounds->idle_rounds + 1;
    while (rounds->active_count > 0) {
        struct active_file *active =
            &g_array_index(rounds->active, struct active_file, --rounds->active_count);
        simulation->files[active->file].activity = 0;
        g_array_set_size(active->demand, 0);
    }
}

double sim_rounds_next(const struct sim_rounds *rounds)
{
    return rounds->due ? rounds->due * rounds->rules->slot_seconds : INFINITY;
}

void sim_rounds_step(struct simulation *simulation)
{
    struct sim_rounds *rounds = simulation->rounds;
    unsigned slots = rounds->rules->slots;
    share_batch(rounds);
    if (rounds->plans && rounds->due % slots == 0)
        close_round(simulation);
    bool remembers = rounds->active_count > 0 || rounds->idle_rounds < IDLE_ROUNDS_MAX;
    rounds->due = rounds->plans && remembers ? (rounds->due / slots + 1) * slots : 0;
}
