/* A simulation's parts, and its clock. */
#include <math.h>

#include "tools/sim/engine/internal.h"

static void list_directory(void *context, uint64_t directory, size_t limit, GArray *children)
{
    const struct sim_node *node = context;
    listing_list(node->simulation->setup.listing, directory, limit, children);
}

static uint64_t find_parent(void *context, uint64_t directory)
{
    const struct sim_node *node = context;
    return listing_parent(node->simulation->setup.listing, directory);
}

static enum topology_hops find_nearest_other(void *context, uint64_t file)
{
    const struct sim_node *node = context;
    enum topology_hops nearest = HOPS_WORLD;
    FOR_EACH_COPY (copy, &node->simulation->files[file - 1]) {
        const struct topology_node *other = node->simulation->nodes[copy->node].described;
        if (other != node->described && other->up)
            nearest = MIN(nearest, topology_node_hops(node->described, other));
    }
    return nearest;
}

static void start_node(struct simulation *simulation, uint32_t number)
{
    const struct simulation_setup *setup = &simulation->setup;
    const struct layout_node *given = layout_node(setup->layout, number);
    struct topology_node described = {
        .id = number,
        .name = given->name,
        .location = given->location,
        .up = true,
        .stability = given->stability ?: given->uptime ?: floor_stability(0, 0),
        .capacity = layout_capacity(setup->layout, number, setup->site_size, setup->distinct_bytes),
        .storage_cost = given->terms.storage_cost,
        .hops_limited = given->terms.hops_limited,
        .max_hops = given->terms.max_hops,
    };
    struct sim_node *node = &simulation->nodes[number];
    struct cache_setup cache = {
        .policy = setup->rules.policy,
        .settings = setup->rules.settings,
        .stats = sim_rounds_access_stats(simulation->rounds),
        .surroundings = {node, setup->listing ? list_directory : NULL,
                         setup->listing ? find_parent : NULL, find_nearest_other},
        .capacity = described.capacity,
    };
    node->simulation = simulation;
    node->described = topology_add(simulation->topology, &described);
    node->counters = &simulation->tallies[given->site];
    node->cache = cache_new(&cache);
}

static void add_origin(struct simulation *simulation)
{
    /* No place in a layout has an empty name, so the origin is alone in its region. */
    struct topology_node origin = {.id = simulation->node_count,
                                   .name = "origin",
                                   .location = "/origin",
                                   .up = true,
                                   .stability = 1,
                                   .capacity = UINT64_MAX,
                                   .used = UINT64_MAX};
    simulation->origin = topology_add(simulation->topology, &origin)->id;
}

static void set_link_costs(struct simulation *simulation)
{
    uint32_t route[LAYOUT_ROUTE_MAX];
    for (uint32_t a = 0; a < simulation->node_count; a++)
        for (uint32_t b = 0; b < a; b++)
            topology_set_link(simulation->topology, a, b,
                              (struct topology_link){
                                  .cost = layout_route(simulation->setup.layout, a, b, route)});
}

bool simulation_predicts(const struct simulation_setup *setup)
{
    for (uint32_t file = 0; setup->file_policies && file < setup->file_count; file++)
        if (setup->file_policies[file] && setup->file_policies[file]->predict)
            return true;
    return setup->rules.policy->predict;
}

struct simulation *simulation_new(const struct simulation_setup *setup)
{
    const struct layout *layout = setup->layout;
    struct simulation *simulation = g_new(struct simulation, 1);
    *simulation = (struct simulation){
        .setup = *setup,
        .topology = topology_new(),
        .node_count = layout->nodes->len,
        .origin = LAYOUT_NONE,
        .nodes = g_new0(struct sim_node, layout->nodes->len),
        .files = g_new0(struct sim_file, setup->file_count),
        .last_file = g_new0(uint64_t, setup->client_count),
        .tallies = g_new0(struct counters, layout->sites->len),
        .network = network_new(layout),
        .victims = g_array_new(false, false, sizeof(uint64_t)),
        .offers = g_array_new(false, false, sizeof(struct cache_offer)),
        .holders = g_array_new(false, false, sizeof(uint32_t)),
    };
    for (uint32_t file = 0; setup->file_policies && file < setup->file_count; file++)
        simulation->files[file].policy = setup->file_policies[file];
    simulation->rounds = sim_rounds_new(&simulation->setup);
    simulation->failures = failures_new(&simulation->setup);
    for (uint32_t node = 0; node < simulation->node_count; node++)
        start_node(simulation, node);
    if (layout->routed)
        set_link_costs(simulation);
    if (layout->origin_place != LAYOUT_NONE && !primaries_wanted(simulation))
        add_origin(simulation);
    return simulation;
}

static void transfer_free(void *payload)
{
    struct transfer *transfer = payload;
    if (transfer->waiters)
        g_array_unref(transfer->waiters);
    g_free(transfer);
}

void simulation_free(struct simulation *simulation)
{
    for (uint32_t node = 0; node < simulation->node_count; node++)
        cache_free(simulation->nodes[node].cache);
    for (uint32_t file = 0; file < simulation->setup.file_count; file++)
        g_free(simulation->files[file].copies);
    if (simulation->answered)
        g_queue_free(simulation->answered);
    network_free(simulation->network, transfer_free);
    sim_rounds_free(simulation->rounds);
    failures_free(simulation->failures);
    topology_free(simulation->topology);
    g_array_unref(simulation->victims);
    g_array_unref(simulation->offers);
    g_array_unref(simulation->holders);
    g_free(simulation->nodes);
    g_free(simulation->files);
    g_free(simulation->last_file);
    g_free(simulation->tallies);
    g_free(simulation);
}

static void deliver(struct simulation *simulation, struct transfer *transfer)
{
    FOR_EACH_COPY (copy, &simulation->files[transfer->file])
        if (copy->arriving == transfer)
            copy->arriving = NULL;
    for (unsigned i = 0; transfer->waiters && i < transfer->waiters->len; i++) {
        const struct waiter *waiter = &g_array_index(transfer->waiters, struct waiter, i);
        struct counters *counters = simulation->nodes[waiter->node].counters;
        if (simulation->nodes[waiter->node].reading == transfer)
            simulation->nodes[waiter->node].reading = NULL;
        double waited = simulation->now - waiter->since;
        counters->answered++;
        counters->waiting += waited;
        counters->late += waiter->late;
        counters->late_waiting += waiter->late ? waited : 0;
        wait_histogram_add(&simulation->waits, waited);
        simulation->reads_waiting--;
        if (simulation->answered)
            g_queue_push_tail(simulation->answered, GUINT_TO_POINTER(waiter->client));
    }
    transfer_free(transfer);
}

/* Makes the next event happen and returns true, or moves the clock to `until` if that is sooner. */
static bool step(struct simulation *simulation, double until)
{
    double network = network_next(simulation->network), slot = sim_rounds_next(simulation->rounds),
           failure = failures_next(simulation->failures);
    double next = MIN(network, MIN(slot, failure));
    simulation->now = MAX(simulation->now, MIN(next, until));
    if (next > until || next == INFINITY)
        return false;

    if (next == network) {
        struct transfer *arrived = network_step(simulation->network);
        if (arrived)
            deliver(simulation, arrived);
    } else if (next == failure) {
        failures_step(simulation);
    } else {
        sim_rounds_step(simulation);
    }
    return true;
}

void simulation_advance(struct simulation *simulation, double until)
{
    while (step(simulation, until))
        ;
}

bool simulation_await(struct simulation *simulation, double until, uint32_t *client)
{
    if (!simulation->answered)
        simulation->answered = g_queue_new();
    while (g_queue_is_empty(simulation->answered))
        if (!step(simulation, until))
            return false;
    *client = GPOINTER_TO_UINT(g_queue_pop_head(simulation->answered));
    return true;
}

void simulation_finish(struct simulation *simulation)
{
    /* The trace is over, so no more rounds close and no more nodes fail. */
    while (simulation->reads_waiting > 0) {
        simulation->now = network_next(simulation->network);
        struct transfer *arrived = network_step(simulation->network);
        if (arrived)
            deliver(simulation, arrived);
    }
}

double simulation_now(const struct simulation *simulation)
{
    return simulation->now;
}

uint32_t simulation_stand_in(const struct simulation *simulation, uint32_t node)
{
    if (simulation->nodes[node].described->up)
        return node;
    uint32_t header = topology_header(simulation->topology, node);
    return header == TOPOLOGY_NOBODY ? node : header;
}

struct cache *simulation_cache(const struct simulation *simulation, uint32_t node)
{
    return simulation->nodes[node].cache;
}

double simulation_availability(const struct simulation *simulation, uint32_t file)
{
    uint32_t live[LAYOUT_NODES_MAX + 1];
    size_t count = 0;
    FOR_EACH_COPY (copy, &simulation->files[file])
        if (!copy->arriving && simulation->nodes[copy->node].described->up)
            live[count++] = copy->node;
    if (simulation->origin != LAYOUT_NONE)
        live[count++] = simulation->origin;
    return count ? floor_availability(simulation->topology, live, count) : 0;
}

struct counters simulation_counters(const struct simulation *simulation, uint32_t site)
{
    if (site != LAYOUT_NONE)
        return simulation->tallies[site];
    struct counters total = {0};
    for (site = 0; site < simulation->setup.layout->sites->len; site++)
        total = counters_plus(total, simulation->tallies[site]);
    return total;
}

double simulation_wait_quantile(const struct simulation *simulation, double share)
{
    return wait_histogram_quantile(&simulation->waits,
                                   simulation_counters(simulation, LAYOUT_NONE).answered, share);
}
