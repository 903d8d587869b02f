#include "tools/sim/input/layout_plan.h"

#include <inttypes.h>

struct branch {
    struct plan_item item;
    char *location;
    GTree *children; /* name to branch */
};

struct layout_plan {
    struct branch *root;
    struct plan_item origin;
    unsigned leaves;
};

static void branch_free(void *data)
{
    struct branch *branch = data;
    g_tree_unref(branch->children);
    g_free(branch->location);
    g_free(branch);
}

static int compare_names(const void *a, const void *b, void *unused G_GNUC_UNUSED)
{
    return strverscmp(a, b);
}

static struct branch *branch_new(char *location)
{
    struct branch *branch = g_new0(struct branch, 1);
    branch->location = location;
    branch->children = g_tree_new_full(compare_names, NULL, g_free, branch_free);
    return branch;
}

/* NOLINTBEGIN(bugprone-macro-parentheses): `each` is being declared */
#define FOR_EACH_CHILD(each, branch)                                                               \
    for (GTreeNode *each = g_tree_node_first((branch)->children); each;                            \
         each = g_tree_node_next(each))
/* NOLINTEND(bugprone-macro-parentheses) */

struct layout_plan *layout_plan_new(void)
{
    struct layout_plan *plan = g_new0(struct layout_plan, 1);
    plan->root = branch_new(NULL);
    return plan;
}

void layout_plan_free(struct layout_plan *plan)
{
    branch_free(plan->root);
    g_free(plan);
}

static int too_many_nodes(struct error *error)
{
    return error_set(error, EINVAL, "more than the limit of %d nodes; describe fewer, larger ones",
                     LAYOUT_NODES_MAX);
}

int layout_plan_item(struct layout_plan *plan, const char *location, struct plan_item **item,
                     struct error *error)
{
    g_autofree char *spelt = layout_spell(location);
    g_auto(GStrv) names = g_strsplit(spelt, "/", 4);
    bool valid = names[0] && g_strv_length(names) <= 3;
    for (char **name = names; valid && *name; name++)
        valid = *g_strstrip(*name);
    if (!valid)
        return error_set(error, EINVAL, "write REGION, REGION/SITE or REGION/SITE/NODE");

    struct branch *branch = plan->root;
    for (char **name = names; *name; name++) {
        struct branch *child = g_tree_lookup(branch->children, *name);
        if (!child) {
            plan->leaves += branch == plan->root || g_tree_nnodes(branch->children) > 0;
            child = branch_new(branch->location ? g_strjoin("/", branch->location, *name, NULL)
                                                : g_strdup(*name));
            g_tree_insert(branch->children, g_strdup(*name), child);
        }
        branch = child;
    }
    *item = &branch->item;
    return plan->leaves > LAYOUT_NODES_MAX ? too_many_nodes(error) : 0;
}

struct plan_item *layout_plan_origin(struct layout_plan *plan)
{
    return &plan->origin;
}

struct builder {
    struct layout *layout;
    unsigned nodes;
    const struct plan_item *site_default;
    struct error *error;
};

/* Failures and terms come down from above, where an item says nothing of its own. */
static struct plan_item inherit(struct plan_item item, const struct plan_item *above)
{
    item.uptime = item.uptime ?: above->uptime;
    if (item.outage.up <= item.outage.down)
        item.outage = above->outage;
    item.terms.storage_cost = item.terms.storage_cost ?: above->terms.storage_cost;
    if (!item.terms.hops_limited) {
        item.terms.hops_limited = above->terms.hops_limited;
        item.terms.max_hops = above->terms.max_hops;
    }
    return item;
}

static void add_node(struct layout *layout, uint32_t place, const char *site, const char *name,
                     const struct plan_item *item)
{
    layout_add_node(layout, (struct layout_node){.name = name,
                                                 .location = site,
                                                 .place = place,
                                                 .capacity = item->capacity,
                                                 .uptime = item->uptime,
                                                 .outage = item->outage,
                                                 .terms = item->terms});
}

static int add_site(struct builder *builder, uint32_t parent, const struct branch *branch,
                    const struct plan_item *above)
{
    struct layout *layout = builder->layout;
    unsigned named = g_tree_nnodes(branch->children), count = named ?: builder->nodes;
    if (layout->nodes->len + count > LAYOUT_NODES_MAX)
        return too_many_nodes(builder->error);

    struct plan_item site = inherit(inherit(branch->item, above), builder->site_default);
    site.uplink.bandwidth = site.uplink.bandwidth ?: builder->site_default->uplink.bandwidth;
    site.uplink.latency = site.uplink.latency ?: builder->site_default->uplink.latency;
    site.capacity.amount /= count;
    uint32_t place = layout_add_place(layout, parent, site.uplink);

    FOR_EACH_CHILD (each, branch) {
        struct plan_item node = inherit(((struct branch *)g_tree_node_value(each))->item, &site);
        if (node.capacity.kind == ROOM_UNSET)
            node.capacity = site.capacity;
        add_node(layout, layout_add_place(layout, place, node.uplink), branch->location,
                 g_tree_node_key(each), &node);
    }
    for (unsigned i = 0; !named && i < count; i++)
        add_node(layout,
                 count > 1 ? layout_add_place(layout, place, (struct layout_link){0}) : place,
                 branch->location, NULL, &site);
    return 0;
}

static int add_region(struct builder *builder, const struct branch *region)
{
    if (g_tree_nnodes(region->children) == 0)
        return add_site(builder, LAYOUT_ROOT, region, &region->item);
    if (region->item.capacity.kind != ROOM_UNSET)
        return error_set(builder->error, EINVAL,
                         "line %" PRIu64 ": the region %s has no store; give its sites a capacity",
                         region->item.line, region->location);

    uint32_t place = layout_add_place(builder->layout, LAYOUT_ROOT, region->item.uplink);
    FOR_EACH_CHILD (each, region) {
        int status = add_site(builder, place, g_tree_node_value(each), &region->item);
        if (status < 0)
            return status;
    }
    return 0;
}

int layout_plan_build(const struct layout_plan *plan, unsigned nodes,
                      const struct plan_item *site_default, struct layout **built,
                      struct error *error)
{
    g_autoptr(Layout) layout = layout_new();
    layout->origin_place = layout_add_place(layout, LAYOUT_ROOT, plan->origin.uplink);
    struct builder builder = {layout, nodes, site_default, error};
    FOR_EACH_CHILD (each, plan->root) {
        int status = add_region(&builder, g_tree_node_value(each));
        if (status < 0)
            return status;
    }
    if (layout->nodes->len == 0)
        return error_set(error, EINVAL, "no site is described; add a row such as eu/paris");
    *built = g_steal_pointer(&layout);
    return 0;
}
