/* Placing the copies of one file in a tree, under limits on hops and on link bandwidth.
 *
 * The root holds the file, and a read is served by the nearest ancestor that has a copy. For each
 * byte of the file, a vertex without a copy costs reads * distance to that ancestor, and loads
 * the links between by its reads. One with a copy costs one fetch and its storage, and loads them
 * by 1. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Vertex 0 is the root, and every other comes after its parent. */
struct tree_vertex {
    uint32_t parent;
    double distance;  /* the cost of the link to the parent */
    double bandwidth; /* the load that this link can carry; INFINITY for any */
    double reads;
    double storage; /* the cost of keeping a copy here */
    unsigned qos;   /* the most links that its reads may climb */
    bool holds;     /* has a copy already, which costs nothing */
    bool barred;    /* cannot take a copy */
};

/* The heuristics differ in who gets a copy when a link is overloaded. */
enum tree_method {
    TREE_EXACT,
    TREE_BCHMC,  /* whoever adds the least cost */
    TREE_BCHNR,  /* whoever reads the most */
    TREE_BCHNSC, /* the children with the cheapest storage */
    TREE_BCHNRS, /* children drawn by lot */
    TREE_BCHNV,  /* the vertex below the link */
};

struct tree_problem {
    const struct tree_vertex *vertices;
    size_t count;
    enum tree_method method;
    size_t work_limit; /* steps after which TREE_EXACT gives way to TREE_BCHMC */
    uint64_t seed;     /* for TREE_BCHNRS */
};

enum tree_status {
    TREE_PLACED,
    TREE_QOS_UNMET,
    TREE_BANDWIDTH_UNMET,
};

struct tree_result {
    enum tree_status status;
    double cost;
    bool exact;  /* false for a heuristic, or past the work limit */
    size_t work; /* steps that the exact program took */
};

/* Working memory, kept from one problem to the next. */
struct tree_solver;

struct tree_solver *tree_solver_new(void);
void tree_solver_free(struct tree_solver *solver);

/* Sets `copies[v]` for each vertex that should get a new copy; for none, unless TREE_PLACED. */
struct tree_result tree_solve(struct tree_solver *solver, const struct tree_problem *problem,
                              bool *copies);

/* The cost of any placement, and the limit that it breaks, if one. */
struct tree_result tree_evaluate(const struct tree_vertex *vertices, size_t count,
                                 const bool *copies);
