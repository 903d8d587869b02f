/* The part of the replicator that moves pieces: it serves the store to peers, and runs the fetcher.
 * It sets node->fetcher. */
#pragma once

#include "replicator/node.h"

int transfer_start(struct node *node, struct error *error);

/* From here on, whatever is or will be wanted ends with -ECANCELED. */
void transfer_interrupt(struct node *node);
void transfer_stop(struct node *node);
