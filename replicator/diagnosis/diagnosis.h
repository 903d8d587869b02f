/* The part of the replicator that finds out what ails this node, and tells the others.
 *
 *   disk probe --+                              +--> placement, and the choice of sources
 *   peer probe --+--> symptoms --> the journal -+
 *   the mount ---+                              +--> status, sync and why, on every node
 *
 * Any thread may call these, and none of them waits. */
#pragma once

#include "replicator/peers.h"

int diagnosis_start(struct node *node, struct error *error);
void diagnosis_stop(struct node *node);

/* This node's, as they are now: the journal may not have them, or be unable to take them. */
void diagnosis_symptoms(struct diagnosis *diagnosis, struct symptoms *symptoms);

/* How the last call to a peer fared. */
enum peer_answer {
    PEER_UNTRIED,
    PEER_ANSWERS,
    PEER_SILENT,
    PEER_REFUSES, /* its machine is there, and nothing listens */
};

enum peer_answer diagnosis_peer(struct diagnosis *diagnosis, uint32_t member);
