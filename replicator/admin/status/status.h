/* The control calls that tell of the node and the cluster:
 *
 *   ping {}                        answers at once
 *   status {}                      what the reporters say
 *   ready {}                       answers once the node can be mounted
 *   resolve {"inode"} or {"path"}  gives {"inode"}, once the mirror has this node's own changes */
#pragma once

#include "replicator/node.h"

/* Its reporter lists the members, so it comes before every other. */
void status_register(struct node *node);
