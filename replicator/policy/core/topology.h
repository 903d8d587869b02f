/* The cluster as the policies see it: nodes in sites in regions, and the links between sites.
 *
 * The caller builds one from what it knows and keeps the nodes' figures current. Nothing in this
 * folder takes a lock: one thread at a time may use an object, or many if none changes it. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#define TOPOLOGY_NOBODY UINT32_MAX /* no node; every other value may be an id */

/* Distance is the number of tiers that a request must climb. */
enum topology_hops {
    HOPS_NODE,
    HOPS_SITE,
    HOPS_REGION,
    HOPS_WORLD,
};

struct topology_node {
    uint32_t id;
    const char *name;
    const char *location;   /* "region/site" */
    const char *host;       /* the same for the nodes of one machine; NULL if it has its own */
    bool up;                /* answers now */
    bool leaving;           /* draining or suspected: serves reads, but takes no new copy */
    double stability;       /* the chance that it is up: see floor_stability */
    uint64_t capacity;      /* bytes; UINT64_MAX if there is no limit */
    uint64_t used;          /* by all its copies */
    uint64_t primary_bytes; /* by those that it cannot evict */

    /* Set by hand. */
    double storage_cost; /* of keeping a copy for a round; 0 for tree.storage_cost */
    bool hops_limited;   /* what it reads is brought within max_hops, under any policy */
    uint8_t max_hops;

    /* Set by topology_add: numbers from 0 up, in order of first appearance. */
    uint32_t index, site, region;
    uint32_t machine; /* the index of the first node on it */
};

/* The way between two sites. Zero stands for unknown, or unset, in every field. */
struct topology_link {
    double round_trip; /* measured, in seconds */
    double throughput; /* measured, in bytes a second */
    double cost;       /* set by hand, in hops: overrides the measurements */
    double limit;      /* bytes a second that reads may take each way, of all files together */
};

struct topology;

struct topology *topology_new(void);
void topology_free(struct topology *topology);

/* Copies `node`, strings too. Its id must be new. The result lives as long as the topology, and
 * the caller may change `up`, `leaving`, `stability` and the byte counts in it at any time. */
struct topology_node *topology_add(struct topology *topology, const struct topology_node *node);

uint32_t topology_count(const struct topology *topology);
uint32_t topology_site_count(const struct topology *topology);
struct topology_node *topology_at(const struct topology *topology, uint32_t index);

/* NULL if there is no such node. */
struct topology_node *topology_find(const struct topology *topology, uint32_t id);

/* Whether `place`, which is "region", "region/site" or a node's name, covers the node. */
bool topology_node_within(const struct topology_node *node, const char *place);

/* Whether the node may be given a new copy of `size` bytes, if need be by evicting others. */
bool topology_node_accepts(const struct topology_node *node, uint64_t size);

uint64_t topology_node_free(const struct topology_node *node);
enum topology_hops topology_node_hops(const struct topology_node *a, const struct topology_node *b);

/* By id. A node that is not known is HOPS_WORLD from every other. */
enum topology_hops topology_hops(const struct topology *topology, uint32_t a, uint32_t b);

/* The header of the site of `node`: its most stable live node, the lowest id among equals.
 * TOPOLOGY_NOBODY if the whole site is down. */
uint32_t topology_header(const struct topology *topology, uint32_t node);

/* The node of the site of `node` through which `file` enters it: the same answer on every node,
 * by rendezvous hashing over the live ones. TOPOLOGY_NOBODY if the whole site is down. */
uint32_t topology_gateway(const struct topology *topology, uint32_t node, uint64_t file);

/* Describes the link between the sites of nodes `a` and `b`, both ways. */
void topology_set_link(struct topology *topology, uint32_t a, uint32_t b,
                       struct topology_link link);
struct topology_link topology_link(const struct topology *topology, const struct topology_node *a,
                                   const struct topology_node *b);

/* Whether some link has a `limit`. */
bool topology_has_limits(const struct topology *topology);

/* What moving a byte from `a` to `b` costs, in hops: the link's set cost, else the distance, which
 * measurements stretch or shrink by less than half a hop, so that they break ties between tiers. */
double topology_cost(const struct topology *topology, const struct topology_node *a,
                     const struct topology_node *b);
