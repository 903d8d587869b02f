/* How long transfers take. A link's bandwidth is divided equally among the transfers that cross
 * it, a transfer runs at the least of its shares, and a round trip is added to it. In a
 * `relayed` layout it crosses the links one after another instead. */
#pragma once

#include "tools/sim/engine/layout.h"

struct network;

struct network *network_new(const struct layout *layout);

/* `discard` is called on the payload of each transfer that is still on its way. */
void network_free(struct network *network, GDestroyNotify discard);

/* `now` must not be past network_next. `payload` must not be NULL. */
void network_send(struct network *network, double now, uint32_t from, uint32_t to, uint64_t size,
                  void *payload);

/* When something next happens; INFINITY if nothing is on its way. */
double network_next(const struct network *network);

/* Makes it happen. Returns a payload if one has arrived, else NULL. */
void *network_step(struct network *network);
