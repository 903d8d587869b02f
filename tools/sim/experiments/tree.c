/* Section V of the paper: its Table I for the parameters, and the text on Figs. 4 and 5 and on
 * Table II for the claims. Placement is static there, so this calls the solver directly. */
#include "replicator/policy/tree/program.h"
#include "tools/sim/experiments/experiment.h"

enum {
    OBJECTS = 100,
    LIMITS = 4,
    METHODS = TREE_BCHNV + 1
};
enum {
    HALF_HEIGHT = 1
}; /* among the limits on hops */

static const char *const method_names[METHODS] = {
    [TREE_EXACT] = "exact",   [TREE_BCHMC] = "BCHMC",   [TREE_BCHNR] = "BCHNR",
    [TREE_BCHNSC] = "BCHNSC", [TREE_BCHNRS] = "BCHNRS", [TREE_BCHNV] = "BCHNV",
};

/* Sums over objects, each weighted by its size. */
struct totals {
    double cost, reads, local_reads, copies;
    double vertices, unlike_benchmark; /* not weighted: where BCHNV decides otherwise */
};

struct scenario {
    unsigned nodes;
    enum tree_method first_method; /* it and the later ones are run */
    double storage_factor;         /* on the paper's costs */
    bool unlimited;                /* no link has a limit */
};

/* Grows the tree breadth first. Returns its height. */
static unsigned grow(GRand *dice, struct tree_vertex *vertices, unsigned count)
{
    bool large = count > 1000;
    for (unsigned parent = 0, next = 1; next < count; parent++)
        for (int children = g_rand_int_range(dice, 1, large ? 11 : 6); children > 0 && next < count;
             children--)
            vertices[next++].parent = parent;

    g_autofree unsigned *levels = g_new0(unsigned, count);
    g_autofree double *widest_below = g_new0(double, count);
    for (unsigned v = count - 1; v > 0; v--) {
        struct tree_vertex *vertex = &vertices[v];
        vertex->distance = g_rand_int_range(dice, 1, 6);
        vertex->storage = g_rand_int_range(dice, 1, 21);
        vertex->bandwidth = levels[v] == 0 ? g_rand_int_range(dice, 1, 11)
                            : levels[v] == 1
                                ? g_rand_int_range(dice, large ? 30 : 10, large ? 71 : 31)
                                : floor(widest_below[v] * g_rand_double_range(dice, 2, 4));
        levels[vertex->parent] = MAX(levels[vertex->parent], levels[v] + 1);
        widest_below[vertex->parent] = MAX(widest_below[vertex->parent], vertex->bandwidth);
    }
    return levels[0];
}

static void add_placement(struct totals *totals, struct tree_solver *solver,
                          const struct tree_problem *problem, double size, bool *benchmark)
{
    g_autofree bool *copies = g_new0(bool, problem->count);
    struct tree_result result = tree_solve(solver, problem, copies);
    /* A copy at every vertex would meet every limit. */
    g_assert(result.status == TREE_PLACED);
    if (problem->method == TREE_BCHNV)
        memcpy(benchmark, copies, problem->count * sizeof *copies);
    totals->cost += size * result.cost;
    totals->vertices += problem->count;
    for (size_t v = 1; v < problem->count; v++) {
        totals->reads += size * problem->vertices[v].reads;
        totals->local_reads += copies[v] * size * problem->vertices[v].reads;
        totals->copies += copies[v] * size;
        totals->unlike_benchmark += copies[v] != benchmark[v];
    }
}

static void place_objects(const struct trial *trial, struct scenario scenario,
                          struct totals totals[LIMITS][METHODS])
{
    unsigned count = scenario.nodes;
    g_autoptr(GRand) dice = g_rand_new_with_seed(trial->seed);
    g_autofree struct tree_vertex *vertices = g_new0(struct tree_vertex, count);
    g_autofree bool *benchmark = g_new0(bool, count);
    unsigned height = grow(dice, vertices, count);
    for (unsigned v = 1; v < count; v++) {
        vertices[v].storage *= scenario.storage_factor;
        vertices[v].bandwidth = scenario.unlimited ? INFINITY : vertices[v].bandwidth;
    }
    struct tree_solver *solver = tree_solver_new();
    for (unsigned left = trial_count(trial, OBJECTS); left > 0; left--) {
        double size = g_rand_int_range(dice, 1, 101);
        for (unsigned v = 1; v < count; v++)
            vertices[v].reads = g_rand_int_range(dice, 1, 11);
        for (unsigned limit = 0; limit < LIMITS; limit++) {
            for (unsigned v = 0; v < count; v++)
                vertices[v].qos =
                    limit == LIMITS - 1 ? height + 1 : MAX((limit + 1) * height / 4, 1);
            uint32_t seed = g_rand_int(dice);
            for (unsigned method = METHODS; method-- > scenario.first_method;)
                add_placement(&totals[limit][method], solver,
                              &(struct tree_problem){vertices, count, method, SIZE_MAX, seed}, size,
                              benchmark);
        }
    }
    tree_solver_free(solver);
}

static struct totals over_all_limits(struct totals totals[LIMITS][METHODS], unsigned method)
{
    struct totals sum = {0};
    for (unsigned limit = 0; limit < LIMITS; limit++) {
        sum.cost += totals[limit][method].cost;
        sum.reads += totals[limit][method].reads;
        sum.local_reads += totals[limit][method].local_reads;
        sum.copies += totals[limit][method].copies;
        sum.vertices += totals[limit][method].vertices;
        sum.unlike_benchmark += totals[limit][method].unlike_benchmark;
    }
    return sum;
}

static void note_methods(struct trial *trial, struct totals totals[LIMITS][METHODS])
{
    const struct paper_claim network[METHODS] = {NO_CLAIM,        BELOW(50),       BETWEEN(55, 60),
                                                 BETWEEN(55, 78), BETWEEN(55, 78), BETWEEN(55, 78)};
    const struct paper_claim local[METHODS] = {NO_CLAIM,  ABOVE(50), BETWEEN(35, 40),
                                               BELOW(40), BELOW(40), BELOW(30)};
    double benchmark = over_all_limits(totals, TREE_BCHNV).cost;
    for (unsigned method = 0; method < METHODS; method++) {
        struct totals sum = over_all_limits(totals, method);
        const char *name = method_names[method];
        if (method != TREE_BCHNV)
            trial_note(trial, method == TREE_BCHMC ? BELOW(100) : NO_CLAIM,
                       100 * sum.cost / benchmark, "%", "%s: cost over BCHNV's, 1000 nodes", name);
        if (method == TREE_BCHMC)
            trial_note(trial, NO_CLAIM, 1000 * sum.unlike_benchmark / sum.vertices, "",
                       "%s: nodes of the 1000 at which BCHNV decides otherwise", name);
        trial_note(trial, network[method],
                   100 * (sum.reads - sum.local_reads + sum.copies) / sum.reads, "%",
                   "%s: network usage, 1000 nodes", name);
        trial_note(trial, local[method], 100 * sum.local_reads / sum.reads, "%",
                   "%s: local reads, 1000 nodes", name);
    }
}

/* The heuristics differ only at an overloaded link, so none can do better than the program does
 * with no limit on bandwidth. And they matter more where copies are dear. */
static void note_causes(struct trial *trial, struct totals benchmark)
{
    struct totals unlimited[LIMITS][METHODS] = {0}, dear[LIMITS][METHODS] = {0};
    place_objects(trial, (struct scenario){1000, TREE_BCHNV, 1, true}, unlimited);
    struct totals sum = over_all_limits(unlimited, TREE_BCHNV);
    trial_note(trial, NO_CLAIM, 100 * sum.cost / benchmark.cost, "%",
               "no limit on bandwidth: cost over BCHNV's, 1000 nodes");
    trial_note(trial, NO_CLAIM, 100 * sum.local_reads / sum.reads, "%",
               "no limit on bandwidth: local reads, 1000 nodes");

    place_objects(trial, (struct scenario){1000, TREE_BCHMC, 10, false}, dear);
    struct totals best = over_all_limits(dear, TREE_BCHMC),
                  plain = over_all_limits(dear, TREE_BCHNV);
    trial_note(trial, NO_CLAIM, 100 * best.cost / plain.cost, "%",
               "BCHMC: cost over BCHNV's, storage ten times as dear");
    trial_note(trial, NO_CLAIM, 100 * best.local_reads / best.reads, "%",
               "BCHMC: local reads, storage ten times as dear");
    trial_note(trial, NO_CLAIM, 100 * plain.local_reads / plain.reads, "%",
               "BCHNV: local reads, storage ten times as dear");
}

static void run(struct trial *trial)
{
    static const unsigned counts[] = {100, 1000, 5000};
    const struct paper_claim paper[] = {FIGURE(95), BETWEEN(90, 95), BELOW(90)};
    struct totals totals[G_N_ELEMENTS(counts)][LIMITS][METHODS] = {0};
    for (size_t i = 0; i < G_N_ELEMENTS(counts); i++) {
        place_objects(
            trial,
            (struct scenario){counts[i], counts[i] == 1000 ? TREE_EXACT : TREE_BCHMC, 1, false},
            totals[i]);
        const struct totals *half = totals[i][HALF_HEIGHT];
        trial_note(trial, paper[i], 100 * half[TREE_BCHMC].cost / half[TREE_BCHNV].cost, "%",
                   "BCHMC: cost over BCHNV's, q = h/2, %u nodes", counts[i]);
    }
    note_methods(trial, totals[1]);
    note_causes(trial, over_all_limits(totals[1], TREE_BCHNV));
}

static const char *const assumptions[] = {
    "The tree is filled breadth first. A link's level is the height of its lower end, and from "
    "level 2 it carries 2 to 4 times the widest link just below it.",
    "Limits on hops are rounded down, to at least 1. Rows that name no q sum over all four.",
    "A link's bandwidth applies to each object alone, as a number of reads. Reads are drawn anew "
    "for each object.",
    "A copy is charged the one fetch that makes it, as the paper's Algorithm 1 does and its "
    "eq. 5 does not.",
    "Network usage is remote reads, and one fetch for each copy, over all reads.",
    "'exact' is our optimal program, which the paper does not have.",
    NULL,
};

const struct experiment experiment_tree = {
    .name = "tree",
    .paper = "Chamkoori et al., replicas in a tree under QoS and bandwidth limits",
    .assumptions = assumptions,
    .run = run,
};
