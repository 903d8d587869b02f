/* What is simulated: a tree of places joined by links, and the nodes that stand at them. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

#define LAYOUT_NONE UINT32_MAX
enum {
    LAYOUT_ROOT = 0,
    LAYOUT_NODES_MAX = 1024,
    LAYOUT_ROUTE_MAX = 64, /* links; no place lies deeper than half of it */
};

/* Each direction has the whole bandwidth. */
struct layout_link {
    double bandwidth; /* bytes a second; 0 for no limit */
    double latency;   /* seconds, one way */
};

struct layout_place {
    uint32_t parent, depth;
    struct layout_link uplink;
    uint32_t node; /* that stands here, or LAYOUT_NONE */
};

/* In bytes, or as a share of a trace's distinct bytes. */
struct room {
    enum {
        ROOM_UNSET,
        ROOM_BYTES,
        ROOM_SHARE
    } kind;
    double amount;
};

struct outage {
    double down, up; /* times; there is none unless `up` is the later, and it may be INFINITY */
    double warning;  /* how long before it the node is suspected */
};

/* What the setting `places` gives a node of a cluster: see struct topology_node. */
struct node_terms {
    double storage_cost;
    bool hops_limited;
    uint8_t max_hops;
};

struct layout_node {
    const char *name, *location; /* "region/site" */
    uint32_t place;
    struct room capacity; /* if unset, an equal part of the size given for each site */
    double uptime;        /* the share of time that it is up, failing at random; 0 for all */
    double stability;     /* what the policies believe of it; 0 for its uptime */
    struct outage outage;
    struct node_terms terms;
    uint32_t site; /* set by layout_add_node */
};

/* A site's nodes are numbered one after another. */
struct layout_site {
    const char *location;
    uint32_t first_node, node_count;
};

typedef struct layout {
    GArray *places, *nodes, *sites;
    /* Where the origin stands, which holds every file and is in no site; or LAYOUT_NONE. In a
     * simulation it is the node after the last. */
    uint32_t origin_place;
    bool instant;  /* no link takes any time */
    bool unshared; /* a file crosses one link after another, each as if alone on it */
    bool relayed;  /* likewise, but it shares each link with the others that are crossing it */
    bool routed; /* between sites of a region, the policies know the number of links as the cost */
    bool climbing; /* a read looks for its file only on the way up to the origin, at the root */
    GStringChunk *strings;
} Layout;

/* A layout of the root alone. */
struct layout *layout_new(void);
void layout_free(struct layout *layout);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Layout, layout_free)

/* Each returns the number of what it added. Add a site's nodes together. */
uint32_t layout_add_place(struct layout *layout, uint32_t parent, struct layout_link uplink);
uint32_t layout_add_node(struct layout *layout, struct layout_node node);

/* Fills in the links from one node to another, in order, as twice the place below the link, plus 1
 * going down. Returns how many. */
unsigned layout_route(const struct layout *layout, uint32_t from, uint32_t to,
                      uint32_t route[LAYOUT_ROUTE_MAX]);

/* A place's name in the one of its Unicode spellings that all are compared in. Free it. */
char *layout_spell(const char *name);

uint64_t room_bytes(struct room size, uint64_t distinct_bytes);
uint64_t layout_capacity(const struct layout *layout, uint32_t node, struct room each_site,
                         uint64_t distinct_bytes);

static inline struct layout_place *layout_place(const struct layout *layout, uint32_t place)
{
    return &g_array_index(layout->places, struct layout_place, place);
}

static inline struct layout_node *layout_node(const struct layout *layout, uint32_t node)
{
    return &g_array_index(layout->nodes, struct layout_node, node);
}

static inline struct layout_site *layout_site(const struct layout *layout, uint32_t site)
{
    return &g_array_index(layout->sites, struct layout_site, site);
}
