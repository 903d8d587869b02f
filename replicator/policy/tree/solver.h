/* What the exact program and the heuristics share. Both work bottom-up through states: a vertex,
 * and the ancestor that serves it if it has no copy, named by how many links up it is. */
#pragma once

#include "replicator/policy/tree/program.h"

#include <glib.h>

struct tree_shape {
    uint32_t first_child, next_sibling; /* 0 for none */
    uint32_t depth;
    uint32_t first_state;
};

struct tree_state {
    double distance;  /* to the server */
    double bandwidth; /* of the narrowest link on the way */

    /* The heuristics' one answer for the subtree; the cost is INFINITY if they have none. */
    double cost, load;
    double cost_with_copy;
    bool copy;   /* the vertex gets one */
    bool forced; /* it gets one after all, if its parent does without */

    /* The exact program's answers. */
    uint32_t first_option, option_count;
};

struct tree_solver {
    const struct tree_problem *problem;
    GArray *shapes, *states;
    GArray *options, *candidates; /* scratch of the exact program and of the heuristics */
    uint32_t option_count;
    size_t work;
};

static inline struct tree_shape *tree_shape_of(const struct tree_solver *solver, uint32_t vertex)
{
    return &g_array_index(solver->shapes, struct tree_shape, vertex);
}

/* `up` runs from 1 to the vertex's depth. */
static inline struct tree_state *tree_state_of(const struct tree_solver *solver, uint32_t vertex,
                                               uint32_t up)
{
    return &g_array_index(solver->states, struct tree_state,
                          tree_shape_of(solver, vertex)->first_state + up - 1);
}

enum tree_search {
    SEARCH_FOUND,
    SEARCH_NONE,
    SEARCH_TOO_LONG,
};

/* Each expects `copies` to be all false, and leaves it so unless it finds a placement. */
enum tree_search tree_search_exact(struct tree_solver *solver, bool *copies);
enum tree_search tree_search_greedy(struct tree_solver *solver, enum tree_method method,
                                    bool *copies);
