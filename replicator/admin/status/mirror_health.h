/* What `status` says of this node's mirror, and the verb that gets past a record which crashes it:
 *
 *   skip {"position"} */
#pragma once

#include "replicator/node.h"

void mirror_health_register(struct node *node);
