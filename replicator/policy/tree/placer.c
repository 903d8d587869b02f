#include "replicator/policy/tree/placer.h"

#include "replicator/policy/tree/link_loads.h"
#include "replicator/policy/tree/program.h"

#include <math.h>
#include <string.h>

/* Steps of the exact program in one round, past which every file falls to BCHMC. */
#define ROUND_WORK 4000000

const struct policy_setting tree_method_setting = {
    .name = "tree.method",
    .help = "the exact program, or one of the paper's heuristics",
    .choices = (const char *const[]){"exact", "bchmc", "bchnr", "bchnsc", "bchnrs", "bchnv", NULL},
};
const struct policy_setting tree_storage_setting = {
    .name = "tree.storage_cost",
    .help = "the cost of keeping a copy for a round; a read costs 1 for each hop",
    .standard = 26,
    .least = 0,
    .most = 1e9,
};
const struct policy_setting tree_write_setting = {
    .name = "tree.write_cost",
    .help = "what each write adds to the cost of a copy, for each hop",
    .standard = 1,
    .least = 0,
    .most = 1e9,
};
const struct policy_setting tree_bandwidth_setting = {
    .name = "tree.bandwidth",
    .help = "bytes a second that all reads may take between two sites; 0 for no limit",
    .least = 0,
    .most = 1e15,
};
const struct policy_setting tree_work_setting = {
    .name = "tree.work",
    .help = "steps of the exact program for one file, past which bchmc takes over",
    .standard = 20000,
    .least = 0,
    .most = ROUND_WORK,
};

/* A site or a region, for the file in hand. */
struct area {
    const struct topology_node *host; /* keeps its copy, or would */
    double reads;                     /* by its nodes that lack the file */
    uint32_t vertex;                  /* 0 until it has one */
    bool holds;
    double reach;   /* the cost from its host to a holder */
    double busiest; /* of a region: the reads of its host's site */
};

/* Where a vertex lies in the cluster. */
struct vertex_place {
    const struct topology_node *host;
    const struct topology_node *above; /* at the other end of its link; NULL within a site */
    double room; /* the crossings of that link that other files leave to this one */
};

struct tree_placer {
    struct round *round;
    const struct topology *topology;
    struct tree_solver *solver;
    struct tree_problem problem;
    double storage_cost, write_cost;
    struct link_loads *links; /* NULL if none has a limit */
    size_t work_left;
    const struct topology_node **site_hosts; /* by site; NULL until it is needed */

    /* For the file in hand. The arrays after the areas go by vertex. */
    const struct round_file *file;
    double writes;
    struct area *sites, *regions;
    struct tree_vertex *vertices;
    struct vertex_place *places;
    double *served;
    bool *copies, *planned;
};

/* The node of a demand, if it is a live reader that lacks the file. */
static const struct topology_node *remote_reader(const struct tree_placer *placer, uint32_t i)
{
    const struct round_demand *demand = &placer->file->demand[i];
    if (!demand->reads || round_file_held_by(placer->file, demand->node))
        return NULL;
    const struct topology_node *node = topology_find(placer->topology, demand->node);
    return node && node->up ? node : NULL;
}

static double storage_cost_at(const struct tree_placer *placer, const struct topology_node *node)
{
    return node->storage_cost > 0 ? node->storage_cost : placer->storage_cost;
}

/* The site's header, unless storage is cheaper on another of its nodes. */
static const struct topology_node *host_of_site(struct tree_placer *placer,
                                                const struct topology_node *member)
{
    if (placer->site_hosts[member->site])
        return placer->site_hosts[member->site];
    const struct topology_node *host =
        topology_find(placer->topology, topology_header(placer->topology, member->id));
    for (uint32_t i = 0; i < topology_count(placer->topology); i++) {
        const struct topology_node *node = topology_at(placer->topology, i);
        if (node->site == member->site && node->up && !node->leaving &&
            storage_cost_at(placer, node) < storage_cost_at(placer, host))
            host = node;
    }
    return placer->site_hosts[member->site] = host;
}

/* Finds each area's reads and host. Returns false if no holder is up. */
static bool survey(struct tree_placer *placer)
{
    size_t bytes = topology_site_count(placer->topology) * sizeof(struct area);
    memset(placer->sites, 0, bytes);
    memset(placer->regions, 0, bytes);
    bool any = false;
    for (uint32_t i = 0; i < placer->file->holder_count; i++) {
        const struct topology_node *node =
            topology_find(placer->topology, placer->file->holders[i].node);
        if (!node || !node->up)
            continue;
        placer->sites[node->site] = (struct area){.host = node, .holds = true};
        placer->regions[node->region] = placer->sites[node->site];
        any = true;
    }
    for (uint32_t i = 0; i < placer->file->demand_count; i++) {
        const struct topology_node *node = remote_reader(placer, i);
        if (!node)
            continue;
        struct area *site = &placer->sites[node->site], *region = &placer->regions[node->region];
        site->reads += placer->file->demand[i].reads;
        site->host = site->host ? site->host : host_of_site(placer, node);
        if (!region->holds && site->reads > region->busiest) {
            region->busiest = site->reads;
            region->host = site->host;
        }
    }
    return any;
}

/* `reach` is the cost from the host to a holder, over which each write must travel. */
static uint32_t add_vertex(struct tree_placer *placer, const struct topology_node *host,
                           const struct topology_node *above, double reach,
                           struct tree_vertex vertex)
{
    vertex.storage = storage_cost_at(placer, host) + placer->write_cost * placer->writes * reach;
    vertex.qos = round_file_max_hops(placer->file, host);
    vertex.barred = !round_can_copy(placer->round, placer->file, host);
    vertex.bandwidth = INFINITY;
    placer->vertices[placer->problem.count] = vertex;
    placer->places[placer->problem.count] = (struct vertex_place){
        .host = host, .above = above && above->site != host->site ? above : NULL};
    return (uint32_t)placer->problem.count++;
}

/* Each link costs what its tier adds to the one below, so a path costs what the direct way does. */
static void add_region(struct tree_placer *placer, struct area *region)
{
    const struct topology_node *source =
        round_nearest_holder(placer->round, placer->file, region->host);
    region->reach = topology_cost(placer->topology, region->host, source);
    region->vertex = add_vertex(placer, region->host, source, region->reach,
                                (struct tree_vertex){
                                    .distance = fmax(region->reach - HOPS_REGION, 0),
                                    .holds = region->holds,
                                });
}

static void add_site(struct tree_placer *placer, struct area *site, const struct area *region)
{
    const struct topology_node *above =
        region->holds ? round_nearest_holder(placer->round, placer->file, site->host)
                      : region->host;
    double cost = above->site == site->host->site
                      ? fmin(region->reach, HOPS_REGION)
                      : topology_cost(placer->topology, site->host, above);
    site->reach = site->holds ? HOPS_SITE : cost + placer->vertices[region->vertex].distance;
    site->vertex = add_vertex(placer, site->host, above, site->reach,
                              (struct tree_vertex){
                                  .parent = region->vertex,
                                  .distance = fmax(cost - HOPS_SITE, 0),
                                  .holds = site->holds,
                              });
}

/* Describes a file with no new copy. Returns false if no holder is up. */
static bool build_tree(struct tree_placer *placer, const struct round_file *file)
{
    placer->file = file;
    if (!survey(placer))
        return false;
    placer->vertices[0] = (struct tree_vertex){.holds = true};
    placer->problem.count = 1;
    for (uint32_t i = 0; i < placer->file->demand_count; i++) {
        const struct topology_node *node = remote_reader(placer, i);
        if (!node)
            continue;
        struct area *site = &placer->sites[node->site], *region = &placer->regions[node->region];
        if (!region->vertex)
            add_region(placer, region);
        if (!site->vertex)
            add_site(placer, site, region);
        add_vertex(placer, node, NULL, site->reach,
                   (struct tree_vertex){
                       .parent = site->vertex,
                       .distance = fmin(site->reach, HOPS_SITE),
                       .reads = placer->file->demand[i].reads,
                   });
    }
    memset(placer->planned, 0, placer->problem.count * sizeof *placer->planned);
    return true;
}

/* Adds to the links, or with a `sign` of -1 takes off them, what the file sends over them with the
 * copies that are `planned`. Returns whether that is within the `room` of each. */
static bool load_links(struct tree_placer *placer, int sign)
{
    bool fits = true;
    for (size_t v = 0; v < placer->problem.count; v++)
        placer->served[v] = placer->vertices[v].reads;
    for (size_t v = placer->problem.count - 1; v > 0; v--) {
        const struct vertex_place *place = &placer->places[v];
        double crossings = placer->vertices[v].holds ? 0
                           : placer->planned[v]      ? 1
                                                     : placer->served[v];
        placer->served[placer->vertices[v].parent] += crossings;
        if (place->above && crossings > 0) {
            link_loads_add(placer->links, place->above, place->host,
                           sign * crossings * (double)placer->file->size);
            fits &= crossings <= place->room;
        }
    }
    return fits;
}

/* Gives the file what the other files leave of each link. Where that is nothing, it may still cross
 * once, as a copy takes load off the link; but not if it alone is too large for a round. */
static void share_links(struct tree_placer *placer)
{
    double size = (double)MAX(placer->file->size, 1);
    load_links(placer, -1);
    for (size_t v = 1; v < placer->problem.count; v++) {
        struct vertex_place *place = &placer->places[v];
        if (!place->above)
            continue;
        double whole = link_loads_limit(placer->links, place->above, place->host) / size;
        place->room = whole - link_loads_get(placer->links, place->above, place->host) / size;
        placer->vertices[v].bandwidth = fmax(place->room, fmin(whole, 1));
    }
}

struct tree_placer *tree_placer_new(struct round *round)
{
    const struct topology *topology = round->input->topology;
    const struct policy_settings *settings = round->input->settings;
    size_t sites = topology_site_count(topology) + 1, most = topology_count(topology) + 2 * sites;
    struct tree_placer *placer = g_new(struct tree_placer, 1);
    *placer = (struct tree_placer){
        .round = round,
        .topology = topology,
        .solver = tree_solver_new(),
        .problem.method = (enum tree_method)policy_settings_get(settings, &tree_method_setting),
        .problem.work_limit = (size_t)policy_settings_get(settings, &tree_work_setting),
        .storage_cost = policy_settings_get(settings, &tree_storage_setting),
        .write_cost = policy_settings_get(settings, &tree_write_setting),
        .links =
            link_loads_new(round->input, policy_settings_get(settings, &tree_bandwidth_setting)),
        .work_left = ROUND_WORK,
        .site_hosts = g_new0(const struct topology_node *, sites),
        .sites = g_new(struct area, sites),
        .regions = g_new(struct area, sites),
        .vertices = g_new(struct tree_vertex, most),
        .places = g_new(struct vertex_place, most),
        .served = g_new(double, most),
        .copies = g_new(bool, most),
        .planned = g_new(bool, most),
    };
    placer->problem.vertices = placer->vertices;
    for (size_t i = 0; placer->links && i < round->input->file_count; i++)
        if (build_tree(placer, &round->input->files[i]))
            load_links(placer, 1);
    return placer;
}

void tree_placer_free(struct tree_placer *placer)
{
    tree_solver_free(placer->solver);
    link_loads_free(placer->links);
    g_free(placer->site_hosts);
    g_free(placer->sites);
    g_free(placer->regions);
    g_free(placer->vertices);
    g_free(placer->places);
    g_free(placer->served);
    g_free(placer->copies);
    g_free(placer->planned);
    g_free(placer);
}

static struct tree_result solve(struct tree_placer *placer)
{
    struct tree_problem problem = placer->problem;
    problem.seed = placer->round->input->seed ^ placer->file->file;
    bool narrow = false;
    for (size_t v = 1; v < problem.count; v++)
        narrow |= isfinite(problem.vertices[v].bandwidth) != 0;

    /* With no narrow link the paper's program is exact, and quicker. */
    if (problem.method == TREE_EXACT && (!narrow || !placer->work_left))
        problem.method = TREE_BCHMC;
    struct tree_result result = tree_solve(placer->solver, &problem, placer->copies);
    if (problem.method == TREE_EXACT)
        placer->work_left -= MIN(placer->work_left, result.work);
    return result;
}

static void add_copies(struct tree_placer *placer, uint32_t index, unsigned most)
{
    size_t count = placer->problem.count;
    for (size_t v = 0; v < count; v++)
        placer->served[v] = placer->vertices[v].reads;
    for (size_t v = count - 1; v > 0; v--)
        if (!placer->copies[v] && !placer->vertices[v].holds)
            placer->served[placer->vertices[v].parent] += placer->served[v];

    while (placer->round->plan->verdicts[index].copy_count < most) {
        size_t best = 0;
        for (size_t v = 1; v < count; v++)
            if (placer->copies[v] && (!best || placer->served[v] > placer->served[best]))
                best = v;
        if (!best)
            return;
        placer->copies[best] = false;
        placer->planned[best] =
            round_add_copy(placer->round, index,
                           (struct round_copy){
                               .node = placer->places[best].host->id,
                               .reads = (uint32_t)fmin(placer->served[best], UINT32_MAX),
                               .score = placer->served[best],
                           });
    }
}

static void place(struct tree_placer *placer, uint32_t index, unsigned most)
{
    struct round_verdict *verdict = &placer->round->plan->verdicts[index];
    verdict->cost_before = verdict->cost_after =
        tree_evaluate(placer->vertices, placer->problem.count, placer->planned).cost;
    struct tree_result result = solve(placer);
    if (result.status != TREE_PLACED) {
        verdict->outcome =
            result.status == TREE_QOS_UNMET ? OUTCOME_HOPS_UNMET : OUTCOME_BANDWIDTH_UNMET;
        return;
    }
    verdict->cost_after = result.cost;
    verdict->outcome = OUTCOME_NOT_WORTH_IT;
    add_copies(placer, index, most);
}

void tree_place(struct tree_placer *placer, uint32_t index, unsigned most)
{
    const struct round_file *file = &placer->round->input->files[index];
    struct round_verdict *verdict = &placer->round->plan->verdicts[index];
    placer->writes = verdict->writes;
    verdict->outcome = round_outcome_unless_served(file, OUTCOME_NO_SOURCE);
    if (verdict->outcome == OUTCOME_SERVED || !build_tree(placer, file))
        return;

    if (placer->links)
        share_links(placer);
    place(placer, index, most);
    bool fits = !placer->links || load_links(placer, 1);
    if (!fits && verdict->outcome == OUTCOME_NOT_WORTH_IT)
        verdict->outcome = OUTCOME_BANDWIDTH_UNMET;
}
