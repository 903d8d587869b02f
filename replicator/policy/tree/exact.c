/* The exact program. A dearer placement of a subtree may still be the best one, if it sends less
 * load up a narrow link. So each state keeps every answer that no other beats in both load and
 * cost, and a vertex combines its children's answers one child at a time. */
#include "replicator/policy/tree/solver.h"

#include <math.h>
#include <stdlib.h>

#define NO_OPTION UINT32_MAX

/* A placement of some subtrees: the union of up to two earlier ones, and perhaps one more copy. */
struct option {
    double load, cost;
    uint32_t parts[2];
    uint32_t copy; /* a vertex, or 0 */
};

/* Adjacent options; once pruned, by rising load and falling cost. */
struct front {
    uint32_t first, count;
};

static struct option *option_at(const struct tree_solver *solver, uint32_t index)
{
    return &g_array_index(solver->options, struct option, index);
}

/* The array only grows, since resizing it for each option would take most of a round's time. */
static void add_option(struct tree_solver *solver, struct option option)
{
    if (solver->option_count == solver->options->len)
        g_array_set_size(solver->options, 2 * solver->option_count + 64);
    *option_at(solver, solver->option_count++) = option;
}

static int by_load_then_cost(const void *a, const void *b)
{
    const struct option *x = a, *y = b;
    if (x->load != y->load)
        return x->load < y->load ? -1 : 1;
    return (x->cost > y->cost) - (x->cost < y->cost);
}

/* Makes a front of the options from `first` on. Where nothing limits the load, one is enough. */
static struct front prune(struct tree_solver *solver, uint32_t first, double bandwidth)
{
    uint32_t count = solver->option_count - first, kept = 0;
    struct option *options = option_at(solver, first);
    if (isinf(bandwidth)) {
        for (uint32_t i = 1; i < count; i++)
            if (options[i].cost < options[0].cost)
                options[0] = options[i];
        kept = MIN(count, 1);
    } else {
        qsort(options, count, sizeof *options, by_load_then_cost);
        for (uint32_t i = 0; i < count && options[i].load <= bandwidth; i++)
            if (!kept || options[i].cost < options[kept - 1].cost)
                options[kept++] = options[i];
    }
    solver->option_count = first + kept;
    return (struct front){first, kept};
}

static bool out_of_work(const struct tree_solver *solver)
{
    return solver->work > solver->problem->work_limit;
}

/* Every way to place the children of `v`, served from `up` links above them, added to `own`. */
static struct front combine_children(struct tree_solver *solver, uint32_t v, uint32_t up,
                                     struct option own, double bandwidth)
{
    own.parts[0] = own.parts[1] = NO_OPTION;
    add_option(solver, own);
    struct front front = prune(solver, solver->option_count - 1, bandwidth);
    for (uint32_t c = tree_shape_of(solver, v)->first_child; c && front.count;
         c = tree_shape_of(solver, c)->next_sibling) {
        const struct tree_state *child = tree_state_of(solver, c, up);
        uint32_t first = solver->option_count;
        solver->work += (size_t)front.count * child->option_count;
        if (out_of_work(solver))
            return (struct front){first, 0};
        for (uint32_t i = front.first; i < front.first + front.count; i++)
            for (uint32_t k = child->first_option; k < child->first_option + child->option_count;
                 k++)
                add_option(solver,
                           (struct option){
                               .load = option_at(solver, i)->load + option_at(solver, k)->load,
                               .cost = option_at(solver, i)->cost + option_at(solver, k)->cost,
                               .parts = {i, k},
                           });
        front = prune(solver, first, bandwidth);
    }
    return front;
}

/* `served_here` is the best placement below the vertex if it has a copy. */
static void settle(struct tree_solver *solver, uint32_t v, uint32_t up, struct front served_here)
{
    const struct tree_vertex *vertex = &solver->problem->vertices[v];
    struct tree_state *state = tree_state_of(solver, v, up);
    struct front front = {solver->option_count, 0};
    if (!vertex->holds && (vertex->reads == 0 || up <= vertex->qos)) {
        struct option reading = {.load = vertex->reads, .cost = vertex->reads * state->distance};
        front = combine_children(solver, v, up + 1, reading, state->bandwidth);
    }
    if (served_here.count && (vertex->holds || !vertex->barred)) {
        struct option keeping = {
            .cost = option_at(solver, served_here.first)->cost,
            .parts = {served_here.first, NO_OPTION},
        };
        if (!vertex->holds) {
            keeping.load = 1;
            keeping.cost += state->distance + vertex->storage;
            keeping.copy = v;
        }
        add_option(solver, keeping);
        front = prune(solver, front.first, state->bandwidth);
    }
    state->first_option = front.first;
    state->option_count = front.count;
}

/* Recurses only into children, so no deeper than the tree. */
static void mark_copies(const struct tree_solver *solver, uint32_t index, bool *copies)
{
    for (; index != NO_OPTION; index = option_at(solver, index)->parts[0]) {
        const struct option *option = option_at(solver, index);
        if (option->copy)
            copies[option->copy] = true;
        mark_copies(solver, option->parts[1], copies);
    }
}

enum tree_search tree_search_exact(struct tree_solver *solver, bool *copies)
{
    if (!solver->options)
        solver->options = g_array_new(false, false, sizeof(struct option));
    solver->option_count = 0;
    struct front best = {0};
    for (uint32_t v = (uint32_t)solver->problem->count; v-- > 0;) {
        best = combine_children(solver, v, 1, (struct option){0}, INFINITY);
        for (uint32_t up = 1; up <= tree_shape_of(solver, v)->depth; up++)
            settle(solver, v, up, best);
        if (out_of_work(solver))
            return SEARCH_TOO_LONG;
    }
    if (!best.count)
        return SEARCH_NONE;
    mark_copies(solver, best.first, copies);
    return SEARCH_FOUND;
}
