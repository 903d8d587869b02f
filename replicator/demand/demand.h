/* Runs the policies in the daemon: counts requests, keeps the node's cache, and closes rounds.
 *
 *   mount --> requests --+--> node cache --> prefetch --> fetcher --> evict, if the store is full
 *                        |      ^    +--> copy reports --> journal
 *                        |      +-- catalog follower <-- mirror
 *                        +--> exchange <--> history --> rounds, at the head --> journal */
#pragma once

#include "metadata/tables/namespace.h"
#include "replicator/node.h"

int demand_start(struct node *node, struct error *error);
void demand_stop(struct node *node);

/* Waits until the predicted copies on their way have come, and the catalog knows every ordinary
 * copy that this node has made or dropped. */
int demand_flush(struct demand *demand, struct deadline deadline, struct error *error);
