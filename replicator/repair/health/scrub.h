/* Checks, slowly and for ever, that the store and the catalog agree. A shallow scrub, which reads
 * no data, finds replicas that are missing and replicas of files that are gone. A scrub reads every
 * block once in `scrub_every`, and goes on after a restart where it was. */
#pragma once

#include "replicator/repair/internal.h"

struct scrub *scrub_new(struct repair *repair);
void scrub_free(struct scrub *scrub);

/* Holds a shallow scrub as soon as the node is connected. */
void scrub_request_shallow(struct scrub *scrub);

/* Waits for the first shallow scrub since the start. False if the deadline came first. */
bool scrub_wait_for_shallow(struct scrub *scrub, struct deadline deadline);

/* Finds the next file after `*inode` of which the catalog says that this node holds a version. */
bool scrub_next_held(struct repair *repair, uint64_t *inode, struct version *held);
