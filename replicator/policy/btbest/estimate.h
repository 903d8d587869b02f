/* BTBest's arithmetic: a file's potential, scope and popularity, and a node's suitability.
 *
 * In each slot of a round, demand is taken to rise by a factor (an x step) or to fall by one (a y
 * step). The ways through a round form a binary tree, and the potential says which of its paths
 * the actual count of requests resembles. */
#pragma once

#include "replicator/policy/core/round.h"

#define BTBEST_TREE_SLOTS_MAX 12

struct btbest_model {
    unsigned slots;    /* r */
    double rise, fall; /* Tx and Ty, each times the sensitivity B */
};

/* The least and the most requests that a path of k rises can bring, from a demand of 1. */
struct btbest_bounds {
    unsigned slots;
    double least[ROUND_SLOTS_MAX + 1], most[ROUND_SLOTS_MAX + 1];
};

/* The two paths that enclose a count, by their number of rises. The lower has its rises last, and
 * the upper has them first. */
struct btbest_paths {
    unsigned lower, upper;
};

void btbest_bounds_init(struct btbest_bounds *bounds, struct btbest_model model);

/* D0, from the count of the round before. */
double btbest_first_demand(double previous, unsigned slots);

/* `gain` is the number of requests in this round. */
struct btbest_paths btbest_enclose(const struct btbest_bounds *bounds, double first_demand,
                                   double gain);

/* Rises less falls, over both paths. */
int btbest_potential(struct btbest_paths paths, unsigned slots);

/* The whole tree, for at most BTBEST_TREE_SLOTS_MAX slots; the caller frees it. The root is at
 * index 1, and node i has its y child at 2i and its x child at 2i + 1. Leaves hold the count that
 * their path reaches from `start` (Phase 1), and the rest what btbest_parent estimates (Phase 2).
 */
double *btbest_tree(struct btbest_model model, double first_demand, double start);

/* Eq. 8, with x = 1.8 and y = 0.2. */
double btbest_parent(double after_fall, double after_rise);

/* Phase 3 on the whole tree: what btbest_enclose finds without it. */
struct btbest_paths btbest_tree_enclose(const double *tree, unsigned slots, double count);

/* Eqs. 18 and 19: `requests[d]` came from a distance of d. `chance` is that of a node on the way
 * holding the file. At least 0.01. */
double btbest_scope(const double *requests, size_t distances, double chance);

/* Eq. 20. */
double btbest_popularity(double reads, double writes, double scope, int potential);

/* Eq. 22, with `weight` for w and the rest of 1 for z. */
double btbest_suitability(double requests, double distance, int potential, double weight);
