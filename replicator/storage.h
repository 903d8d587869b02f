/* The part of the replicator that keeps the store open. It sets node->store, gives it the node's
 * capacity, and corrects its usage in the background. */
#pragma once

#include "replicator/node.h"

int storage_start(struct node *node, struct error *error);
void storage_stop(struct node *node);
