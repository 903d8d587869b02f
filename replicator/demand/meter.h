/* How well this node's cache does, since the replicator started: for `status` and /metrics, and as
 * a series over the last ten minutes for the control request `series`. */
#pragma once

#include "metadata/access.h"
#include "replicator/demand/parts.h"

struct meter *meter_new(struct demand *demand);
void meter_free(struct meter *meter);

void meter_count(struct meter *meter, const struct access *access, bool missed);
