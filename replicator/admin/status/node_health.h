/* What `status` says of the nodes: who is up, who is the head, and what ails each. The dashboard
 * and /metrics show the same report. */
#pragma once

#include "replicator/node.h"

void node_health_report(struct node *node, struct report *report);
