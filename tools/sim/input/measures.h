/* The quantities that flags and topology files share. Each parser returns 0 or -EINVAL. */
#pragma once

#include "common/node/units.h"
#include "tools/sim/engine/layout.h"

/* "5%", or a size such as "2 GiB". */
int measure_room(const char *text, struct room *room, struct error *error);

/* A duration, in seconds. A latency must name its unit, since 20 could well mean 20ms. */
int measure_seconds(const char *text, double *seconds, struct error *error);
int measure_latency(const char *text, double *seconds, struct error *error);

/* "99.9%" or "0.999"; above 0. */
int measure_share(const char *text, double *share, struct error *error);

/* A plain number above 0; and a distance from 0 to 3. */
int measure_cost(const char *text, double *cost, struct error *error);
int measure_hops(const char *text, uint8_t *hops, struct error *error);

struct quantity bytes_format(double bytes);
struct quantity seconds_format(double seconds);

/* The size given for each site, or "as set" if every node has a size of its own. */
struct quantity room_label(const struct layout *layout, struct room room);
