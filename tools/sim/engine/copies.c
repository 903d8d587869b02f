/* Who holds what, and the transfers that change it. */
#include "tools/sim/engine/internal.h"

struct sim_copy *copies_lookup(const struct sim_file *file, uint32_t node)
{
    FOR_EACH_COPY (copy, file)
        if (copy->node == node)
            return copy;
    return NULL;
}

static void update_usage(const struct sim_node *node)
{
    struct cache_totals totals = cache_totals(node->cache);
    node->described->used = totals.used;
    node->described->primary_bytes = totals.guarded_bytes;
}

static void forget(struct sim_file *file, uint32_t node)
{
    struct sim_copy *copy = copies_lookup(file, node);
    if (copy)
        *copy = file->copies[--file->copy_count];
}

static struct sim_copy *record(struct simulation *simulation, uint64_t id, uint32_t number)
{
    struct sim_file *file = &simulation->files[id - 1];
    const struct sim_node *node = &simulation->nodes[number];
    if (file->copy_count == file->copy_room) {
        file->copy_room = MAX(2 * file->copy_room, 1);
        file->copies = g_renew(struct sim_copy, file->copies, file->copy_room);
    }
    file->copies[file->copy_count++] = (struct sim_copy){.node = number};
    FOR_EACH_COPY (other, file) {
        const struct sim_node *neighbour = &simulation->nodes[other->node];
        if (neighbour != node && neighbour->described->region == node->described->region &&
            cache_ranks_by_neighbours(neighbour->cache))
            cache_rerank(neighbour->cache, id);
    }

    node->counters->copies_made++;
    node->counters->stored_bytes += file->size;
    return &file->copies[file->copy_count - 1];
}

struct sim_copy *copies_offer(struct simulation *simulation, uint32_t node,
                              struct cache_offer offer)
{
    struct sim_file *file = &simulation->files[offer.file - 1];
    offer.time = simulation->now;
    offer.size = file->size;
    offer.policy = file->policy;
    GArray *victims = simulation->victims;
    if (!cache_admit(simulation->nodes[node].cache, &offer, victims))
        return NULL;
    for (unsigned i = 0; i < victims->len; i++)
        forget(&simulation->files[g_array_index(victims, uint64_t, i) - 1], node);
    g_array_set_size(victims, 0);
    update_usage(&simulation->nodes[node]);

    struct sim_copy *copy = copies_lookup(file, node);
    if (!copy)
        return record(simulation, offer.file, node);
    copy->arriving = NULL;
    return copy;
}

void copies_drop(struct simulation *simulation, uint32_t file, uint32_t node)
{
    forget(&simulation->files[file], node);
    cache_remove(simulation->nodes[node].cache, file + 1);
    update_usage(&simulation->nodes[node]);
}

void copies_set_primary(struct simulation *simulation, uint32_t file, struct sim_copy *copy,
                        bool primary)
{
    copy->primary = primary;
    cache_guard(simulation->nodes[copy->node].cache, file + 1, CACHE_PRIMARY, primary);
    update_usage(&simulation->nodes[copy->node]);
}

static bool can_serve(const struct simulation *simulation, const struct sim_copy *copy)
{
    return copy && !copy->arriving && simulation->nodes[copy->node].described->up;
}

static uint32_t source_above(const struct simulation *simulation, uint32_t file, uint32_t reader)
{
    const struct layout *layout = simulation->setup.layout;
    uint32_t place = layout_node(layout, reader)->place;
    while ((place = layout_place(layout, place)->parent) != LAYOUT_NONE) {
        uint32_t node = layout_place(layout, place)->node;
        if (can_serve(simulation, copies_lookup(&simulation->files[file], node)))
            return node;
    }
    return simulation->origin;
}

uint32_t copies_source(struct simulation *simulation, uint32_t file, uint32_t reader)
{
    if (simulation->setup.layout->climbing)
        return source_above(simulation, file, reader);

    /* A policy chooses only among the nearest. */
    uint32_t holders[LAYOUT_NODES_MAX + 1];
    size_t count = 0;
    enum topology_hops nearest = HOPS_WORLD;
    if (simulation->origin != LAYOUT_NONE)
        holders[count++] = simulation->origin;
    FOR_EACH_COPY (copy, &simulation->files[file]) {
        enum topology_hops hops = topology_node_hops(simulation->nodes[reader].described,
                                                     simulation->nodes[copy->node].described);
        if (hops == HOPS_NODE || hops > nearest || !can_serve(simulation, copy))
            continue;
        count = hops < nearest ? 0 : count;
        nearest = hops;
        holders[count++] = copy->node;
    }
    if (count > 1)
        policy_order_sources(simulation_policy_of(simulation, file), simulation->topology, reader,
                             holders, count);
    return count ? holders[0] : LAYOUT_NONE;
}

struct transfer *copies_send(struct simulation *simulation, uint32_t file, uint32_t from,
                             uint32_t to)
{
    const struct layout *layout = simulation->setup.layout;
    double size = simulation->files[file].size;
    struct counters *counters = simulation->nodes[to == simulation->origin ? from : to].counters;
    uint32_t route[LAYOUT_ROUTE_MAX];
    counters->link_bytes += size * layout_route(layout, from, to, route);
    if (to != simulation->origin && !same_site(simulation, from, to))
        counters->wan_bytes += size;
    if (layout->instant)
        return NULL;

    struct transfer *transfer = g_new0(struct transfer, 1);
    transfer->file = file;
    network_send(simulation->network, simulation->now, from, to, size, transfer);
    return transfer;
}

struct sim_copy *copies_fetch(struct simulation *simulation, uint32_t node,
                              struct cache_offer offer)
{
    uint32_t file = offer.file - 1;
    if (!simulation->nodes[node].described->up || copies_lookup(&simulation->files[file], node))
        return NULL;
    uint32_t source = copies_source(simulation, file, node);
    struct sim_copy *copy = source == LAYOUT_NONE ? NULL : copies_offer(simulation, node, offer);
    if (!copy)
        return NULL;
    copy->arriving = copies_send(simulation, file, source, node);
    if (offer.cause != CAUSE_FLOOR && !same_site(simulation, source, node))
        simulation->nodes[node].counters->predicted_bytes += simulation->files[file].size;
    return copy;
}

uint32_t copies_list(const struct simulation *simulation, uint32_t file, GArray *holders)
{
    unsigned before = holders->len;
    FOR_EACH_COPY (copy, &simulation->files[file])
        g_array_append_vals(holders, &(struct copy_holder){copy->node, copy->primary}, 1);
    if (simulation->origin != LAYOUT_NONE)
        g_array_append_vals(holders, &(struct copy_holder){simulation->origin, true}, 1);
    return holders->len - before;
}
