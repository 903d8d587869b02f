/* The future of a trace, for belady. It alone takes memory in proportion to the trace's length. */
#pragma once

#include "tools/sim/engine/client_map.h"

/* Gives, for each request, the position of the same node's next read of the file, or INFINITY if
 * there is none or a write elsewhere outdates its copy first. The caller frees them. */
int next_use_gather(const struct trace *trace, const struct client_map *client_map,
                    bool writes_outdate, double **next_reads, struct error *error);
