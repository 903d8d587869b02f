#include "replicator/policy/core/topology.h"

#include "replicator/policy/core/hash_random.h"

#include <glib.h>
#include <string.h>

struct topology {
    GPtrArray *nodes;
    GHashTable *by_id;
    GHashTable *sites, *regions; /* name -> number + 1 */
    GHashTable *links;           /* pair of sites -> struct topology_link */
    GStringChunk *strings;
    bool has_limits;
};

struct topology *topology_new(void)
{
    struct topology *topology = g_new(struct topology, 1);
    *topology = (struct topology){
        .nodes = g_ptr_array_new_with_free_func(g_free),
        .by_id = g_hash_table_new(NULL, NULL),
        .sites = g_hash_table_new(g_str_hash, g_str_equal),
        .regions = g_hash_table_new(g_str_hash, g_str_equal),
        .links = g_hash_table_new_full(NULL, NULL, NULL, g_free),
        .strings = g_string_chunk_new(256),
    };
    return topology;
}

void topology_free(struct topology *topology)
{
    if (!topology)
        return;
    g_ptr_array_unref(topology->nodes);
    g_hash_table_unref(topology->by_id);
    g_hash_table_unref(topology->sites);
    g_hash_table_unref(topology->regions);
    g_hash_table_unref(topology->links);
    g_string_chunk_free(topology->strings);
    g_free(topology);
}

static uint32_t number_for(GHashTable *numbers, char *name)
{
    if (!g_hash_table_contains(numbers, name))
        g_hash_table_insert(numbers, name, GUINT_TO_POINTER(g_hash_table_size(numbers) + 1));
    return GPOINTER_TO_UINT(g_hash_table_lookup(numbers, name)) - 1;
}

static uint32_t machine_of(const struct topology *topology, const char *host)
{
    uint32_t index = host ? 0 : topology->nodes->len;
    while (index < topology->nodes->len && g_strcmp0(topology_at(topology, index)->host, host) != 0)
        index++;
    return index;
}

struct topology_node *topology_add(struct topology *topology, const struct topology_node *node)
{
    g_assert(node->id != TOPOLOGY_NOBODY && !topology_find(topology, node->id));
    char *location = g_string_chunk_insert(topology->strings, node->location);
    char *region = g_string_chunk_insert_len(topology->strings, location, strcspn(location, "/"));

    struct topology_node *added = g_memdup2(node, sizeof *node);
    added->name = g_string_chunk_insert(topology->strings, node->name ? node->name : location);
    added->location = location;
    added->host = node->host ? g_string_chunk_insert(topology->strings, node->host) : NULL;
    added->machine = machine_of(topology, node->host);
    added->index = topology->nodes->len;
    added->site = number_for(topology->sites, location);
    added->region = number_for(topology->regions, region);
    g_ptr_array_add(topology->nodes, added);
    g_hash_table_insert(topology->by_id, GUINT_TO_POINTER(added->id), added);
    return added;
}

uint32_t topology_count(const struct topology *topology)
{
    return topology->nodes->len;
}

uint32_t topology_site_count(const struct topology *topology)
{
    return g_hash_table_size(topology->sites);
}

struct topology_node *topology_at(const struct topology *topology, uint32_t index)
{
    g_assert(index < topology->nodes->len);
    return topology->nodes->pdata[index];
}

struct topology_node *topology_find(const struct topology *topology, uint32_t id)
{
    /* Ids are mostly handed out in order, from 0 or 1, and rounds ask millions of times. */
    if (topology->nodes->len) {
        uint32_t guess = id - topology_at(topology, 0)->id;
        if (guess < topology->nodes->len && topology_at(topology, guess)->id == id)
            return topology_at(topology, guess);
    }
    return g_hash_table_lookup(topology->by_id, GUINT_TO_POINTER(id));
}

bool topology_node_within(const struct topology_node *node, const char *place)
{
    size_t length = strlen(place);
    if (strncmp(node->location, place, length) == 0 &&
        (node->location[length] == '\0' || node->location[length] == '/'))
        return true;
    return strcmp(node->name, place) == 0;
}

bool topology_node_accepts(const struct topology_node *node, uint64_t size)
{
    return node->up && !node->leaving && node->primary_bytes <= node->capacity &&
           size <= node->capacity - node->primary_bytes;
}

uint64_t topology_node_free(const struct topology_node *node)
{
    return node->capacity - MIN(node->used, node->capacity);
}

enum topology_hops topology_node_hops(const struct topology_node *a, const struct topology_node *b)
{
    if (a == b)
        return HOPS_NODE;
    if (a->site == b->site)
        return HOPS_SITE;
    return a->region == b->region ? HOPS_REGION : HOPS_WORLD;
}

enum topology_hops topology_hops(const struct topology *topology, uint32_t a, uint32_t b)
{
    const struct topology_node *from = topology_find(topology, a), *to = topology_find(topology, b);
    if (from && to)
        return topology_node_hops(from, to);
    return a == b ? HOPS_NODE : HOPS_WORLD;
}

/* The live node of a site with the highest score, and the lowest id among equals. */
static uint32_t best_of_site(const struct topology *topology, uint32_t member,
                             double (*score)(const struct topology_node *, uint64_t), uint64_t file)
{
    const struct topology_node *anchor = topology_find(topology, member), *best = NULL;
    double best_score = 0;
    for (uint32_t i = 0; anchor && i < topology_count(topology); i++) {
        const struct topology_node *node = topology_at(topology, i);
        if (node->site != anchor->site || !node->up)
            continue;
        double own = score(node, file);
        if (!best || own > best_score || (own == best_score && node->id < best->id)) {
            best = node;
            best_score = own;
        }
    }
    return best ? best->id : TOPOLOGY_NOBODY;
}

static double stability_of(const struct topology_node *node, uint64_t file G_GNUC_UNUSED)
{
    return node->stability;
}

static double lot_of(const struct topology_node *node, uint64_t file)
{
    return mix_fraction(file, node->id) - node->leaving;
}

uint32_t topology_header(const struct topology *topology, uint32_t node)
{
    return best_of_site(topology, node, stability_of, 0);
}

uint32_t topology_gateway(const struct topology *topology, uint32_t node, uint64_t file)
{
    return best_of_site(topology, node, lot_of, file);
}

static void *link_key(const struct topology_node *a, const struct topology_node *b)
{
    size_t low = MIN(a->site, b->site), high = MAX(a->site, b->site);
    return GSIZE_TO_POINTER(high * (high + 1) / 2 + low);
}

void topology_set_link(struct topology *topology, uint32_t a, uint32_t b, struct topology_link link)
{
    const struct topology_node *from = topology_find(topology, a), *to = topology_find(topology, b);
    if (from && to)
        g_hash_table_insert(topology->links, link_key(from, to), g_memdup2(&link, sizeof link));
    topology->has_limits |= link.limit > 0;
}

bool topology_has_limits(const struct topology *topology)
{
    return topology->has_limits;
}

struct topology_link topology_link(const struct topology *topology, const struct topology_node *a,
                                   const struct topology_node *b)
{
    const struct topology_link *link = g_hash_table_lookup(topology->links, link_key(a, b));
    return link ? *link : (struct topology_link){0};
}

double topology_cost(const struct topology *topology, const struct topology_node *a,
                     const struct topology_node *b)
{
    if (a == b)
        return 0;
    struct topology_link link = topology_link(topology, a, b);
    if (link.cost > 0)
        return link.cost;

    /* The time to fetch a mebibyte, against that of an ordinary link between cities. */
    const double ordinary = 0.05;
    double seconds = link.round_trip + (link.throughput > 0 ? (1 << 20) / link.throughput : 0);
    double stretch = seconds > 0 ? seconds / (seconds + ordinary) - 0.5 : 0;
    return topology_node_hops(a, b) + stretch;
}
