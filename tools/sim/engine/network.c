#include "tools/sim/engine/network.h"

#include <math.h>

#include "tools/sim/engine/event_queue.h"

/* All transfers between one pair of nodes run at one rate, so they share an odometer, and each is
 * due at a reading of it. An event then costs one step for each busy pair, however long the queues
 * on an overloaded link become. */
struct stream {
    uint32_t from, to;
    double odometer, rate; /* bytes, and bytes a second */
    double round_trip;
    struct event_queue *payloads;
    unsigned link_count;
    uint32_t links[]; /* those with a limit */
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

void network_free(struct network *network, GDestroyNotify discard)
{
    for (unsigned i = 0; i < network->streams->len; i++)
        event_queue_free(((struct stream *)network->streams->pdata[i])->payloads, discard);
    g_ptr_array_unref(network->streams);
    event_queue_free(network->landings, discard);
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

static struct stream *find_stream(const struct network *network, uint32_t from, uint32_t to)
{
    for (unsigned i = 0; i < network->streams->len; i++) {
        struct stream *stream = network->streams->pdata[i];
        if (stream->from == from && stream->to == to)
            return stream;
    }
    return NULL;
}

void network_send(struct network *network, double now, uint32_t from, uint32_t to, uint64_t size,
                  void *payload)
{
    uint32_t route[LAYOUT_ROUTE_MAX];
    unsigned length = layout_route(network->layout, from, to, route), limited = 0;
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
    struct stream *stream = find_stream(network, from, to);
    if (!stream) {
        stream = g_malloc(sizeof *stream + limited * sizeof *route);
        *stream = (struct stream){from, to, 0, 0, 2 * latency, event_queue_new(), limited};
        memcpy(stream->links, route, limited * sizeof *route);
        g_ptr_array_add(network->streams, stream);
    }
    event_queue_add(stream->payloads, stream->odometer + size, payload);
    for (unsigned i = 0; i < limited; i++)
        network->load[route[i]]++;
    share_out(network);
}

double network_next(const struct network *network)
{
    double landing = event_queue_next(network->landings);
    return MIN(landing, network->next_drain);
}

void *network_step(struct network *network)
{
    if (event_queue_next(network->landings) <= network->next_drain)
        return event_queue_take(network->landings);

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
