/* The floor: how many primary copies a file needs, and which nodes should hold them.
 * It is the same under every policy. */
#pragma once

#include "replicator/policy/core/topology.h"

#define FLOOR_MAX 32 /* primaries of one file */

struct floor_rule {
    unsigned copies;         /* 0 counts as 1 */
    double availability;     /* the chance that some primary is up, below 1; 0 for no target */
    const char *const *pins; /* places (see topology_node_within) that must each hold a primary */
    size_t pin_count;
};

struct floor_size {
    unsigned copies; /* the floor */
    unsigned wanted; /* more than `copies` if the number of nodes caps it */
};

/* A node that holds the current version of a file, whole. */
struct copy_holder {
    uint32_t node;
    bool primary;
};

struct floor_request {
    uint64_t file; /* spreads the choice among equal nodes */
    uint64_t size;
    struct floor_rule rule;
    const struct copy_holder *holders;
    size_t holder_count;
    uint32_t writer;                      /* comes first if it is a holder; or TOPOLOGY_NOBODY */
    const struct topology_node *consumer; /* from floor_consumer(); or NULL */

    /* Whether `node` may be a primary; NULL stands for "up and not leaving". Accept a node that is
     * down to have its copy still count: one that is not up is never given a new copy. */
    bool (*eligible)(void *context, const struct topology_node *node);
    void *context;
};

struct floor_choice {
    uint32_t nodes[FLOOR_MAX]; /* who should be primary, the most needed first */
    unsigned count;
    double availability;   /* that these reach */
    bool met;              /* false if too few nodes are eligible, or have room */
    const char *unmet_pin; /* the first of the rule's pins that no node can serve, or NULL */
};

/* The fewest copies on nodes of this stability that reach the availability; at most FLOOR_MAX. */
unsigned floor_copies_for(double stability, double availability);

/* A node's stability from the time that it was seen up, starting from a prior of 0.95 that weighs
 * as much as a day's observation. */
double floor_stability(double seconds_up, double seconds_observed);

/* The chance that at least one of the nodes is up. */
double floor_availability(const struct topology *topology, const uint32_t *nodes, size_t count);

/* The larger of `copies` and the number of the most stable nodes that reach the availability,
 * capped by the number of nodes, up or not. Pins, or less stable holders, may take more. */
struct floor_size floor_size(const struct topology *topology, const struct floor_rule *rule);

/* Chooses the primaries: one for each pin, then on as many machines and in as many sites as
 * possible. Within that it prefers the writer, present primaries, other holders, a new region, the
 * consumer, then stable nodes with little to look after. Once its choice is carried out it chooses
 * the same again. The caller copies to chosen nodes that hold nothing, and only then, and only if
 * `met`, demotes the primaries left out. */
struct floor_choice floor_choose(const struct topology *topology,
                                 const struct floor_request *request);

/* `reader` is expected to read what `writer` has written. Returns that node if a new primary may go
 * there for that reason, else NULL. It must be no farther from the writer, and not much less
 * stable, than the nodes that would draw lots with it; and primaries must leave it half its store.
 */
const struct topology_node *floor_consumer(const struct topology *topology, uint32_t writer,
                                           uint32_t reader, uint64_t size);

bool floor_choice_includes(const struct floor_choice *choice, uint32_t node);
