/* Tells when the node does not answer at the address that its node file gives to the others. */
#pragma once

#include "replicator/node.h"

int reachability_start(struct node *node, struct error *error);
void reachability_stop(struct node *node);
