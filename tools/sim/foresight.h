/* The future of a trace, for belady. It alone takes memory in proportion to the trace's length. */
#pragma once

#include "tools/sim/seating.h"

/* Gives, for each request, the position of the same node's next read of the file, or INFINITY if
 * there is none or a write elsewhere outdates its copy first. The caller frees them. */
int foresight_gather(const struct trace *trace, const struct seating *seating, bool writes_outdate,
                     double **next_reads, struct error *error);
