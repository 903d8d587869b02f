/* Calls the other members, a few at a time, to learn which of them this node can reach. */
#pragma once

#include "replicator/diagnosis/diagnosis.h"

struct peer_probe *peer_probe_new(struct node *node);
void peer_probe_free(struct peer_probe *probe);

enum peer_answer peer_probe_answer(struct peer_probe *probe, uint32_t member);

/* Lists the members that are up, and have failed to answer more than once. */
void peer_probe_list(struct peer_probe *probe, struct symptoms *symptoms);
