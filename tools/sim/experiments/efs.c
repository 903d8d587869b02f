/* Sections 5 and 6 of the paper: its Table 3 for the parameters, Tables 4 and 5 for the claims. */
#include "tools/sim/experiments/experiment.h"

enum {
    NODES = 20,
    FILES = 1000,
    GROUPS = 10,
    REQUESTS = 100000,
    SCENARIOS = 3
};
#define BANDWIDTH (10 * MEGABIT)
#define STORE (50000 * MEGABIT)
#define KILOMETRES_A_SECOND 6000.0

/* The tree of shortest paths to the server, vertex 0, in a complete graph of random distances. */
static struct layout *make_layout(GRand *dice)
{
    struct layout *layout = layout_new();
    layout->origin_place = LAYOUT_ROOT;
    layout->climbing = layout->unshared = true;

    struct way {
        double length, last_link;
        uint32_t parent;
    } ways[NODES];
    for (unsigned i = 0; i < NODES; i++)
        ways[i] = (struct way){.length = INFINITY};
    uint32_t place = LAYOUT_ROOT;
    double reached = 0;
    /* Dijkstra's algorithm uses each distance once, so it is drawn when it is needed. */
    for (unsigned left = NODES - 1; left > 0; left--) {
        unsigned nearest = 0;
        for (unsigned i = 0; i < left; i++) {
            double distance = g_rand_double_range(dice, 1, 1000);
            if (reached + distance < ways[i].length)
                ways[i] = (struct way){reached + distance, distance, place};
            if (ways[i].length < ways[nearest].length)
                nearest = i;
        }
        struct way way = ways[nearest];
        ways[nearest] = ways[left - 1];
        reached = way.length;
        place =
            layout_add_place(layout, way.parent,
                             (struct layout_link){BANDWIDTH, way.last_link / KILOMETRES_A_SECOND});
        g_autofree char *name = g_strdup_printf("client%u", place);
        layout_add_node(layout, (struct layout_node){.location = name, .place = place});
    }
    return layout;
}

static uint32_t draw_file(GRand *dice, unsigned wanted_group, double wanted_share)
{
    unsigned group = wanted_group;
    if (g_rand_double(dice) >= wanted_share)
        group = (group + g_rand_int_range(dice, 1, GROUPS)) % GROUPS;
    return group * (FILES / GROUPS) + g_rand_int_range(dice, 0, FILES / GROUPS);
}

struct outcome {
    struct counters counters;
    double least_link_bytes; /* that any policy can expect, if all files are equally wanted */
};

/* A read crosses its k-th link unless one of k stores has the file. */
static double least_link_bytes(const struct simulation *simulation, const struct layout *layout,
                               double all_files)
{
    double bytes = 0;
    for (uint32_t node = 0; node < layout->nodes->len; node++) {
        double requested = simulation_counters(simulation, node).requested_bytes;
        for (unsigned k = layout_place(layout, layout_node(layout, node)->place)->depth; k > 0; k--)
            bytes += requested * fmax(1 - k * STORE / all_files, 0);
    }
    return bytes;
}

static struct outcome simulate(const struct trial *trial, const struct policy *policy,
                               double wanted_share)
{
    g_autoptr(GRand) dice = g_rand_new_with_seed(trial->seed);
    g_autoptr(Layout) layout = make_layout(dice);
    uint64_t sizes[FILES];
    double all_files = 0;
    for (unsigned file = 0; file < FILES; file++)
        all_files += sizes[file] = g_rand_int_range(dice, 100, 1001) * MEGABIT;
    unsigned wanted_groups[NODES - 1];
    for (unsigned node = 0; node < NODES - 1; node++)
        wanted_groups[node] = g_rand_int_range(dice, 0, GROUPS);

    g_autoptr(TrialSettings) settings = trial_settings("efs.interval", "10000", NULL);
    g_autoptr(Simulation) simulation = simulation_new(&(struct simulation_setup){
        .rules = {policy, settings, .slot_seconds = 10, .slots = 6},
        .layout = layout,
        .site_size = {ROOM_BYTES, STORE},
        .file_count = FILES,
        .client_count = NODES,
    });
    for (unsigned left = trial_count(trial, REQUESTS); left > 0; left--) {
        simulation_advance(simulation, simulation_now(simulation) + g_rand_int_range(dice, 0, 100));
        uint32_t node = g_rand_int_range(dice, 0, NODES - 1);
        uint32_t file = draw_file(dice, wanted_groups[node], wanted_share);
        simulation_request(simulation,
                           &(struct simulated_request){node, node, file, sizes[file], false});
    }
    simulation_finish(simulation);
    return (struct outcome){simulation_counters(simulation, LAYOUT_NONE),
                            least_link_bytes(simulation, layout, all_files)};
}

/* With `charged`, each copy that is stored costs what one more transfer of it would. */
static double cost_of(struct counters counters, bool of_bandwidth, bool charged)
{
    double extra = charged ? counters.stored_bytes : 0;
    return of_bandwidth ? counters.link_bytes + extra : counters.waiting + extra / BANDWIDTH;
}

static void run(struct trial *trial)
{
    static const double wanted_shares[SCENARIOS] = {0.1, 0.3, 0.5};
    static const struct policy *const rivals[] = {&comparator_fast_spread_lru,
                                                  &comparator_fast_spread_lfu};
    /* By measure, rival and scenario. */
    static const double paper[2][2][SCENARIOS] = {
        {{46.01, 52.01, 56.98}, {45.98, 45.48, 42.14}},
        {{34.03, 40.74, 47.81}, {33.89, 33.08, 30.51}},
    };
    struct outcome efs[SCENARIOS], others[2][SCENARIOS];
    for (unsigned scenario = 0; scenario < SCENARIOS; scenario++) {
        efs[scenario] = simulate(trial, &policy_efs, wanted_shares[scenario]);
        for (unsigned rival = 0; rival < 2; rival++)
            others[rival][scenario] = simulate(trial, rivals[rival], wanted_shares[scenario]);
    }
    for (unsigned row = 0; row < 8; row++) {
        bool charged = row & 4, of_bandwidth = row & 2;
        unsigned rival = row & 1;
        for (unsigned scenario = 0; scenario < SCENARIOS; scenario++)
            trial_note(trial, FIGURE(paper[of_bandwidth][rival][scenario]),
                       reduction(cost_of(efs[scenario].counters, of_bandwidth, charged),
                                 cost_of(others[rival][scenario].counters, of_bandwidth, charged)),
                       "%", "%s saved against %s, scenario %u%s",
                       of_bandwidth ? "bandwidth" : "response time", rivals[rival]->name,
                       scenario + 1, charged ? ", copies charged" : "");
    }
    trial_note(
        trial, NO_CLAIM, reduction(efs[0].least_link_bytes, others[0][0].counters.link_bytes), "%",
        "the most bandwidth that any policy can save against %s, scenario 1", rivals[0]->name);
}

static const char *const assumptions[] = {
    "The 20 nodes include the server. Paths are shortest by distance.",
    "Times between requests are seconds, for the grid as a whole; a random node makes each.",
    "Each node's most wanted group is drawn at random, and gets 10%, 30% or 50% of its requests.",
    "A file crosses one link after another, each as if alone on it. Bandwidth is size times "
    "links.",
    "fast-spread-lfu counts a file's requests only while it holds the file. efs also counts those "
    "for files that it does not hold.",
    "The paper says that storing a copy takes no time. The rows marked 'copies charged' depart "
    "from that: each stored copy costs one more transfer over one link.",
    NULL,
};

const struct experiment experiment_efs = {
    .name = "efs",
    .paper = "Bsoul et al., Enhanced Fast Spread",
    .assumptions = assumptions,
    .run = run,
};
