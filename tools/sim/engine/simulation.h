/* One policy at work on one layout. The simulation plays the part of the daemons and the network:
 * it gives each node a `struct cache`, closes slots and rounds, and carries out what they decide.
 * It is told of each request only when it is made, and its result depends on nothing else. */
#pragma once

#include "replicator/policy/policy.h"
#include "tools/sim/engine/counters.h"
#include "tools/sim/engine/layout.h"
#include "tools/sim/engine/listing.h"

struct simulation_rules {
    const struct policy *policy;
    const struct policy_settings *settings; /* NULL for the defaults */
    double slot_seconds;
    unsigned slots;
    bool update_copies; /* a write sends its version to every holder, instead of outdating them */
    bool plans_reuse_reads;  /* a copy planned for a node that read the file needs no transfer */
    struct floor_rule floor; /* none is kept if it is all zero */
    double repair_after;     /* how long a node is down before its primaries are replaced */
    double mean_outage;      /* of nodes that fail at random, in seconds */
    uint32_t seed;
};

struct simulation_setup {
    struct simulation_rules rules;
    const struct layout *layout;
    struct room site_size;
    uint64_t distinct_bytes; /* that shares are taken of */
    uint32_t file_count, client_count;
    struct listing *listing; /* may be NULL */

    /* For each file, the policy that a rule names or NULL; or NULL if there are no rules. */
    const struct policy *const *file_policies;
};

/* Whether a policy in play predicts, and so needs a listing and other nodes' requests. */
bool simulation_predicts(const struct simulation_setup *setup);

struct simulated_request {
    uint32_t node, client, file;
    uint64_t size;
    bool write;
};

typedef struct simulation Simulation;

/* What `setup` points to must outlive the simulation. */
struct simulation *simulation_new(const struct simulation_setup *setup);
void simulation_free(struct simulation *simulation);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Simulation, simulation_free)

/* Before the start, and at no cost: puts a primary on a node, or with LAYOUT_NONE wherever the
 * floor wants them. Returns false if there is no room. With an origin, files need no placing. */
bool simulation_place(struct simulation *simulation, uint32_t file, uint64_t size, uint32_t node);

/* Lets time pass. */
void simulation_advance(struct simulation *simulation, double until);

/* Lets time pass, but stops at a read that ends, and then returns true with its client.
 * For clients who wait for one read before they make the next. */
bool simulation_await(struct simulation *simulation, double until, uint32_t *client);

/* Makes a request now. Returns false if it is a read that has yet to end. */
bool simulation_request(struct simulation *simulation, const struct simulated_request *request);

/* Counts a write for the round, and does nothing else: as if it changed all copies in place. */
void simulation_count_write(struct simulation *simulation, uint32_t node, uint32_t file);

/* Lets the reads that are under way end. */
void simulation_finish(struct simulation *simulation);

double simulation_now(const struct simulation *simulation);

/* `node` if it is up, else another of its site that is, else `node`. */
uint32_t simulation_stand_in(const struct simulation *simulation, uint32_t node);

struct cache *simulation_cache(const struct simulation *simulation, uint32_t node);

/* The chance that a copy is up, by the stability of the live nodes that hold one. */
double simulation_availability(const struct simulation *simulation, uint32_t file);

/* Of one site, or with LAYOUT_NONE of all. */
struct counters simulation_counters(const struct simulation *simulation, uint32_t site);

/* The wait that this share of the answered reads did not exceed, to within about 2%. */
double simulation_wait_quantile(const struct simulation *simulation, double share);
