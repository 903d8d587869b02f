/* How much the nodes send one another. It reports this node's share, and answers
 *
 *   traffic {}    with {"flows": [{"from", "to", "bytes"}]}
 *
 * for all pairs, by asking every node that is up what it has received since it started. One that
 * does not answer at once is left out. */
#pragma once

#include "replicator/node.h"

void traffic_register(struct node *node);
