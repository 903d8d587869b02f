/* Sections IV and V of the paper: its Table II for the parameters, and the text on Figs. 6 and 7
 * for the claims. */
#include "tools/sim/experiments/btbest_controls.h"
#include "tools/sim/experiments/btbest_demand.h"
#include "tools/sim/experiments/experiment.h"

enum {
    CLUSTERS = 8,
    NODES = 20,
    FILES = 100,
    SCARCE_FILES = 1000,
    ROUNDS = 20,
    SLOTS = 6,
    JOBS = 20,
    FILES_A_JOB = 15,
};
#define ROUND_SECONDS 3600.0
#define WRITTEN_FILES 0.2

enum setting {
    HIT_RATIOS,
    JOB_TIMES, /* links take time, and half way through, B drops and other files are asked for */
    SCARCE,    /* ours: many files, all on one node at first, of which few may be copied */
};

struct scenario {
    enum setting setting;
    const char *share;
    const char *potential_share; /* of two lists; NULL for one */
    double least_size, most_size;
};

struct outcome {
    double hit_ratios[ROUNDS];    /* percent */
    double misses, rising_misses; /* from round 2 on: of all files, and of those that are rising */
    double job_seconds;
};

struct run {
    struct simulation *simulation;
    GRand *dice;
    struct file {
        uint64_t size;
        double write_share;
    } files[SCARCE_FILES];
    struct outcome outcome;
};

static struct layout *make_layout(bool timed)
{
    struct layout *layout = layout_new();
    layout->unshared = true;
    /* From cluster to cluster is two links of ours, and from node to node in a cluster too. */
    struct layout_link between = {timed ? 2 * 100 * MEGABIT : 0, 0},
                       within = {timed ? 2 * 1000 * MEGABIT : 0, 0};
    for (unsigned cluster = 0; cluster < CLUSTERS; cluster++) {
        uint32_t router = layout_add_place(layout, LAYOUT_ROOT, between);
        g_autofree char *name = g_strdup_printf("grid/cluster%u", cluster);
        for (unsigned node = 0; node < NODES; node++)
            layout_add_node(
                layout, (struct layout_node){.location = name,
                                             .place = layout_add_place(layout, router, within)});
    }
    return layout;
}

static void place_files(struct run *run, const struct scenario *scenario, uint32_t count)
{
    GRand *dice = run->dice;
    for (uint32_t number = 0; number < count; number++) {
        struct file *file = &run->files[number];
        file->size = g_rand_double_range(dice, scenario->least_size, scenario->most_size);
        file->write_share = g_rand_double(dice) < WRITTEN_FILES ? g_rand_double(dice) : 0;
        if (scenario->setting == SCARCE) {
            simulation_place(run->simulation, number, file->size, 0);
            continue;
        }
        g_autofree uint32_t *clusters = random_order(dice, CLUSTERS);
        for (unsigned i = 0; i < CLUSTERS / 2; i++)
            simulation_place(run->simulation, number, file->size,
                             clusters[i] * NODES + g_rand_int_range(dice, 0, NODES));
    }
}

/* Returns whether it was a read that missed. */
static bool request(struct run *run, uint32_t node, uint32_t file)
{
    if (g_rand_double(run->dice) < run->files[file].write_share) {
        simulation_count_write(run->simulation, node, file);
        return false;
    }
    uint64_t hits = simulation_counters(run->simulation, node / NODES).hits;
    simulation_request(run->simulation,
                       &(struct simulated_request){node, node, file, run->files[file].size, false});
    return simulation_counters(run->simulation, node / NODES).hits == hits;
}

static void play_round(struct run *run, const struct btbest_demand *demand, unsigned round,
                       unsigned jobs)
{
    struct counters before = simulation_counters(run->simulation, LAYOUT_NONE);
    for (unsigned job = 0; job < jobs; job++) {
        simulation_advance(run->simulation, (round + (job + 0.5) / jobs) * ROUND_SECONDS);
        uint32_t node = job % CLUSTERS * NODES + job / CLUSTERS % NODES;
        for (unsigned i = 0; i < FILES_A_JOB; i++) {
            uint32_t file = btbest_demand_draw(demand);
            bool counts = request(run, node, file) && round > 0;
            run->outcome.misses += counts;
            run->outcome.rising_misses += counts && btbest_demand_is_rising(demand, file);
        }
    }
    struct counters after = simulation_counters(run->simulation, LAYOUT_NONE);
    run->outcome.hit_ratios[round] = 100 * counters_hit_ratio(counters_minus(after, before));
    simulation_advance(run->simulation, (round + 1) * ROUND_SECONDS);
}

static struct outcome simulate(const struct trial *trial, const struct policy *policy,
                               struct scenario scenario)
{
    bool timed = scenario.setting == JOB_TIMES;
    uint32_t in_demand = scenario.setting == SCARCE ? SCARCE_FILES : FILES;
    uint32_t files = timed ? 2 * in_demand : in_demand;
    g_autoptr(GRand) dice = g_rand_new_with_seed(trial->seed);
    g_autoptr(Layout) layout = make_layout(timed);
    g_autoptr(TrialSettings) settings =
        trial_settings("btbest.share", scenario.share, "btbest.lists",
                       scenario.potential_share ? "two" : "one", "btbest.potential_share",
                       scenario.potential_share ?: "0", "btbest.askers_only", "no", NULL);
    g_autoptr(Simulation) simulation = simulation_new(&(struct simulation_setup){
        .rules = {policy, settings, ROUND_SECONDS / SLOTS, SLOTS, .seed = trial->seed},
        .layout = layout,
        .site_size = {ROOM_BYTES, NODES * files * scenario.most_size},
        .file_count = files,
        .client_count = CLUSTERS * NODES,
    });
    struct run run = {.simulation = simulation, .dice = dice};
    place_files(&run, &scenario, files);

    g_autoptr(BtbestDemand) first = btbest_demand_new(dice, 0, in_demand);
    g_autoptr(BtbestDemand) second = timed ? btbest_demand_new(dice, in_demand, in_demand) : NULL;
    for (unsigned round = 0; round < ROUNDS; round++) {
        struct btbest_demand *demand = second && round >= ROUNDS / 2 ? second : first;
        bool upheaval = second && round == ROUNDS / 2;
        policy_settings_set(settings, "btbest.sensitivity", upheaval ? "0.01" : "1", NULL);
        play_round(&run, demand, round, trial_count(trial, CLUSTERS * NODES * JOBS));
        btbest_demand_next_round(demand);
    }
    simulation_finish(simulation);
    run.outcome.job_seconds =
        FILES_A_JOB * counters_response_time(simulation_counters(simulation, LAYOUT_NONE));
    return run.outcome;
}

static struct scenario for_hit_ratios(const char *share, const char *potential_share)
{
    return (struct scenario){HIT_RATIOS, share, potential_share, 1e8, 2e9};
}

/* Returns BTBest's outcome with the usual share. */
static struct outcome compare_hit_ratios(struct trial *trial)
{
    static const struct policy *const policies[] = {&policy_btbest, &comparator_pfrf,
                                                    &comparator_ipfrf, &comparator_lalw};
    const struct paper_claim paper[] = {FIGURE(99), FIGURE(93), FIGURE(93), NO_CLAIM};
    struct outcome fifth[G_N_ELEMENTS(policies)];
    for (size_t i = 0; i < G_N_ELEMENTS(policies); i++) {
        const char *name = policies[i]->name;
        fifth[i] = simulate(trial, policies[i], for_hit_ratios("0.2", NULL));
        struct outcome tenth = simulate(trial, policies[i], for_hit_ratios("0.1", NULL));
        trial_note(trial, i == 0 ? FIGURE(75) : NO_CLAIM, fifth[i].hit_ratios[1], "%",
                   "%s: hit ratio after one round", name);
        trial_note(trial, paper[i], fifth[i].hit_ratios[ROUNDS - 1], "%",
                   "%s: hit ratio in round 20", name);
        trial_note(trial, policies[i] == &comparator_lalw ? NO_CLAIM : BETWEEN(7, 10),
                   fifth[i].hit_ratios[ROUNDS - 1] - tenth.hit_ratios[ROUNDS - 1], "%",
                   "%s: points lost by copying 10%% of files, not 20%%", name);
    }
    struct outcome two = simulate(trial, &policy_btbest, for_hit_ratios("0.2", "0.05"));
    trial_note(trial, FIGURE(93), two.hit_ratios[ROUNDS - 1], "%",
               "btbest with two lists: hit ratio in round 20");
    struct outcome plain = simulate(trial, &policy_btbest, for_hit_ratios("0.2", "0"));
    trial_note(trial, NO_CLAIM, plain.hit_ratios[ROUNDS - 1], "%",
               "each holder's top by requests alone: hit ratio in round 20");
    return fifth[0];
}

/* The paper gives the potential as the main reason for BTBest's lead. */
static void compare_potentials(struct trial *trial, struct scenario scenario, struct outcome real)
{
    static const struct policy *const controls[] = {
        &btbest_without_potential, &btbest_with_random_potential, &btbest_with_holders_potential};
    const char *where = scenario.setting == SCARCE ? ", scarce copies" : "";
    for (size_t i = 0; i < G_N_ELEMENTS(controls); i++) {
        bool claimed = scenario.setting != SCARCE && controls[i] != &btbest_with_holders_potential;
        struct outcome control = simulate(trial, controls[i], scenario);
        trial_note(trial, claimed ? ABOVE(0) : NO_CLAIM, reduction(real.misses, control.misses),
                   "%", "btbest: misses saved against %s%s", controls[i]->name, where);
        trial_note(trial, claimed ? ABOVE(0) : NO_CLAIM,
                   reduction(real.rising_misses, control.rising_misses), "%",
                   "btbest: rising files' misses saved against %s%s", controls[i]->name, where);
    }
}

static void compare_job_times(struct trial *trial)
{
    static const struct policy *const rivals[] = {&comparator_pfrf, &comparator_ipfrf};
    static const char *const names[] = {"0.1 to 1 GB", "1 to 2 GB"};
    static const struct scenario scenarios[] = {{JOB_TIMES, "0.2", NULL, 1e8, 1e9},
                                                {JOB_TIMES, "0.2", NULL, 1e9, 2e9}};
    double btbest[2];
    for (unsigned set = 0; set < 2; set++) {
        btbest[set] = simulate(trial, &policy_btbest, scenarios[set]).job_seconds;
        trial_note(trial, NO_CLAIM, btbest[set], " s", "btbest: job time, files of %s", names[set]);
        for (size_t i = 0; i < G_N_ELEMENTS(rivals); i++)
            trial_note(
                trial, ABOVE(0),
                reduction(btbest[set], simulate(trial, rivals[i], scenarios[set]).job_seconds), "%",
                "btbest: job time saved against %s, files of %s", rivals[i]->name, names[set]);
    }
    trial_note(trial, FIGURE(3), btbest[1] / btbest[0], " times",
               "btbest: job time, large files over small");
}

static void run(struct trial *trial)
{
    struct scenario scarce = {SCARCE, "0.02", NULL, 1e8, 2e9};
    compare_potentials(trial, for_hit_ratios("0.2", NULL), compare_hit_ratios(trial));
    compare_potentials(trial, scarce, simulate(trial, &policy_btbest, scarce));
    compare_job_times(trial);
}

static const char *const assumptions[] = {
    "A hit is a read served in the reader's cluster. Each of the 100 files starts in four of the "
    "eight clusters, which gives the paper's 50% in the first round. Stores never fill.",
    "Requests follow a Zipf law of exponent 1, the same at every node. In each round five files of "
    "the lower half begin to rise: they double their demand every round until they are among the "
    "top five, but fall back with a chance of 20% a round.",
    "One file in five is also written, in a random share of its requests. A write counts in the "
    "ranking and changes all copies in place; the paper does not say what it does to them.",
    "Under btbest each holder chooses the top share of its own files, rounded up, and every "
    "cluster gets a copy. pfrf, ipfrf and lalw choose the top share of the whole grid's files.",
    "For job times, another 100 files take over all demand in round 11, and B is 0.01 in that "
    "round.",
    "Misses are summed over rounds 2 to 20. A random potential is that of another file. The rows "
    "marked 'scarce copies' are not in the paper: 1000 files start on one node, and 2% are chosen.",
    "A job's time is the sum of its 15 transfers, each as if alone on the network (eq. 24). All "
    "clusters are equally far apart. For hit ratios, copies arrive at once.",
    "The paper does not run lalw.",
    NULL,
};

const struct experiment experiment_btbest = {
    .name = "btbest",
    .paper = "Souravlas and Sifaleras, binary-tree estimation of file requests",
    .assumptions = assumptions,
    .run = run,
};
