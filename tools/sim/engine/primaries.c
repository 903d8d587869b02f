/* The floor in a layout that has no origin to fall back on. */
#include "tools/sim/engine/internal.h"

bool primaries_wanted(const struct simulation *simulation)
{
    const struct floor_rule *floor = &simulation->setup.rules.floor;
    return floor->copies > 0 || floor->availability > 0;
}

/* As in the daemon, a node that has only just gone down still counts. */
static bool is_eligible(void *context, const struct topology_node *node)
{
    const struct simulation *simulation = context;
    if (node->up)
        return !node->leaving;
    return simulation->now <
           simulation->nodes[node->id].down_since + simulation->setup.rules.repair_after;
}

static const struct topology_node *consumer_of(const struct simulation *simulation, uint32_t file,
                                               uint32_t writer)
{
    if (writer == LAYOUT_NONE || !simulation_policy_of(simulation, file)->expects)
        return NULL;
    const struct access_stats *stats = sim_rounds_access_stats(simulation->rounds);
    uint32_t reader =
        consumers_find(access_stats_consumers(stats), simulation->files[file].directory, writer);
    return floor_consumer(simulation->topology, writer, reader, simulation->files[file].size);
}

static struct floor_choice choose(struct simulation *simulation, uint32_t file, uint32_t writer)
{
    g_autoptr(GArray) holders = g_array_new(false, false, sizeof(struct copy_holder));
    copies_list(simulation, file, holders);
    struct floor_request request = {
        .file = file + 1,
        .size = simulation->files[file].size,
        .rule = simulation->setup.rules.floor,
        .holders = (struct copy_holder *)holders->data,
        .holder_count = holders->len,
        .writer = writer == LAYOUT_NONE ? TOPOLOGY_NOBODY : writer,
        .consumer = consumer_of(simulation, file, writer),
        .eligible = is_eligible,
        .context = simulation,
    };
    return floor_choose(simulation->topology, &request);
}

static bool is_chosen(const struct floor_choice *choice, uint32_t node)
{
    for (unsigned i = 0; i < choice->count; i++)
        if (choice->nodes[i] == node)
            return true;
    return false;
}

void primaries_mend(struct simulation *simulation, uint32_t file, uint32_t writer)
{
    if (simulation->files[file].copy_count == 0)
        return;
    struct floor_choice choice = choose(simulation, file, writer);
    for (unsigned i = 0; i < choice.count; i++) {
        struct cache_offer offer = {.file = file + 1, .cause = CAUSE_FLOOR};
        struct sim_copy *copy = copies_lookup(&simulation->files[file], choice.nodes[i]);
        if (copy || (copy = copies_fetch(simulation, choice.nodes[i], offer)))
            copies_set_primary(simulation, file, copy, true);
        else
            choice.met = false;
    }
    FOR_EACH_COPY (copy, &simulation->files[file])
        if (choice.met && copy->primary && !is_chosen(&choice, copy->node))
            copies_set_primary(simulation, file, copy, false);
}

static bool place_on(struct simulation *simulation, uint32_t file, uint32_t node)
{
    struct counters *counters = simulation->nodes[node].counters, before = *counters;
    struct cache_offer offer = {.file = file + 1, .cause = CAUSE_FLOOR};
    struct sim_copy *copy = copies_offer(simulation, node, offer);
    if (copy)
        copies_set_primary(simulation, file, copy, true);
    *counters = before;
    return copy;
}

bool simulation_place(struct simulation *simulation, uint32_t file, uint64_t size, uint32_t node)
{
    simulation->files[file].size = size;
    simulation->files[file].exists = true;
    if (node != LAYOUT_NONE)
        return place_on(simulation, file, node);
    if (simulation->origin != LAYOUT_NONE)
        return true;

    struct floor_choice choice = choose(simulation, file, LAYOUT_NONE);
    for (unsigned i = 0; i < choice.count; i++)
        choice.met &= place_on(simulation, file, choice.nodes[i]);
    return choice.met;
}
