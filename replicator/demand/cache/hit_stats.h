/* How well this node's cache does, since the replicator started: for `status` and /metrics, and as
 * a series over the last ten minutes for the control request `series`. */
#pragma once

#include "replicator/demand/history/access.h"
#include "replicator/demand/internal.h"

struct hit_stats *hit_stats_new(struct demand *demand);
void hit_stats_free(struct hit_stats *hit_stats);

void hit_stats_count(struct hit_stats *hit_stats, const struct access *access, bool missed);
