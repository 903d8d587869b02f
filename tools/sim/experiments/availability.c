/* Section 4 of the paper: its Table 2 for the parameters, and the mean gains that its text gives
 * for the claims. */
#include "tools/sim/experiments/experiment.h"

enum {
    CLUSTERS = 10,
    FILES = 60,
    STEPS = 5
};
#define FILE_SIZE 5e6
#define STORE 20e6
#define STABILITY 0.8
#define TARGET 0.9
#define REQUEST_GAP 10.0
#define WARNING 30.0

struct scenario {
    unsigned nodes, requests;
    double failing; /* the share of nodes */
};

/* All but the response time are percentages. */
struct outcome {
    double response, missing_rate, availability, unserved;
};

static struct layout *make_layout(GRand *dice, struct scenario scenario)
{
    struct layout *layout = layout_new();
    layout->unshared = true;
    g_autofree uint32_t *lots = random_order(dice, scenario.nodes);
    for (unsigned cluster = 0; cluster < CLUSTERS; cluster++) {
        struct layout_link between = {g_rand_double_range(dice, 100e6, 200e6), 0};
        uint32_t head = layout_add_place(layout, LAYOUT_ROOT, between);
        g_autofree char *name = g_strdup_printf("grid/cluster%u", cluster);
        for (unsigned i = 0; i < scenario.nodes / CLUSTERS; i++) {
            struct layout_link within = {g_rand_double_range(dice, 10e6, 50e6), 0};
            struct layout_node node = {.location = name,
                                       .place = layout_add_place(layout, head, within),
                                       .capacity = {ROOM_BYTES, STORE},
                                       .stability = STABILITY};
            double down = g_rand_double_range(dice, 0, scenario.requests * REQUEST_GAP);
            if (lots[layout->nodes->len] < scenario.failing * scenario.nodes)
                node.outage = (struct outage){down, INFINITY, WARNING};
            layout_add_node(layout, node);
        }
    }
    return layout;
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

static struct outcome simulate(const struct trial *trial, bool with_floor, struct scenario scenario)
{
    scenario.requests = trial_count(trial, scenario.requests);
    g_autoptr(GRand) dice = g_rand_new_with_seed(trial->seed);
    g_autoptr(Layout) layout = make_layout(dice, scenario);
    g_autoptr(Simulation) simulation = simulation_new(&(struct simulation_setup){
        .rules = {with_floor ? &policy_availability : &comparator_best_client,
                  .slot_seconds = REQUEST_GAP, .slots = 1,
                  .floor.availability = with_floor ? TARGET : 0, .seed = trial->seed},
        .layout = layout,
        .file_count = FILES,
        .client_count = scenario.nodes,
    });
    g_autofree uint32_t *homes = random_order(dice, scenario.nodes);
    for (uint32_t file = 0; file < FILES; file++)
        simulation_place(simulation, file, FILE_SIZE, with_floor ? LAYOUT_NONE : homes[file]);

    g_autoptr(Zipf) files = zipf_new(FILES, 1);
    struct outcome outcome = {0};
    for (unsigned i = 0; i < scenario.requests; i++) {
        simulation_advance(simulation, (i + 0.5) * REQUEST_GAP);
        uint32_t node = draw_live_node(dice, layout, simulation_now(simulation)),
                 file = zipf_draw(files, dice);
        outcome.missing_rate +=
            100 * (1 - simulation_availability(simulation, file)) / scenario.requests;
        simulation_request(simulation,
                           &(struct simulated_request){node, node, file, FILE_SIZE, false});
    }
    simulation_finish(simulation);
    for (uint32_t file = 0; file < FILES; file++)
        outcome.availability += 100 * simulation_availability(simulation, file) / FILES;
    struct counters counters = simulation_counters(simulation, LAYOUT_NONE);
    outcome.response = counters_response_time(counters);
    outcome.unserved = 100.0 * counters.unserved / counters.reads;
    return outcome;
}

/* The mean over `count` scenarios, from `first` on in steps of `step`. */
static struct outcome sweep(const struct trial *trial, bool with_floor, struct scenario first,
                            struct scenario step, unsigned count)
{
    struct outcome mean = {0};
    for (unsigned i = 0; i < count; i++) {
        struct outcome one = simulate(trial, with_floor,
                                      (struct scenario){first.nodes + i * step.nodes,
                                                        first.requests + i * step.requests,
                                                        first.failing + i * step.failing});
        mean.response += one.response / count;
        mean.missing_rate += one.missing_rate / count;
        mean.availability += one.availability / count;
        mean.unserved += one.unserved / count;
    }
    return mean;
}

static void run(struct trial *trial)
{
    enum {
        CLASSIC,
        OURS
    };
    struct outcome by_nodes[2], by_requests[2], by_failures[2], larger[2];
    for (unsigned side = CLASSIC; side <= OURS; side++) {
        struct scenario more_failures = {0, 0, 0.1};
        by_nodes[side] =
            sweep(trial, side, (struct scenario){100, 300, 0}, (struct scenario){100, 0, 0}, STEPS);
        by_requests[side] =
            sweep(trial, side, (struct scenario){300, 100, 0}, (struct scenario){0, 100, 0}, STEPS);
        by_failures[side] =
            sweep(trial, side, (struct scenario){300, 300, 0}, more_failures, STEPS + 1);
        larger[side] = sweep(trial, side, (struct scenario){400, 400, 0}, more_failures, STEPS + 1);
    }
    trial_note(trial, FIGURE(18.6), reduction(by_nodes[OURS].response, by_nodes[CLASSIC].response),
               "%", "response time saved against best-client, 100 to 500 nodes");
    trial_note(trial, FIGURE(19),
               reduction(by_failures[OURS].response, by_failures[CLASSIC].response), "%",
               "response time saved, 0 to 50%% of nodes failing");
    trial_note(trial, FIGURE(16),
               by_requests[CLASSIC].missing_rate - by_requests[OURS].missing_rate, "%",
               "points of file missing rate saved, 100 to 500 requests");
    trial_note(trial, FIGURE(14),
               by_failures[CLASSIC].missing_rate - by_failures[OURS].missing_rate, "%",
               "points of file missing rate saved, 0 to 50%% failing");
    trial_note(trial, FIGURE(32), larger[OURS].availability - larger[CLASSIC].availability, "%",
               "points of availability gained, 0 to 50%% failing");
    trial_note(trial, ABOVE(100 * TARGET), larger[OURS].availability, "%",
               "availability: mean availability, 0 to 50%% failing");
    trial_note(trial, NO_CLAIM, by_failures[OURS].unserved, "%",
               "availability: requests unserved, 0 to 50%% failing");
    trial_note(trial, NO_CLAIM, by_failures[CLASSIC].unserved, "%",
               "best-client: requests unserved, 0 to 50%% failing");
}

static const char *const assumptions[] = {
    "Ten clusters, each a head with its nodes below it, and 60 files. A link's speed is drawn "
    "from the range in Table 2. A file crosses one link after another, each as if alone on it.",
    "A random live node reads a file every 10 s, by a Zipf law of exponent 1. The threshold is "
    "20.",
    "Under best-client a file starts with one copy and has no floor. The floor puts primaries in "
    "different clusters, where the paper keeps them in one.",
    "A failing node is suspected 30 s before a random time, and then goes down for good.",
    "Response time is the mean over served reads. A file's availability is 1 - 0.2^n for n live "
    "copies, taken at each request for the missing rate and at the end otherwise.",
    "The gains in missing rate and availability are read as percentage points.",
    "The paper's last experiment, on the height of a cluster's tree, is not run: our sites are "
    "flat.",
    NULL,
};

const struct experiment experiment_availability = {
    .name = "availability",
    .paper = "Meroufel and Belalem, availability and popularity under failures",
    .assumptions = assumptions,
    .run = run,
};
