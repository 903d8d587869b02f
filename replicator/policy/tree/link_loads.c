#include "replicator/policy/tree/link_loads.h"

#include <math.h>

struct link_loads {
    const struct topology *topology;
    double standard, round_seconds;
    size_t sites;
    double bytes[]; /* a row for each site that sends */
};

struct link_loads *link_loads_new(const struct round_input *input, double standard)
{
    if (standard <= 0 && !topology_has_limits(input->topology))
        return NULL;
    size_t sites = topology_site_count(input->topology);
    struct link_loads *loads = g_malloc0(sizeof *loads + sites * sites * sizeof *loads->bytes);
    loads->topology = input->topology;
    loads->standard = standard;
    loads->round_seconds = input->slots * input->slot_seconds;
    loads->sites = sites;
    return loads;
}

void link_loads_free(struct link_loads *loads)
{
    g_free(loads);
}

double link_loads_limit(const struct link_loads *loads, const struct topology_node *from,
                        const struct topology_node *to)
{
    double limit = topology_link(loads->topology, from, to).limit;
    limit = limit > 0 ? limit : loads->standard;
    return limit > 0 ? limit * loads->round_seconds : INFINITY;
}

double link_loads_get(const struct link_loads *loads, const struct topology_node *from,
                      const struct topology_node *to)
{
    return loads->bytes[from->site * loads->sites + to->site];
}

void link_loads_add(struct link_loads *loads, const struct topology_node *from,
                    const struct topology_node *to, double bytes)
{
    loads->bytes[from->site * loads->sites + to->site] += bytes;
}
