/* Which node makes each request of a trace. A client is hashed to a site, unless the trace names
 * one, and then to a node of that site. */
#pragma once

#include "tools/sim/layout.h"
#include "tools/sim/trace.h"

typedef struct seating Seating;

/* A trace's site may be "region/site", a site or a node by its name alone, or "region/site/node".
 */
int seating_new(const struct trace *trace, const struct layout *layout, uint32_t seed,
                struct seating **seating, struct error *error);
void seating_free(struct seating *seating);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Seating, seating_free)

uint32_t seating_node(const struct seating *seating, const struct request *request);
