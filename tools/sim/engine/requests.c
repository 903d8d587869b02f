/* What a read and a write do. */
#include "tools/sim/engine/internal.h"

static void take_copy(struct simulation *simulation, uint32_t file, uint32_t node,
                      enum copy_cause cause, struct transfer *arriving)
{
    if (!simulation->nodes[node].described->up || copies_lookup(&simulation->files[file], node))
        return;
    struct sim_copy *copy =
        copies_offer(simulation, node, (struct cache_offer){.file = file + 1, .cause = cause});
    if (copy)
        copy->arriving = arriving;
}

/* Offers the file to the nodes that it passes between its source and the reader. */
static void spread(struct simulation *simulation, uint32_t file, uint32_t source, uint32_t reader,
                   struct transfer *arriving)
{
    const struct layout *layout = simulation->setup.layout;
    if (!layout->climbing) {
        uint32_t header = topology_header(simulation->topology, reader);
        if (header != reader && !same_site(simulation, source, reader))
            take_copy(simulation, file, header, CAUSE_PATH, arriving);
        return;
    }
    const struct layout_place *place = layout_place(layout, layout_node(layout, reader)->place);
    while (place->parent != LAYOUT_ROOT &&
           (place = layout_place(layout, place->parent))->node != source)
        take_copy(simulation, file, place->node, CAUSE_PATH, arriving);
}

static struct transfer *entering_site(const struct simulation *simulation, uint32_t file,
                                      uint32_t reader)
{
    FOR_EACH_COPY (copy, &simulation->files[file])
        if (copy->arriving && same_site(simulation, copy->node, reader))
            return copy->arriving;
    return NULL;
}

/* Returns whether the read has ended already. */
static bool wait_for(struct simulation *simulation, struct transfer *transfer, bool late,
                     const struct simulated_request *request)
{
    if (!transfer) {
        simulation->nodes[request->node].counters->answered++;
        return true;
    }
    if (!transfer->waiters)
        transfer->waiters = g_array_new(false, false, sizeof(struct waiter));
    struct waiter waiter = {simulation->now, request->client, request->node, late};
    g_array_append_val(transfer->waiters, waiter);
    simulation->nodes[request->node].reading = transfer;
    simulation->reads_waiting++;
    return false;
}

static bool read_file(struct simulation *simulation, const struct simulated_request *request)
{
    uint32_t file = request->file, reader = request->node;
    struct counters *counters = simulation->nodes[reader].counters;
    const struct sim_copy *own = copies_lookup(&simulation->files[file], reader);
    if (own && !own->arriving) {
        counters->hits++;
        return wait_for(simulation, NULL, false, request);
    }

    uint32_t source = copies_source(simulation, file, reader);
    bool near = source != LAYOUT_NONE && same_site(simulation, source, reader);
    struct transfer *transfer = own    ? own->arriving
                                : near ? NULL
                                       : entering_site(simulation, file, reader);
    if (!transfer && source == LAYOUT_NONE) {
        counters->unserved++;
        return true;
    }
    counters->hits += near;
    bool late = transfer;
    if (!late) {
        transfer = copies_send(simulation, file, source, reader);
        if (simulation_policy_of(simulation, file)->spread == SPREAD_PATH)
            spread(simulation, file, source, reader, transfer);
    }
    take_copy(simulation, file, reader, CAUSE_READ, transfer);
    return wait_for(simulation, transfer, late, request);
}

/* Sends a new version to a holder of the old, through its own site if the version is there. */
static bool update_copy(struct simulation *simulation, uint32_t file, uint32_t node, uint32_t from)
{
    struct cache_offer offer = {.file = file + 1, .cause = CAUSE_WRITE};
    struct sim_copy *copy =
        simulation->nodes[node].described->up ? copies_offer(simulation, node, offer) : NULL;
    if (copy)
        copy->arriving = copies_send(simulation, file, from, node);
    return copy;
}

static void outdate_others(struct simulation *simulation, uint32_t file, uint32_t writer)
{
    const struct layout *layout = simulation->setup.layout;
    uint32_t relay = writer;
    for (uint32_t node = 0; node < simulation->node_count; node++) {
        if (node == layout_site(layout, layout_node(layout, node)->site)->first_node)
            relay = writer;
        if (node == writer)
            continue;
        const struct sim_copy *copy = copies_lookup(&simulation->files[file], node);
        bool follows = copy && (copy->primary || simulation->setup.rules.update_copies);
        if (follows && update_copy(simulation, file, node, relay))
            relay = node;
        else if (copy || simulation_policy_of(simulation, file)->removed)
            copies_drop(simulation, file, node);
    }
}

/* Returns whether the writer had room for it. */
static bool place_version(struct simulation *simulation, uint32_t file, uint32_t writer)
{
    struct cache_offer offer = {.file = file + 1, .cause = CAUSE_WRITE};
    bool kept = copies_offer(simulation, writer, offer);
    if (!kept)
        copies_drop(simulation, file, writer);
    outdate_others(simulation, file, writer);
    if (simulation->origin != LAYOUT_NONE)
        copies_send(simulation, file, writer, simulation->origin);
    if (primaries_wanted(simulation))
        primaries_mend(simulation, file, writer);
    return kept;
}

/* Every mirror has a new version at once, so no node waits for a slot to hear of it. */
static void announce(struct simulation *simulation, const struct policy_request *write)
{
    for (uint32_t node = 0; node < simulation->node_count; node++) {
        struct cache_offer offer;
        if (node != write->node && simulation->nodes[node].described->up &&
            cache_expects(simulation->nodes[node].cache, write, &offer))
            copies_fetch(simulation, node, offer);
    }
}

static void write_file(struct simulation *simulation, const struct policy_request *write)
{
    simulation->files[write->file - 1].directory = write->directory;
    if (!place_version(simulation, write->file - 1, write->node))
        simulation->nodes[write->node].counters->unserved += simulation->origin == LAYOUT_NONE;
    if (simulation_policy_of(simulation, write->file - 1)->expects)
        announce(simulation, write);
}

/* A mount records a write as it begins, so the first read after it has the size that it came to.
 * Any other read at a new size shows a change that the trace did not see. */
static void note_size(struct simulation *simulation, const struct simulated_request *request)
{
    struct sim_file *file = &simulation->files[request->file];
    bool changed = !request->write && file->exists && file->size != request->size;
    bool by_writer = file->unread && copies_lookup(file, file->writer) &&
                     simulation->nodes[file->writer].described->up;
    file->exists = true;
    file->unread = request->write;
    if (request->write)
        file->writer = request->node;
    if (changed && !by_writer && simulation->origin == LAYOUT_NONE)
        return; /* with no origin there is nowhere that it could have happened */

    file->size = request->size;
    if (changed && by_writer)
        place_version(simulation, request->file, file->writer);
    else if (changed)
        for (uint32_t node = 0; node < simulation->node_count; node++)
            copies_drop(simulation, request->file, node);
}

static void predict(struct simulation *simulation, const struct policy_request *request)
{
    GArray *offers = simulation->offers;
    cache_predict(simulation->nodes[request->node].cache, request, offers);
    for (unsigned i = 0; i < offers->len; i++)
        copies_fetch(simulation, request->node, g_array_index(offers, struct cache_offer, i));
    g_array_set_size(offers, 0);
}

bool simulation_request(struct simulation *simulation, const struct simulated_request *request)
{
    struct sim_node *node = &simulation->nodes[request->node];
    node->counters->writes += request->write;
    node->counters->reads += !request->write;
    node->counters->requested_bytes += request->write ? 0 : request->size;
    if (!node->described->up) {
        node->counters->unserved++;
        return true;
    }

    note_size(simulation, request);
    struct listing *listing = simulation->setup.listing;
    struct policy_request seen = {
        .time = simulation->now,
        .file = request->file + 1,
        .size = simulation->files[request->file].size,
        .directory = listing ? listing_reveal(listing, request->file, request->size) : 0,
        .predecessor = simulation->last_file[request->client],
        .node = request->node,
        .write = request->write,
        .policy = simulation->files[request->file].policy,
    };
    simulation->last_file[request->client] = seen.file;
    cache_request(node->cache, &seen);
    sim_rounds_count(simulation, &seen);

    bool ended = true;
    if (request->write)
        write_file(simulation, &seen);
    else
        ended = read_file(simulation, request);
    if (simulation_policy_of(simulation, request->file)->predict)
        predict(simulation, &seen);
    return ended;
}
