/* Section 4 of the paper: its Table 2 for the parameters, and the mean gains that its text gives
 * for the claims. */
#include "tools/sim/experiments/experiment.h"

enum {
    CLUSTERS = 10,
    FILES = 60,
    STEPS = 5,
    REQUESTS_A_SHIFT = 100,
    WARNING_REQUESTS = 10
};
#define FILE_SIZE 5e6
#define STORE 20e6
#define STABILITY 0.8
#define TARGET 0.9
#define USUAL_GAP 0.1

enum approach {
    CLASSIC,   /* one copy, and no floor */
    PAPERS,    /* a file's primaries start in one cluster */
    SCATTERED, /* they start wherever the floor puts them */
};

struct scenario {
    unsigned nodes, requests;
    double failing; /* the share of nodes */
    double gap;     /* seconds between requests; 0 if only availability is measured */
};

/* All but the response times are percentages. */
struct outcome {
    double response, served_response, missing_rate, availability, unserved;
};

/* Each node is a site of its own, so that a read goes to the holder that is the fewest links away.
 */
static struct layout *make_layout(GRand *dice, struct scenario scenario, double gap)
{
    struct layout *layout = layout_new();
    layout->relayed = true;
    layout->routed = scenario.gap > 0;
    g_autofree uint32_t *lots = random_order(dice, scenario.nodes);
    for (uint32_t number = 0; number < scenario.nodes; number++) {
        uint32_t below_head = number % (scenario.nodes / CLUSTERS), parent = LAYOUT_ROOT;
        struct layout_link uplink = {g_rand_double_range(dice, 100e6, 200e6), 0};
        if (below_head > 0) {
            parent = layout_node(layout, number - 1 - g_rand_int_range(dice, 0, below_head))->place;
            uplink.bandwidth = g_rand_double_range(dice, 10e6, 50e6);
        }
        g_autofree char *name = g_strdup_printf("grid/node%u", number);
        struct layout_node node = {.location = name,
                                   .place = layout_add_place(layout, parent, uplink),
                                   .capacity = {ROOM_BYTES, STORE},
                                   .stability = STABILITY};
        double down = g_rand_double_range(dice, 0, scenario.requests * gap);
        if (lots[number] < scenario.failing * scenario.nodes)
            node.outage = (struct outage){down, INFINITY, WARNING_REQUESTS * gap};
        layout_add_node(layout, node);
    }
    return layout;
}

/* A cluster's files go round its nodes in a random order, so that all are equally responsible. */
static void place_files(struct simulation *simulation, GRand *dice, enum approach approach,
                        unsigned nodes)
{
    unsigned members = nodes / CLUSTERS, copies = floor_copies_for(STABILITY, TARGET);
    for (unsigned cluster = 0; cluster < CLUSTERS; cluster++) {
        g_autofree uint32_t *order = random_order(dice, members);
        for (uint32_t file = cluster, turn = 0; file < FILES; file += CLUSTERS, turn += copies) {
            if (approach == SCATTERED)
                simulation_place(simulation, file, FILE_SIZE, LAYOUT_NONE);
            for (unsigned i = 0; approach != SCATTERED && i < (approach == PAPERS ? copies : 1);
                 i++)
                simulation_place(simulation, file, FILE_SIZE,
                                 cluster * members + order[(turn + i) % members]);
        }
    }
}

static uint32_t draw_live_node(GRand *dice, const struct layout *layout, double now)
{
    for (;;) {
        uint32_t node = g_rand_int_range(dice, 0, layout->nodes->len);
        struct outage outage = layout_node(layout, node)->outage;
        if (now < outage.down || now >= outage.up)
            return node;
    }
}

/* Returns the missing rate. */
static double make_requests(struct simulation *simulation, const struct layout *layout, GRand *dice,
                            unsigned requests, double gap)
{
    g_autoptr(Zipf) ranks = zipf_new(FILES, 1);
    g_autofree uint32_t *file_of_rank = NULL;
    double missing_rate = 0;
    for (unsigned i = 0; i < requests; i++) {
        if (i % REQUESTS_A_SHIFT == 0) {
            g_free(file_of_rank);
            file_of_rank = random_order(dice, FILES);
        }
        simulation_advance(simulation, (i + 0.5) * gap);
        uint32_t node = draw_live_node(dice, layout, simulation_now(simulation));
        uint32_t file = file_of_rank[zipf_draw(ranks, dice)];
        missing_rate += 100 * (1 - simulation_availability(simulation, file)) / requests;
        simulation_request(simulation,
                           &(struct simulated_request){node, node, file, FILE_SIZE, false});
    }
    return missing_rate;
}

static struct outcome simulate(const struct trial *trial, enum approach approach,
                               struct scenario scenario)
{
    scenario.requests = trial_count(trial, scenario.requests);
    double gap = scenario.gap ?: USUAL_GAP;
    g_autoptr(GRand) dice = g_rand_new_with_seed(trial->seed);
    g_autoptr(Layout) layout = make_layout(dice, scenario, gap);
    g_autoptr(Simulation) simulation = simulation_new(&(struct simulation_setup){
        .rules = {approach == CLASSIC ? &comparator_best_client : &policy_availability,
                  .slot_seconds = gap, .slots = 1,
                  .floor.availability = approach == CLASSIC ? 0 : TARGET, .seed = trial->seed},
        .layout = layout,
        .file_count = FILES,
        .client_count = scenario.nodes,
    });
    place_files(simulation, dice, approach, scenario.nodes);

    struct outcome outcome = {.missing_rate =
                                  make_requests(simulation, layout, dice, scenario.requests, gap)};
    simulation_finish(simulation);
    for (uint32_t file = 0; file < FILES; file++)
        outcome.availability += 100 * simulation_availability(simulation, file) / FILES;
    struct counters counters = simulation_counters(simulation, LAYOUT_NONE);
    double given_up = counters.unserved * simulation_wait_quantile(simulation, 0.99);
    outcome.response = (counters.waiting + given_up) / counters.reads;
    outcome.served_response = counters_response_time(counters);
    outcome.unserved = 100.0 * counters.unserved / counters.reads;
    return outcome;
}

/* One of the paper's plots. */
struct sweep {
    struct scenario first, step;
    unsigned count;
};

static struct outcome mean_over(const struct trial *trial, enum approach approach,
                                struct sweep sweep)
{
    struct outcome mean = {0};
    struct scenario scenario = sweep.first;
    for (unsigned i = 0; i < sweep.count; i++) {
        struct outcome one = simulate(trial, approach, scenario);
        mean.response += one.response / sweep.count;
        mean.served_response += one.served_response / sweep.count;
        mean.missing_rate += one.missing_rate / sweep.count;
        mean.availability += one.availability / sweep.count;
        mean.unserved += one.unserved / sweep.count;
        scenario.nodes += sweep.step.nodes;
        scenario.requests += sweep.step.requests;
        scenario.failing += sweep.step.failing;
    }
    return mean;
}

static struct sweep over_nodes(double gap)
{
    return (struct sweep){{100, 300, .gap = gap}, {.nodes = 100}, STEPS};
}

static void compare_without_failures(struct trial *trial)
{
    double classic = mean_over(trial, CLASSIC, over_nodes(USUAL_GAP)).response;
    trial_note(trial, FIGURE(18.6),
               reduction(mean_over(trial, PAPERS, over_nodes(USUAL_GAP)).response, classic), "%",
               "response time saved against best-client, 100 to 500 nodes");
    static const double other_gaps[] = {10 * USUAL_GAP, USUAL_GAP / 10};
    for (size_t i = 0; i < G_N_ELEMENTS(other_gaps); i++)
        trial_note(trial, NO_CLAIM,
                   reduction(mean_over(trial, PAPERS, over_nodes(other_gaps[i])).response,
                             mean_over(trial, CLASSIC, over_nodes(other_gaps[i])).response),
                   "%", "response time saved, a request every %g s", other_gaps[i]);
    trial_note(trial, NO_CLAIM,
               reduction(mean_over(trial, SCATTERED, over_nodes(USUAL_GAP)).response, classic), "%",
               "response time saved, primaries in any cluster");

    struct sweep requests = {{.nodes = 300, .requests = 100}, {.requests = 100}, STEPS};
    trial_note(trial, FIGURE(16),
               mean_over(trial, CLASSIC, requests).missing_rate -
                   mean_over(trial, PAPERS, requests).missing_rate,
               "%", "points of file missing rate saved, 100 to 500 requests");
}

static void compare_with_failures(struct trial *trial)
{
    struct sweep failures = {{300, 300, .gap = USUAL_GAP}, {.failing = 0.1}, STEPS + 1};
    struct outcome ours = mean_over(trial, PAPERS, failures),
                   classic = mean_over(trial, CLASSIC, failures);
    trial_note(trial, FIGURE(19), reduction(ours.response, classic.response), "%",
               "response time saved, 0 to 50%% of nodes failing");
    trial_note(trial, NO_CLAIM, reduction(ours.served_response, classic.served_response), "%",
               "response time of served reads saved, 0 to 50%% failing");
    trial_note(trial, FIGURE(14), classic.missing_rate - ours.missing_rate, "%",
               "points of file missing rate saved, 0 to 50%% failing");
    trial_note(trial, NO_CLAIM, ours.unserved, "%",
               "availability: requests unserved, 0 to 50%% failing");
    trial_note(trial, NO_CLAIM, classic.unserved, "%",
               "best-client: requests unserved, 0 to 50%% failing");

    failures.first = (struct scenario){.nodes = 400, .requests = 400};
    ours = mean_over(trial, PAPERS, failures);
    trial_note(trial, FIGURE(32),
               ours.availability - mean_over(trial, CLASSIC, failures).availability, "%",
               "points of availability gained, 0 to 50%% failing");
    trial_note(trial, ABOVE(100 * TARGET), ours.availability, "%",
               "availability: mean availability, 0 to 50%% failing");
}

static void run(struct trial *trial)
{
    compare_without_failures(trial);
    compare_with_failures(trial);
}

static const char *const assumptions[] = {
    "Ten clusters and 60 files. A cluster is a tree below its head, in which each node hangs from "
    "a random earlier one. A link's speed is drawn from the range in Table 2.",
    "A file comes from the holder that is the fewest links away. It crosses one link after "
    "another, "
    "and shares each with the other files on it.",
    "A random live node reads a file every 0.1 s, by a Zipf law of exponent 1, whose ranks are "
    "drawn "
    "anew every 100 requests. The threshold is 20.",
    "Under best-client a file starts with one copy and has no floor. Otherwise it starts with two "
    "primaries in one cluster, as in the paper; a primary's replacement may lie in any.",
    "A failing node is suspected ten requests before a random time, and then goes down for good. "
    "Files still pass through its place in the tree.",
    "A read that finds no copy counts as long as the 99th percentile of the served ones.",
    "A file's availability is 1 - 0.2^n for n live copies, taken at each request for the missing "
    "rate and at the end otherwise. The gains in both are read as percentage points.",
    "The paper's last experiment is not run. It times the messages of a cluster's head, which we "
    "do not simulate.",
    NULL,
};

const struct experiment experiment_availability = {
    .name = "availability",
    .paper = "Meroufel and Belalem, availability and popularity under failures",
    .assumptions = assumptions,
    .run = run,
};
