/* Which node makes each request of a trace. A client is hashed to a site, unless the trace names
 * one, and then to a node of that site. */
#pragma once

#include "tools/sim/engine/layout.h"
#include "tools/sim/input/trace.h"

typedef struct client_map ClientMap;

/* A trace's site may be "region/site", a site or a node by its name alone, or "region/site/node".
 */
int client_map_new(const struct trace *trace, const struct layout *layout, uint32_t seed,
                   struct client_map **client_map, struct error *error);
void client_map_free(struct client_map *client_map);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(ClientMap, client_map_free)

uint32_t client_map_node(const struct client_map *client_map,
                         const struct spooled_request *request);
