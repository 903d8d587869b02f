/* What it costs to plan a round of 100,000 active files on 32 nodes at 16 sites, under each policy.
 *
 *     planner_cost [READERS [KEY=VALUE]...]
 *
 * Each file has two primaries, and is read by READERS of the nodes (4). The figures are the CPU
 * time of the second of two rounds, and the peak memory of the process with the round's input. It
 * exits with 1 if a policy takes over 2 s or 200 MiB. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "replicator/policy/policy.h"

#define FILES 100000
#define NODES 32
#define SECONDS_MAX 2
#define MIB_MAX 200

static struct topology *make_topology(void)
{
    struct topology *topology = topology_new();
    for (uint32_t id = 0; id < NODES; id++) {
        g_autofree char *name = g_strdup_printf("node%u", id);
        g_autofree char *location = g_strdup_printf("region%u/site%u", id / 8, id / 2);
        topology_add(topology, &(struct topology_node){id, name, location, .up = true,
                                                       .stability = 0.9, .capacity = UINT64_MAX});
    }
    return topology;
}

static double cpu_seconds(void)
{
    return (double)clock() / CLOCKS_PER_SEC;
}

static bool measure(const struct policy *policy, const struct policy_settings *settings,
                    uint32_t readers)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(1);
    g_autofree struct round_file *files = g_new(struct round_file, FILES);
    g_autofree struct round_demand *demand = g_new(struct round_demand, (size_t)FILES * readers);
    g_autofree struct copy_holder *holders = g_new(struct copy_holder, FILES * 2);
    for (uint32_t i = 0; i < FILES; i++) {
        uint32_t first = g_rand_int(random) % NODES;
        for (uint32_t k = 0; k < readers; k++)
            demand[i * readers + k] = (struct round_demand){
                (first + 7 * k) % NODES, 1 + g_rand_int(random) % 30, i % 10 == 0};
        holders[2 * i] = (struct copy_holder){i % NODES, true};
        holders[2 * i + 1] = (struct copy_holder){(i + 11) % NODES, true};
        files[i] = (struct round_file){i + 1,
                                       1 + g_rand_int(random) % 1000000,
                                       &demand[i * readers],
                                       &holders[2 * i],
                                       readers,
                                       .holder_count = 2};
    }
    struct topology *topology = make_topology();
    struct round_input input = {policy, settings, topology, files, FILES, 6, 10, 1};
    struct planner *planner = planner_new();
    round_plan_free(planner_run(planner, &input));

    double start = cpu_seconds();
    struct round_plan *plan = planner_run(planner, &input);
    double seconds = cpu_seconds() - start;
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    long mib = usage.ru_maxrss / 1024;
    printf("%-13s %5.2f s %4ld MiB %8u copies\n", policy->name, seconds, mib, plan->copies->len);
    round_plan_free(plan);
    planner_free(planner);
    topology_free(topology);
    return seconds <= SECONDS_MAX && mib <= MIB_MAX;
}

static int read_settings(char **pairs, struct policy_settings *settings, struct error *error)
{
    int status = 0;
    for (; *pairs && status == 0; pairs++) {
        g_auto(GStrv) parts = g_strsplit(*pairs, "=", 2);
        status = g_strv_length(parts) == 2
                     ? policy_settings_set(settings, parts[0], parts[1], error)
                     : error_set(error, EINVAL, "'%s' is not KEY=VALUE", *pairs);
    }
    return status;
}

int main(int argc, char **argv)
{
    uint64_t readers = 4;
    if (argc > 1 && !g_ascii_string_to_unsigned(argv[1], 10, 1, NODES, &readers, NULL)) {
        fprintf(stderr, "usage: planner_cost [READERS [KEY=VALUE]...], with 1 to 32 readers\n");
        return 2;
    }
    struct error error = {0};
    struct policy_settings *settings = policy_settings_new();
    if (read_settings(argv + MIN(argc, 2), settings, &error) < 0) {
        fprintf(stderr, "%s\n", error.message);
        return 2;
    }
    /* A process each, so that no policy's peak hides another's. */
    bool met = true;
    for (size_t i = 0; policy_at(i); i++) {
        pid_t child = fork();
        if (child == 0)
            exit(!measure(policy_at(i), settings, (uint32_t)readers));
        int status;
        met &= child > 0 && waitpid(child, &status, 0) == child && status == 0;
    }
    policy_settings_free(settings);
    return !met;
}
