/* The bytes that a round's reads send from each site to each other, and how many they may. */
#pragma once

#include "replicator/policy/core/round.h"

struct link_loads;

/* `standard` is the limit, in bytes a second, of the links that have none of their own; 0 for no
 * limit. Returns NULL if no link has one. */
struct link_loads *link_loads_new(const struct round_input *input, double standard);
void link_loads_free(struct link_loads *loads);

/* Bytes in a round; INFINITY for no limit. */
double link_loads_limit(const struct link_loads *loads, const struct topology_node *from,
                        const struct topology_node *to);

double link_loads_get(const struct link_loads *loads, const struct topology_node *from,
                      const struct topology_node *to);

/* `bytes` may be negative. */
void link_loads_add(struct link_loads *loads, const struct topology_node *from,
                    const struct topology_node *to, double bytes);
