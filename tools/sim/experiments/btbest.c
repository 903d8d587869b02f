/* Sections IV and V of the paper: its Table II for the parameters, and the text on Figs. 6 and 7
 * for the claims. */
#include "tools/sim/experiments/experiment.h"

enum {
    CLUSTERS = 8,
    NODES = 20,
    FILES = 100,
    ROUNDS = 20,
    SLOTS = 6,
    JOBS = 20,
    FILES_A_JOB = 15
};
enum {
    SWAPS_A_ROUND = 5,
    ROUNDS_A_FASHION = 10
};
#define ROUND_SECONDS 3600.0

struct scenario {
    const char *share, *lists;
    double least_size, most_size;
    bool timed; /* links take time, and demand is drawn anew every ten rounds */
};

struct outcome {
    double hit_ratios[ROUNDS]; /* percent */
    double job_seconds;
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

static void place_files(struct simulation *simulation, GRand *dice, const struct scenario *scenario,
                        uint64_t *sizes)
{
    for (uint32_t file = 0; file < FILES; file++) {
        sizes[file] = g_rand_double_range(dice, scenario->least_size, scenario->most_size);
        g_autofree uint32_t *clusters = random_order(dice, CLUSTERS);
        for (unsigned i = 0; i < CLUSTERS / 2; i++)
            simulation_place(simulation, file, sizes[file],
                             clusters[i] * NODES + g_rand_int_range(dice, 0, NODES));
    }
}

static void swap_ranks(GRand *dice, uint32_t *file_of_rank, unsigned swaps)
{
    for (; swaps > 0; swaps--) {
        uint32_t *a = &file_of_rank[g_rand_int_range(dice, 0, FILES)];
        uint32_t *b = &file_of_rank[g_rand_int_range(dice, 0, FILES)];
        uint32_t file = *a;
        *a = *b;
        *b = file;
    }
}

static struct outcome simulate(const struct trial *trial, const struct policy *policy,
                               struct scenario scenario)
{
    g_autoptr(GRand) dice = g_rand_new_with_seed(trial->seed);
    g_autoptr(Layout) layout = make_layout(scenario.timed);
    g_autoptr(TrialSettings) settings =
        trial_settings("btbest.share", scenario.share, "btbest.lists", scenario.lists,
                       "btbest.askers_only", "no", NULL);
    g_autoptr(Simulation) simulation = simulation_new(&(struct simulation_setup){
        .rules = {policy, settings, ROUND_SECONDS / SLOTS, SLOTS, .seed = trial->seed},
        .layout = layout,
        .site_size = {ROOM_BYTES, NODES * FILES * scenario.most_size},
        .file_count = FILES,
        .client_count = CLUSTERS * NODES,
    });
    uint64_t sizes[FILES];
    place_files(simulation, dice, &scenario, sizes);

    g_autoptr(Zipf) ranks = zipf_new(FILES, 1);
    g_autofree uint32_t *file_of_rank = random_order(dice, FILES);
    unsigned jobs = trial_count(trial, CLUSTERS * NODES * JOBS);
    struct outcome outcome;
    for (unsigned round = 0; round < ROUNDS; round++) {
        struct counters before = simulation_counters(simulation, LAYOUT_NONE);
        for (unsigned job = 0; job < jobs; job++) {
            simulation_advance(simulation, (round + (job + 0.5) / jobs) * ROUND_SECONDS);
            uint32_t node = job % CLUSTERS * NODES + job / CLUSTERS % NODES;
            for (unsigned i = 0; i < FILES_A_JOB; i++) {
                uint32_t file = file_of_rank[zipf_draw(ranks, dice)];
                simulation_request(
                    simulation, &(struct simulated_request){node, node, file, sizes[file], false});
            }
        }
        outcome.hit_ratios[round] =
            100 * counters_hit_ratio(
                      counters_minus(simulation_counters(simulation, LAYOUT_NONE), before));
        bool upheaval = scenario.timed && (round + 1) % ROUNDS_A_FASHION == 0;
        swap_ranks(dice, file_of_rank, upheaval ? 10 * FILES : SWAPS_A_ROUND);
    }
    simulation_finish(simulation);
    outcome.job_seconds =
        FILES_A_JOB * counters_response_time(simulation_counters(simulation, LAYOUT_NONE));
    return outcome;
}

static void compare_hit_ratios(struct trial *trial)
{
    static const struct policy *const policies[] = {&policy_btbest, &comparator_pfrf,
                                                    &comparator_ipfrf, &comparator_lalw};
    const struct paper_claim paper[] = {FIGURE(99), FIGURE(93), FIGURE(93), NO_CLAIM};
    for (size_t i = 0; i < G_N_ELEMENTS(policies); i++) {
        const char *name = policies[i]->name;
        struct outcome fifth =
            simulate(trial, policies[i], (struct scenario){"0.2", "one", 1e8, 2e9, false});
        struct outcome tenth =
            simulate(trial, policies[i], (struct scenario){"0.1", "one", 1e8, 2e9, false});
        trial_note(trial, i == 0 ? FIGURE(75) : NO_CLAIM, fifth.hit_ratios[1], "%",
                   "%s: hit ratio after one round", name);
        trial_note(trial, paper[i], fifth.hit_ratios[ROUNDS - 1], "%", "%s: hit ratio in round 20",
                   name);
        trial_note(trial, policies[i] == &comparator_lalw ? NO_CLAIM : BETWEEN(7, 10),
                   fifth.hit_ratios[ROUNDS - 1] - tenth.hit_ratios[ROUNDS - 1], "%",
                   "%s: points lost by copying 10%% of files, not 20%%", name);
    }
    struct outcome two =
        simulate(trial, &policy_btbest, (struct scenario){"0.2", "two", 1e8, 2e9, false});
    trial_note(trial, FIGURE(93), two.hit_ratios[ROUNDS - 1], "%",
               "btbest with two lists: hit ratio in round 20");
}

static void compare_job_times(struct trial *trial)
{
    static const struct policy *const rivals[] = {&comparator_pfrf, &comparator_ipfrf};
    static const char *const names[] = {"0.1 to 1 GB", "1 to 2 GB"};
    static const struct scenario scenarios[] = {{"0.2", "one", 1e8, 1e9, true},
                                                {"0.2", "one", 1e9, 2e9, true}};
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
    compare_hit_ratios(trial);
    compare_job_times(trial);
}

static const char *const assumptions[] = {
    "A hit is a read served in the reader's cluster. Each of the 100 files starts in four of the "
    "eight clusters, which gives the paper's 50% in the first round. Stores never fill.",
    "Requests follow a Zipf law of exponent 1, the same at every node. For the paper's files that "
    "change class, five random pairs swap ranks each round. For job times, all ranks are drawn "
    "anew after ten rounds; B stays 1.",
    "Nothing is written: the paper gives no rate of writes, nor says what one does to copies.",
    "The top share is taken of the whole grid's files, not at each node, and a chosen file is "
    "copied to the clusters that lack it.",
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
