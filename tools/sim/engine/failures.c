/* Nodes going down and coming back. A node keeps its disk meanwhile, and transfers that it has
 * begun run to their end. Random outages depend on the seed alone, so all policies meet the same.
 */
#include <math.h>

#include "tools/sim/engine/internal.h"
#include "tools/sim/random.h"

struct event {
    enum {
        SUSPECTED,
        DOWN,
        OVERDUE,
        UP
    } kind;
    uint32_t node;
    bool random; /* and so to be followed by another */
};

struct failures {
    const struct simulation_setup *setup;
    struct event_queue *events;
    GRand *dice;
};

static void schedule(struct failures *failures, double time, struct event event)
{
    if (time < INFINITY)
        event_queue_add(failures->events, MAX(time, 0), g_memdup2(&event, sizeof event));
}

static void schedule_random_outage(struct failures *failures, uint32_t node, double now)
{
    double uptime = layout_node(failures->setup->layout, node)->uptime;
    double mean_outage = failures->setup->rules.mean_outage;
    if (uptime <= 0 || uptime >= 1)
        return;
    double down = now + random_exponential(failures->dice, mean_outage * uptime / (1 - uptime));
    schedule(failures, down, (struct event){DOWN, node, true});
    schedule(failures, down + random_exponential(failures->dice, mean_outage),
             (struct event){UP, node, true});
}

struct failures *failures_new(const struct simulation_setup *setup)
{
    struct failures *failures = g_new(struct failures, 1);
    *failures =
        (struct failures){setup, event_queue_new(), g_rand_new_with_seed(setup->rules.seed)};
    for (uint32_t node = 0; node < setup->layout->nodes->len; node++) {
        schedule_random_outage(failures, node, 0);
        struct outage outage = layout_node(setup->layout, node)->outage;
        if (outage.up <= outage.down)
            continue;
        if (outage.warning > 0)
            schedule(failures, outage.down - outage.warning,
                     (struct event){SUSPECTED, node, false});
        schedule(failures, outage.down, (struct event){DOWN, node, false});
        schedule(failures, outage.up, (struct event){UP, node, false});
    }
    return failures;
}

void failures_free(struct failures *failures)
{
    event_queue_free(failures->events, g_free);
    g_rand_free(failures->dice);
    g_free(failures);
}

double failures_next(const struct failures *failures)
{
    return event_queue_next(failures->events);
}

void failures_step(struct simulation *simulation)
{
    struct failures *failures = simulation->failures;
    g_autofree struct event *event = event_queue_take(failures->events);
    struct sim_node *node = &simulation->nodes[event->node];
    bool keeps_floor = primaries_wanted(simulation);

    if (event->kind == DOWN && node->outages++ == 0) {
        node->down_since = simulation->now;
        if (keeps_floor)
            schedule(failures, simulation->now + simulation->setup.rules.repair_after,
                     (struct event){OVERDUE, event->node, false});
    }
    node->outages -= event->kind == UP;
    node->described->up = node->outages == 0;
    if (event->kind != OVERDUE)
        node->described->leaving = event->kind == SUSPECTED;
    if (event->kind == UP && event->random)
        schedule_random_outage(failures, event->node, simulation->now);

    if (!keeps_floor || event->kind == DOWN || (event->kind == OVERDUE && node->described->up))
        return;
    /* A node that returns may be what any file was waiting for. */
    for (uint32_t file = 0; file < simulation->setup.file_count; file++)
        if (event->kind == UP || copies_lookup(&simulation->files[file], event->node))
            primaries_mend(simulation, file, LAYOUT_NONE);
}
