#include "tools/sim/engine/layout.h"

struct layout *layout_new(void)
{
    struct layout *layout = g_new(struct layout, 1);
    *layout = (struct layout){
        .places = g_array_new(false, false, sizeof(struct layout_place)),
        .nodes = g_array_new(false, false, sizeof(struct layout_node)),
        .sites = g_array_new(false, false, sizeof(struct layout_site)),
        .origin_place = LAYOUT_NONE,
        .instant = true,
        .strings = g_string_chunk_new(1024),
    };
    struct layout_place root = {.parent = LAYOUT_NONE, .node = LAYOUT_NONE};
    g_array_append_val(layout->places, root);
    return layout;
}

void layout_free(struct layout *layout)
{
    g_array_unref(layout->places);
    g_array_unref(layout->nodes);
    g_array_unref(layout->sites);
    g_string_chunk_free(layout->strings);
    g_free(layout);
}

uint32_t layout_add_place(struct layout *layout, uint32_t parent, struct layout_link uplink)
{
    struct layout_place place = {parent, layout_place(layout, parent)->depth + 1, uplink,
                                 LAYOUT_NONE};
    g_assert(place.depth <= LAYOUT_ROUTE_MAX / 2);
    g_array_append_val(layout->places, place);
    layout->instant &= uplink.bandwidth == 0 && uplink.latency == 0;
    return layout->places->len - 1;
}

uint32_t layout_add_node(struct layout *layout, struct layout_node node)
{
    uint32_t number = layout->nodes->len;
    node.location = g_string_chunk_insert_const(layout->strings, node.location);
    node.name = node.name ? g_string_chunk_insert(layout->strings, node.name) : node.location;
    if (number == 0 || layout_node(layout, number - 1)->location != node.location) {
        struct layout_site site = {node.location, number, 0};
        g_array_append_val(layout->sites, site);
    }
    node.site = layout->sites->len - 1;
    layout_site(layout, node.site)->node_count++;
    layout_place(layout, node.place)->node = number;
    g_array_append_val(layout->nodes, node);
    return number;
}

static uint32_t place_of(const struct layout *layout, uint32_t node)
{
    return node == layout->nodes->len ? layout->origin_place : layout_node(layout, node)->place;
}

unsigned layout_route(const struct layout *layout, uint32_t from, uint32_t to,
                      uint32_t route[LAYOUT_ROUTE_MAX])
{
    uint32_t falling[LAYOUT_ROUTE_MAX / 2]; /* the last link first */
    unsigned count = 0, falling_count = 0;
    for (uint32_t up = place_of(layout, from), down = place_of(layout, to); up != down;) {
        if (layout_place(layout, up)->depth >= layout_place(layout, down)->depth) {
            route[count++] = 2 * up;
            up = layout_place(layout, up)->parent;
        } else {
            falling[falling_count++] = 2 * down + 1;
            down = layout_place(layout, down)->parent;
        }
    }
    while (falling_count > 0)
        route[count++] = falling[--falling_count];
    return count;
}

char *layout_spell(const char *name)
{
    return g_utf8_validate(name, -1, NULL) ? g_utf8_normalize(name, -1, G_NORMALIZE_NFC)
                                           : g_strdup(name);
}

uint64_t room_bytes(struct room size, uint64_t distinct_bytes)
{
    double bytes = size.kind == ROOM_SHARE ? size.amount * distinct_bytes : size.amount;
    /* 29% of 100 bytes is 29, although the product falls just short of it. */
    return MIN(bytes * (1 + 1e-15), 0x1p62);
}

uint64_t layout_capacity(const struct layout *layout, uint32_t node, struct room each_site,
                         uint64_t distinct_bytes)
{
    const struct layout_node *described = layout_node(layout, node);
    if (described->capacity.kind != ROOM_UNSET)
        return room_bytes(described->capacity, distinct_bytes);
    return room_bytes(each_site, distinct_bytes) / layout_site(layout, described->site)->node_count;
}
