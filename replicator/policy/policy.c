#include "replicator/policy/policy.h"

#include <math.h>
#include <string.h>

static const struct policy *const policies[] = {
    &policy_auto, &policy_lru, &policy_btbest,       &policy_efs,
    &policy_tree, &policy_rdt, &policy_availability,
};

const struct policy *policy_at(size_t index)
{
    return index < G_N_ELEMENTS(policies) ? policies[index] : NULL;
}

const struct policy *policy_find(const char *name, struct error *error)
{
    for (size_t i = 0; policy_at(i); i++)
        if (strcmp(policy_at(i)->name, name) == 0)
            return policy_at(i);

    g_autoptr(GString) names = g_string_new(NULL);
    for (size_t i = 0; policy_at(i); i++)
        g_string_append_printf(names, "%s%s", i ? ", " : "", policy_at(i)->name);
    error_set(error, ENOENT, "there is no policy '%.64s'; use one of %s", name, names->str);
    return NULL;
}

struct source {
    uint32_t id;
    double first, second;
};

static struct source rate_source(const struct policy *policy, const struct topology *topology,
                                 const struct topology_node *reader, uint32_t id)
{
    const struct topology_node *holder = topology_find(topology, id);
    if (!holder || !holder->up)
        return (struct source){id, INFINITY, 0};
    if (!reader)
        return (struct source){id, 0, 0};
    enum topology_hops hops = topology_node_hops(reader, holder);
    if (policy && policy->source_rank)
        return (struct source){id, hops, policy->source_rank(holder)};

    /* A cost set by hand may put a far site before a near one, but none before the reader's. */
    return (struct source){id, MIN(hops, HOPS_REGION), topology_cost(topology, reader, holder)};
}

static bool is_nearer(struct source a, struct source b)
{
    return a.first != b.first ? a.first < b.first : a.second < b.second;
}

size_t policy_order_sources(const struct policy *policy, const struct topology *topology,
                            uint32_t reader, uint32_t *holders, size_t count)
{
    const struct topology_node *from = topology_find(topology, reader);
    g_autofree struct source *sources = g_new(struct source, count + 1);
    size_t up = 0;
    for (size_t i = 0; i < count; i++) {
        struct source source = rate_source(policy, topology, from, holders[i]);
        up += isfinite(source.first) != 0;
        size_t at = i;
        for (; at > 0 && is_nearer(source, sources[at - 1]); at--)
            sources[at] = sources[at - 1];
        sources[at] = source;
    }
    for (size_t i = 0; i < count; i++)
        holders[i] = sources[i].id;
    return up;
}
