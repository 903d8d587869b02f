#include "tools/sim/engine/network.h"

#include <math.h>

#include "tools/sim/engine/event_queue.h"

/* All transfers over the same links run at one rate, so they share an odometer, and each is
 * due at a reading of it. An event then costs one step for each busy stream, however long the
 * queues on an overloaded link become. */
struct stream {
    double odometer, rate; /* bytes, and bytes a second */
    double round_trip;
    struct event_queue *payloads;
    unsigned link_count;
    uint32_t links[]; /* those with a limit */
};

/* In a relayed layout, every payload travels in one of these. */
struct relay {
    void *payload;
    uint64_t size;
    unsigned crossed, length;
    uint32_t route[];
};

struct network {
    const struct layout *layout;
    double clock;                 /* up to which the odometers have run */
    uint32_t *load;               /* transfers on each link */
    GPtrArray *streams;           /* that have a transfer */
    struct event_queue *landings; /* payloads whose last byte has left */
    double next_drain;
    unsigned draining; /* the stream whose transfer ends then */
};

struct network *network_new(const struct layout *layout)
{
    struct network *network = g_new(struct network, 1);
    *network = (struct network){
        .layout = layout,
        .load = g_new0(uint32_t, 2 * layout->places->len),
        .streams = g_ptr_array_new_with_free_func(g_free),
        .landings = event_queue_new(),
        .next_drain = INFINITY,
    };
    return network;
}

static void *unwrap(const struct network *network, void *carried)
{
    if (!network->layout->relayed)
        return carried;
    g_autofree struct relay *relay = carried;
    return relay->payload;
}

static void free_queue(const struct network *network, struct event_queue *queue,
                       GDestroyNotify discard)
{
    while (event_queue_next(queue) < INFINITY)
        discard(unwrap(network, event_queue_take(queue)));
    event_queue_free(queue, NULL);
}

void network_free(struct network *network, GDestroyNotify discard)
{
    for (unsigned i = 0; i < network->streams->len; i++)
        free_queue(network, ((struct stream *)network->streams->pdata[i])->payloads, discard);
    g_ptr_array_unref(network->streams);
    free_queue(network, network->landings, discard);
    g_free(network->load);
    g_free(network);
}

static struct layout_link link_of(const struct network *network, uint32_t link)
{
    return layout_place(network->layout, link / 2)->uplink;
}

static void run_until(struct network *network, double now)
{
    for (unsigned i = 0; i < network->streams->len; i++) {
        struct stream *stream = network->streams->pdata[i];
        stream->odometer += stream->rate * (now - network->clock);
    }
    network->clock = now;
}

static void share_out(struct network *network)
{
    network->next_drain = INFINITY;
    for (unsigned i = 0; i < network->streams->len; i++) {
        struct stream *stream = network->streams->pdata[i];
        stream->rate = INFINITY;
        for (const uint32_t *link = stream->links; link < stream->links + stream->link_count;
             link++)
            stream->rate =
                MIN(stream->rate, link_of(network, *link).bandwidth / network->load[*link]);
        double left = MAX(event_queue_next(stream->payloads) - stream->odometer, 0);
        if (network->clock + left / stream->rate < network->next_drain) {
            network->next_drain = network->clock + left / stream->rate;
            network->draining = i;
        }
    }
}

static struct stream *find_stream(const struct network *network, const uint32_t *links,
                                  unsigned count, double round_trip)
{
    for (unsigned i = 0; i < network->streams->len; i++) {
        struct stream *stream = network->streams->pdata[i];
        if (stream->link_count == count && stream->round_trip == round_trip &&
            memcmp(stream->links, links, count * sizeof *links) == 0)
            return stream;
    }
    return NULL;
}

/* Overwrites `route`. */
static void cross(struct network *network, double now, uint32_t *route, unsigned length,
                  uint64_t size, void *payload)
{
    unsigned limited = 0;
    double latency = 0, time_alone = 0;
    for (unsigned i = 0; i < length; i++) {
        struct layout_link link = link_of(network, route[i]);
        latency += link.latency;
        if (link.bandwidth > 0) {
            time_alone += size / link.bandwidth;
            route[limited++] = route[i];
        }
    }
    if (network->layout->unshared || limited == 0) {
        double delay = network->layout->unshared ? latency + time_alone : 2 * latency;
        event_queue_add(network->landings, now + delay, payload);
        return;
    }

    run_until(network, now);
    struct stream *stream = find_stream(network, route, limited, 2 * latency);
    if (!stream) {
        stream = g_malloc(sizeof *stream + limited * sizeof *route);
        *stream = (struct stream){0, 0, 2 * latency, event_queue_new(), limited};
        memcpy(stream->links, route, limited * sizeof *route);
        g_ptr_array_add(network->streams, stream);
    }
    event_queue_add(stream->payloads, stream->odometer + size, payload);
    for (unsigned i = 0; i < limited; i++)
        network->load[route[i]]++;
    share_out(network);
}

void network_send(struct network *network, double now, uint32_t from, uint32_t to, uint64_t size,
                  void *payload)
{
    uint32_t route[LAYOUT_ROUTE_MAX];
    unsigned length = layout_route(network->layout, from, to, route);
    if (!network->layout->relayed) {
        cross(network, now, route, length, size, payload);
        return;
    }
    struct relay *relay = g_malloc(sizeof *relay + length * sizeof *route);
    *relay = (struct relay){payload, size, 0, length};
    memcpy(relay->route, route, length * sizeof *route);
    event_queue_add(network->landings, now, relay);
}

/* Returns the payload, or NULL if it has further links to cross. */
static void *land(struct network *network)
{
    double now = event_queue_next(network->landings);
    void *carried = event_queue_take(network->landings);
    struct relay *relay = network->layout->relayed ? carried : NULL;
    if (!relay || relay->crossed == relay->length)
        return unwrap(network, carried);
    cross(network, now, &relay->route[relay->crossed++], 1, relay->size, relay);
    return NULL;
}

double network_next(const struct network *network)
{
    double landing = event_queue_next(network->landings);
    return MIN(landing, network->next_drain);
}

void *network_step(struct network *network)
{
    if (event_queue_next(network->landings) <= network->next_drain)
        return land(network);

    run_until(network, network->next_drain);
    struct stream *stream = network->streams->pdata[network->draining];
    event_queue_add(network->landings, network->clock + stream->round_trip,
                    event_queue_take(stream->payloads));
    for (unsigned i = 0; i < stream->link_count; i++)
        network->load[stream->links[i]]--;
    if (event_queue_next(stream->payloads) == INFINITY) {
        event_queue_free(stream->payloads, NULL);
        g_ptr_array_remove_index_fast(network->streams, network->draining);
    }
    share_out(network);
    return NULL;
}
