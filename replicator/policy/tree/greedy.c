/* The paper's program. Each state takes the cheaper of a copy and remote reads (Algorithm 1); if
 * the reads then overload a link, a heuristic hands out copies until they fit (Algorithm 2); and
 * the answers are read off from the root down (Algorithm 3). */
#include "replicator/policy/core/hash_random.h"
#include "replicator/policy/tree/solver.h"

#include <math.h>

struct candidate {
    double order;
    uint32_t vertex;
};

static int by_order(const void *a, const void *b)
{
    const struct candidate *x = a, *y = b;
    return (x->order > y->order) - (x->order < y->order);
}

static double order_of(const struct tree_solver *solver, enum tree_method method, uint32_t v,
                       const struct tree_state *state)
{
    const struct tree_vertex *vertex = &solver->problem->vertices[v];
    switch (method) {
    case TREE_BCHNR:
        return -vertex->reads;
    case TREE_BCHNSC:
        return vertex->storage;
    case TREE_BCHNRS:
        return mix_fraction(v, solver->problem->seed);
    default:
        return state->cost_with_copy - state->cost;
    }
}

/* The children whose copy would lighten the link; BCHMC and BCHNR weigh the vertex with them. */
static void list_candidates(struct tree_solver *solver, enum tree_method method, uint32_t v,
                            uint32_t up)
{
    g_array_set_size(solver->candidates, 0);
    if (method == TREE_BCHNV)
        return;
    for (uint32_t c = tree_shape_of(solver, v)->first_child; c;
         c = tree_shape_of(solver, c)->next_sibling) {
        const struct tree_state *child = tree_state_of(solver, c, up + 1);
        struct candidate candidate = {order_of(solver, method, c, child), c};
        if (child->load > 1 && isfinite(child->cost_with_copy))
            g_array_append_val(solver->candidates, candidate);
    }
    const struct tree_state *own = tree_state_of(solver, v, up);
    struct candidate itself = {order_of(solver, method, v, own), v};
    if ((method == TREE_BCHMC || method == TREE_BCHNR) && isfinite(own->cost_with_copy))
        g_array_append_val(solver->candidates, itself);
    g_array_sort(solver->candidates, by_order);
}

/* Returns false if the vertex itself must take the copy. */
static bool relieve(struct tree_solver *solver, enum tree_method method, uint32_t v, uint32_t up)
{
    struct tree_state *state = tree_state_of(solver, v, up);
    list_candidates(solver, method, v, up);
    for (unsigned i = 0; i < solver->candidates->len && state->load > state->bandwidth; i++) {
        uint32_t chosen = g_array_index(solver->candidates, struct candidate, i).vertex;
        if (chosen == v)
            return false;
        struct tree_state *child = tree_state_of(solver, chosen, up + 1);
        child->forced = true;
        state->load -= child->load - 1;
        state->cost += child->cost_with_copy - child->cost;
    }
    return state->load <= state->bandwidth;
}

/* The cost and load of the children of `v` when their server is `up` links above them. */
static double sum_children(const struct tree_solver *solver, uint32_t v, uint32_t up, double *load)
{
    double cost = 0;
    *load = 0;
    for (uint32_t c = tree_shape_of(solver, v)->first_child; c;
         c = tree_shape_of(solver, c)->next_sibling) {
        cost += tree_state_of(solver, c, up)->cost;
        *load += tree_state_of(solver, c, up)->load;
    }
    return cost;
}

static void settle(struct tree_solver *solver, enum tree_method method, uint32_t v, uint32_t up)
{
    const struct tree_vertex *vertex = &solver->problem->vertices[v];
    struct tree_state *state = tree_state_of(solver, v, up);
    double load, served_here = sum_children(solver, v, 1, &load);
    if (vertex->holds) {
        state->cost = state->cost_with_copy = served_here;
        return;
    }
    state->cost_with_copy = vertex->barred || state->bandwidth < 1
                                ? INFINITY
                                : served_here + state->distance + vertex->storage;
    state->cost = vertex->reads * state->distance + sum_children(solver, v, up + 1, &load);
    state->load = vertex->reads + load;

    bool may_read = isfinite(state->cost) && (vertex->reads == 0 || up <= vertex->qos);
    if (may_read && state->cost <= state->cost_with_copy &&
        (state->load <= state->bandwidth || relieve(solver, method, v, up)))
        return;
    state->copy = true;
    state->cost = state->cost_with_copy;
    state->load = 1;
}

enum tree_search tree_search_greedy(struct tree_solver *solver, enum tree_method method,
                                    bool *copies)
{
    const struct tree_problem *problem = solver->problem;
    if (!solver->candidates)
        solver->candidates = g_array_new(false, false, sizeof(struct candidate));
    for (uint32_t v = (uint32_t)problem->count - 1; v > 0; v--)
        for (uint32_t up = 1; up <= tree_shape_of(solver, v)->depth; up++)
            settle(solver, method, v, up);
    double load;
    if (!isfinite(sum_children(solver, 0, 1, &load)))
        return SEARCH_NONE;

    g_autofree uint32_t *ups = g_new0(uint32_t, problem->count); /* 0 where there is a copy */
    for (uint32_t v = 1; v < problem->count; v++) {
        uint32_t up = ups[problem->vertices[v].parent] + 1;
        const struct tree_state *state = tree_state_of(solver, v, up);
        copies[v] = state->copy || state->forced;
        ups[v] = copies[v] || problem->vertices[v].holds ? 0 : up;
    }
    return SEARCH_FOUND;
}
