#include "replicator/policy/tree/solver.h"

#include <glib.h>
#include <string.h>

struct tree_solver *tree_solver_new(void)
{
    struct tree_solver *solver = g_new0(struct tree_solver, 1);
    solver->shapes = g_array_new(false, false, sizeof(struct tree_shape));
    solver->states = g_array_new(false, false, sizeof(struct tree_state));
    return solver;
}

void tree_solver_free(struct tree_solver *solver)
{
    if (!solver)
        return;
    g_array_unref(solver->shapes);
    g_array_unref(solver->states);
    g_clear_pointer(&solver->options, g_array_unref);
    g_clear_pointer(&solver->candidates, g_array_unref);
    g_free(solver);
}

static void lay_out_shapes(struct tree_solver *solver)
{
    const struct tree_problem *problem = solver->problem;
    g_array_set_size(solver->shapes, problem->count);
    *tree_shape_of(solver, 0) = (struct tree_shape){0};
    uint32_t states = 0;
    for (uint32_t v = 1; v < problem->count; v++) {
        g_assert(problem->vertices[v].parent < v);
        struct tree_shape *parent = tree_shape_of(solver, problem->vertices[v].parent);
        *tree_shape_of(solver, v) = (struct tree_shape){
            .next_sibling = parent->first_child,
            .depth = parent->depth + 1,
            .first_state = states,
        };
        parent->first_child = v;
        states += parent->depth + 1;
    }
    g_array_set_size(solver->states, states);
}

static void lay_out_states(struct tree_solver *solver)
{
    for (uint32_t v = 1; v < solver->problem->count; v++) {
        const struct tree_vertex *vertex = &solver->problem->vertices[v];
        *tree_state_of(solver, v, 1) =
            (struct tree_state){.distance = vertex->distance, .bandwidth = vertex->bandwidth};
        for (uint32_t up = 2; up <= tree_shape_of(solver, v)->depth; up++) {
            const struct tree_state *above = tree_state_of(solver, vertex->parent, up - 1);
            *tree_state_of(solver, v, up) = (struct tree_state){
                .distance = vertex->distance + above->distance,
                .bandwidth = MIN(vertex->bandwidth, above->bandwidth),
            };
        }
    }
}

/* If a copy wherever one can go still leaves a reader too far away, the hops are to blame. */
static enum tree_status blame(const struct tree_problem *problem)
{
    g_autofree bool *everywhere = g_new(bool, problem->count);
    for (size_t v = 0; v < problem->count; v++)
        everywhere[v] = !problem->vertices[v].barred;
    return tree_evaluate(problem->vertices, problem->count, everywhere).status == TREE_QOS_UNMET
               ? TREE_QOS_UNMET
               : TREE_BANDWIDTH_UNMET;
}

struct tree_result tree_solve(struct tree_solver *solver, const struct tree_problem *problem,
                              bool *copies)
{
    g_assert(problem->count >= 1);
    solver->problem = problem;
    solver->work = 0;
    lay_out_shapes(solver);
    lay_out_states(solver);
    memset(copies, 0, problem->count * sizeof *copies);

    bool exact = problem->method == TREE_EXACT;
    enum tree_search search = exact ? tree_search_exact(solver, copies)
                                    : tree_search_greedy(solver, problem->method, copies);
    if (search == SEARCH_TOO_LONG) {
        exact = false;
        search = tree_search_greedy(solver, TREE_BCHMC, copies);
    }
    struct tree_result result = search == SEARCH_FOUND
                                    ? tree_evaluate(problem->vertices, problem->count, copies)
                                    : (struct tree_result){.status = blame(problem)};
    result.exact = exact;
    result.work = solver->work;
    return result;
}

struct tree_result tree_evaluate(const struct tree_vertex *vertices, size_t count,
                                 const bool *copies)
{
    struct tree_result result = {.status = TREE_PLACED};
    g_autofree double *loads = g_new0(double, count);
    for (uint32_t v = 1; v < count; v++) {
        const struct tree_vertex *vertex = &vertices[v];
        if (vertex->holds)
            continue;
        double load = copies[v] ? 1 : vertex->reads;
        unsigned hops = 0;
        uint32_t at = v;
        do {
            loads[at] += load;
            result.cost += load * vertices[at].distance;
            hops++;
            at = vertices[at].parent;
        } while (at && !copies[at] && !vertices[at].holds);
        if (copies[v])
            result.cost += vertex->storage;
        else if (vertex->reads > 0 && hops > vertex->qos)
            result.status = TREE_QOS_UNMET;
    }
    for (uint32_t v = 1; v < count && result.status == TREE_PLACED; v++)
        if (loads[v] > vertices[v].bandwidth)
            result.status = TREE_BANDWIDTH_UNMET;
    return result;
}
