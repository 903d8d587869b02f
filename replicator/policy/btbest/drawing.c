/* BTBest's figures in words, and its tree as text. */
#include "replicator/policy/btbest/estimate.h"
#include "replicator/policy/btbest/heat.h"

#include <math.h>

#define VALUE_COLUMN 30

struct drawing {
    GString *out;
    const double *tree;
    unsigned slots;
    size_t lower, upper; /* the leaves at which the two paths end */
};

void heat_explain(GString *out, const struct round_verdict *verdict)
{
    double requests = (double)verdict->reads + verdict->writes;
    const char *trend = verdict->potential > 0 ? "rising"
                        : verdict->potential   ? "falling"
                                               : "steady";
    g_string_append_printf(out,
                           "Potential %+d (%s): %.0f requests, after %u in the round before.\n",
                           verdict->potential, trend, requests, verdict->previous);
    g_string_append_printf(out, "Scope %.2f: requests count for more the farther they come from.\n",
                           verdict->scope);
    g_string_append_printf(
        out, "Popularity %.*f = %.0f requests x %.2f x 2^%d / %.2f (the share of writes).\n",
        verdict->popularity < 100 ? 2 : 0, verdict->popularity, requests, verdict->scope,
        verdict->potential, fmax(verdict->writes / fmax(requests, 1), 0.01));
}

static bool leads_to(size_t node, size_t leaf)
{
    while (leaf > node)
        leaf /= 2;
    return leaf == node;
}

static void draw_node(const struct drawing *drawing, size_t node, const char *indent)
{
    GString *out = drawing->out;
    size_t start = out->len;
    g_string_append_printf(out, "%s%s", indent, node % 2 ? "|- x" : "`- y");
    int padding = MAX(VALUE_COLUMN - (int)(out->len - start), 1);
    g_string_append_printf(out, "%*s%8.1f", padding, "", drawing->tree[node]);
    if (node == drawing->lower || node == drawing->upper)
        g_string_append(out, drawing->lower == drawing->upper ? "  <- both paths"
                             : node == drawing->lower         ? "  <- lower path"
                                                              : "  <- upper path");
    g_string_append_c(out, '\n');

    if (node >> drawing->slots ||
        !(leads_to(node, drawing->lower) || leads_to(node, drawing->upper)))
        return;
    g_autofree char *deeper = g_strconcat(indent, node % 2 ? "|  " : "   ", NULL);
    draw_node(drawing, 2 * node + 1, deeper);
    draw_node(drawing, 2 * node, deeper);
}

static char *spell(unsigned first_count, char first, unsigned slots, char second)
{
    char *path = g_strnfill(slots, second);
    for (unsigned i = 0; i < first_count; i++)
        path[i] = first;
    return path;
}

void heat_draw_tree(GString *out, const struct round_verdict *verdict)
{
    struct btbest_model model = {verdict->slots, verdict->rise, verdict->fall};
    double demand = btbest_first_demand(verdict->previous, model.slots);
    double requests = (double)verdict->reads + verdict->writes;
    struct btbest_bounds bounds;
    btbest_bounds_init(&bounds, model);
    struct btbest_paths paths = btbest_enclose(&bounds, demand, requests);

    g_string_append_printf(
        out,
        "From %.3g requests a slot, each of %u slots multiplies demand by %g (x) "
        "or %g (y).\n",
        demand, model.slots, model.rise, model.fall);
    if (model.slots <= BTBEST_TREE_SLOTS_MAX) {
        g_autofree double *tree = btbest_tree(model, demand, 0);
        size_t leaves = (size_t)1 << model.slots;
        struct drawing drawing = {
            .out = out,
            .tree = tree,
            .slots = model.slots,
            .lower = leaves + ((size_t)1 << paths.lower) - 1,
            .upper = 2 * leaves - (leaves >> paths.upper),
        };
        g_string_append(out, "The tree, with the requests expected by each step:\n");
        draw_node(&drawing, 3, "  ");
        draw_node(&drawing, 2, "  ");
    }
    g_autofree char *lower = spell(model.slots - paths.lower, 'y', model.slots, 'x');
    g_autofree char *upper = spell(paths.upper, 'x', model.slots, 'y');
    unsigned rises = paths.lower + paths.upper;
    double lowest = demand * bounds.least[0], highest = demand * bounds.most[model.slots];
    if (requests < lowest || requests > highest) {
        g_string_append_printf(
            out, "%.0f requests are %s leaf, %s (%.1f), which counts as both paths: %+d.\n",
            requests, requests < lowest ? "below the lowest" : "above the highest", lower,
            requests < lowest ? lowest : highest, btbest_potential(paths, model.slots));
        return;
    }
    g_string_append_printf(out,
                           "The paths for %.0f requests are %s (%.1f) and %s (%.1f): "
                           "%u x - %u y = %+d.\n",
                           requests, lower, demand * bounds.least[paths.lower], upper,
                           demand * bounds.most[paths.upper], rises, 2 * model.slots - rises,
                           btbest_potential(paths, model.slots));
}
