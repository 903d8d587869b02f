#include "replicator/policy/btbest/estimate.h"

#include <glib.h>
#include <math.h>

#define SLACK (1 + 1e-12) /* a count that equals a leaf must not miss it by rounding */

/* The requests along `count` steps by `first`, and then the remaining steps by `second`. */
static double walk(unsigned slots, unsigned count, double first, double second)
{
    double demand = 1, requests = 0;
    for (unsigned slot = 0; slot < slots; slot++) {
        demand *= slot < count ? first : second;
        requests += demand;
    }
    return requests;
}

void btbest_bounds_init(struct btbest_bounds *bounds, struct btbest_model model)
{
    g_assert(model.slots <= ROUND_SLOTS_MAX);
    bounds->slots = model.slots;
    for (unsigned rises = 0; rises <= model.slots; rises++) {
        bounds->least[rises] = walk(model.slots, model.slots - rises, model.fall, model.rise);
        bounds->most[rises] = walk(model.slots, rises, model.rise, model.fall);
    }
}

double btbest_first_demand(double previous, unsigned slots)
{
    return fmax(previous, 1) / slots;
}

struct btbest_paths btbest_enclose(const struct btbest_bounds *bounds, double first_demand,
                                   double gain)
{
    struct btbest_paths paths = {.lower = bounds->slots, .upper = 0};
    while (paths.lower > 0 && first_demand * bounds->least[paths.lower] > gain * SLACK)
        paths.lower--;
    while (paths.upper < bounds->slots && first_demand * bounds->most[paths.upper] * SLACK < gain)
        paths.upper++;
    return paths;
}

int btbest_potential(struct btbest_paths paths, unsigned slots)
{
    return 2 * ((int)(paths.lower + paths.upper) - (int)slots);
}

double btbest_parent(double after_fall, double after_rise)
{
    const double x = 1.8, y = 0.2;
    return (x * after_fall - y * after_rise) / (x - y);
}

double *btbest_tree(struct btbest_model model, double first_demand, double start)
{
    g_assert(model.slots <= BTBEST_TREE_SLOTS_MAX);
    size_t leaves = (size_t)1 << model.slots;
    double *tree = g_new0(double, 2 * leaves);
    for (size_t path = 0; path < leaves; path++) {
        double demand = first_demand, count = start;
        for (size_t step = leaves / 2; step; step /= 2) {
            demand *= path & step ? model.rise : model.fall;
            count += demand;
        }
        tree[leaves + path] = count;
    }
    for (size_t node = leaves - 1; node; node--)
        tree[node] = btbest_parent(tree[2 * node], tree[2 * node + 1]);
    return tree;
}

struct btbest_paths btbest_tree_enclose(const double *tree, unsigned slots, double count)
{
    struct btbest_paths paths = {.lower = 0, .upper = slots};
    unsigned leaves = 1U << slots;
    for (unsigned path = 0; path < leaves; path++) {
        unsigned rises = (unsigned)__builtin_popcount(path);
        if (tree[leaves + path] <= count * SLACK)
            paths.lower = MAX(paths.lower, rises);
        if (tree[leaves + path] * SLACK >= count)
            paths.upper = MIN(paths.upper, rises);
    }
    return paths;
}

double btbest_scope(const double *requests, size_t distances, double chance)
{
    size_t farthest = 0;
    double total = 0, sum = 0, first_found = chance;
    for (size_t distance = 0; distance < distances; distance++) {
        total += requests[distance];
        farthest = requests[distance] > 0 ? distance : farthest;
    }
    for (size_t distance = 1; distance <= farthest; distance++) {
        first_found *= 1 - chance;
        sum += requests[distance] * fmax((double)distance / (double)farthest - first_found, 0);
    }
    return total > 0 ? fmax(sum / total, 0.01) : 0.01;
}

double btbest_popularity(double reads, double writes, double scope, int potential)
{
    double requests = reads + writes;
    return requests > 0 ? ldexp(requests * scope, potential) / fmax(writes / requests, 0.01) : 0;
}

double btbest_suitability(double requests, double distance, int potential, double weight)
{
    return weight * requests / distance + (1 - weight) * potential;
}
