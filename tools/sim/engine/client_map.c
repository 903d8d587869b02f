#include "tools/sim/engine/client_map.h"

#include <xxhash.h>

struct node_range {
    uint32_t first_node, node_count;
};

struct client_map {
    const struct layout *layout;
    uint64_t *client_hashes;
    struct node_range *named; /* for each of the trace's sites; NULL if it names none */
};

/* Counts the places that answer to `label`, in full or by their last name. */
static unsigned match_label(const struct layout *layout, const char *label, bool in_full,
                            struct node_range *range)
{
    unsigned matches = 0;
    for (uint32_t number = 0; number < layout->sites->len; number++) {
        const struct layout_site *site = layout_site(layout, number);
        const char *slash = strchr(site->location, '/');
        if (g_str_equal(label, in_full || !slash ? site->location : slash + 1)) {
            *range = (struct node_range){site->first_node, site->node_count};
            matches++;
        }
    }
    for (uint32_t number = 0; !matches && number < layout->nodes->len; number++) {
        const struct layout_node *node = layout_node(layout, number);
        g_autofree char *full = g_strjoin("/", node->location, node->name, NULL);
        if (g_str_equal(label, in_full ? full : node->name)) {
            *range = (struct node_range){number, 1};
            return 1;
        }
    }
    return matches;
}

static int find_nodes(const struct layout *layout, const char *given, struct node_range *range,
                      struct error *error)
{
    g_autofree char *label = layout_spell(given);
    unsigned matches =
        match_label(layout, label, true, range) ?: match_label(layout, label, false, range);
    if (matches == 0)
        return error_set(
            error, EINVAL,
            "the trace names the site '%.60s', which the topology lacks; add a row for it%s", label,
            g_str_is_ascii(label) ? "" : ", or save both files as UTF-8");
    if (matches > 1)
        return error_set(error, EINVAL,
                         "the trace's site '%.60s' is in more than one region; write REGION/SITE",
                         label);
    return 0;
}

int client_map_new(const struct trace *trace, const struct layout *layout, uint32_t seed,
                   struct client_map **made, struct error *error)
{
    g_autoptr(ClientMap) client_map = g_new(struct client_map, 1);
    *client_map = (struct client_map){layout, g_new(uint64_t, trace->clients.texts->len),
                                      g_new(struct node_range, trace->sites.texts->len)};
    for (uint32_t client = 0; client < trace->clients.texts->len; client++) {
        const char *name = names_text(&trace->clients, client);
        client_map->client_hashes[client] = XXH3_64bits_withSeed(name, strlen(name), seed);
        if (trace->clients_take_turns)
            client_map->client_hashes[client] = client_map->client_hashes[client] << 32 | client;
    }
    for (uint32_t site = 0; site < trace->sites.texts->len; site++) {
        int status =
            find_nodes(layout, names_text(&trace->sites, site), &client_map->named[site], error);
        if (status < 0)
            return status;
    }
    *made = g_steal_pointer(&client_map);
    return 0;
}

void client_map_free(struct client_map *client_map)
{
    g_free(client_map->client_hashes);
    g_free(client_map->named);
    g_free(client_map);
}

uint32_t client_map_node(const struct client_map *client_map, const struct spooled_request *request)
{
    uint64_t hash = client_map->client_hashes[request->client];
    uint32_t for_site = hash, for_node = hash >> 32;
    if (client_map->named) {
        struct node_range range = client_map->named[request->site];
        return range.first_node + for_node % range.node_count;
    }
    const struct layout_site *site =
        layout_site(client_map->layout, for_site % client_map->layout->sites->len);
    return site->first_node + for_node % site->node_count;
}
