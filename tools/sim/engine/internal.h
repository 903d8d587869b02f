/* The inside of a simulation, shared by the files that make it up. Nodes have the same numbers in
 * the layout and in the policies' topology; file n has the id n + 1 there. */
#pragma once

#include "tools/sim/engine/event_queue.h"
#include "tools/sim/engine/network.h"
#include "tools/sim/engine/simulation.h"
#include "tools/sim/engine/wait_histogram.h"

struct waiter {
    double since;
    uint32_t client, node;
    bool late; /* the transfer had begun before the read */
};

struct transfer {
    uint32_t file;
    GArray *waiters; /* of struct waiter, or NULL */
};

struct sim_copy {
    uint32_t node;
    bool primary;
    struct transfer *arriving; /* NULL once it is whole */
};

/* The copies of a file are exactly those that the nodes' caches hold. The origin's is implied. */
struct sim_file {
    uint64_t size;
    const struct policy *policy; /* that a rule names; NULL for the simulation's */
    struct sim_copy *copies;
    uint16_t copy_count, copy_room;
    bool exists;
    bool unread;        /* since it was last written */
    uint32_t writer;    /* who did that */
    uint64_t directory; /* as of then */
    uint32_t activity;  /* its place among the round's files, from 1; 0 if nobody has asked */
};

struct sim_node {
    struct simulation *simulation;
    struct topology_node *described;
    struct cache *cache;
    struct counters *counters; /* its site's */
    struct transfer *reading;  /* what its latest read is still waiting for, or NULL */
    double down_since;
    unsigned outages; /* that are going on: a planned one may overlap a random one */
};

struct simulation {
    struct simulation_setup setup;
    double now;
    struct topology *topology;
    uint32_t node_count, origin; /* LAYOUT_NONE if there is no origin */
    struct sim_node *nodes;
    struct sim_file *files;
    uint64_t *last_file; /* of each client, as an id */
    struct counters *tallies;
    struct network *network;
    uint64_t reads_waiting;
    struct wait_histogram waits;
    GQueue *answered; /* clients; NULL unless somebody awaits them */
    struct sim_rounds *rounds;
    struct failures *failures;
    GArray *victims, *offers, *holders; /* scratch */
};

/* NOLINTBEGIN(bugprone-macro-parentheses): `each` is being declared */
#define FOR_EACH_COPY(each, file)                                                                  \
    for (struct sim_copy *each = (file)->copies; each < (file)->copies + (file)->copy_count; each++)
/* NOLINTEND(bugprone-macro-parentheses) */

static inline const struct policy *simulation_policy_of(const struct simulation *simulation,
                                                        uint32_t file)
{
    return simulation->files[file].policy ?: simulation->setup.rules.policy;
}

/* copies.c */

struct sim_copy *copies_lookup(const struct sim_file *file, uint32_t node);

/* Offers a node a copy, at the file's present size. Returns it, as whole, or NULL if refused. */
struct sim_copy *copies_offer(struct simulation *simulation, uint32_t node,
                              struct cache_offer offer);
void copies_drop(struct simulation *simulation, uint32_t file, uint32_t node);
void copies_set_primary(struct simulation *simulation, uint32_t file, struct sim_copy *copy,
                        bool primary);

/* The live node with a whole copy that `reader` would ask first, or LAYOUT_NONE. */
uint32_t copies_source(struct simulation *simulation, uint32_t file, uint32_t reader);

/* Counts a file's bytes on their way. Returns the transfer, or NULL if it took no time. */
struct transfer *copies_send(struct simulation *simulation, uint32_t file, uint32_t from,
                             uint32_t to);

/* Fetches a copy that no read is waiting for, if there is a source and the node takes it. */
struct sim_copy *copies_fetch(struct simulation *simulation, uint32_t node,
                              struct cache_offer offer);

/* Appends a file's holders (struct copy_holder) with the origin. Returns how many. */
uint32_t copies_list(const struct simulation *simulation, uint32_t file, GArray *holders);

static inline bool same_site(const struct simulation *simulation, uint32_t a, uint32_t b)
{
    return a != simulation->origin && b != simulation->origin &&
           simulation->nodes[a].counters == simulation->nodes[b].counters;
}

/* rounds.c */

struct sim_rounds *sim_rounds_new(const struct simulation_setup *setup);
void sim_rounds_free(struct sim_rounds *rounds);
const struct access_stats *sim_rounds_access_stats(const struct sim_rounds *rounds);
void sim_rounds_count(struct simulation *simulation, const struct policy_request *request);

/* When the slot ends; INFINITY while there is nothing to do then. */
double sim_rounds_next(const struct sim_rounds *rounds);
void sim_rounds_step(struct simulation *simulation);

/* failures.c */

struct failures *failures_new(const struct simulation_setup *setup);
void failures_free(struct failures *failures);
double failures_next(const struct failures *failures);
void failures_step(struct simulation *simulation);

/* primaries.c */

bool primaries_wanted(const struct simulation *simulation);

/* Brings a file's primaries in line with the floor. `writer` may be LAYOUT_NONE. */
void primaries_mend(struct simulation *simulation, uint32_t file, uint32_t writer);
