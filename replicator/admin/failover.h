/* What stands between a lost head and a lost cluster: the calls behind `promote` and `backup`, and
 * what `status` says of etcd and the standbys. */
#pragma once

#include "replicator/node.h"

void failover_register(struct node *node);
