/* Checks, slowly and for ever, that the store and the catalog agree. A roll call, which reads no
 * data, finds replicas that are missing and replicas of files that are gone. A scrub reads every
 * block once in `scrub_every`, and goes on after a restart where it was. */
#pragma once

#include "replicator/repair/parts.h"

struct scrub *scrub_new(struct repair *repair);
void scrub_start(struct scrub *scrub);
void scrub_stop(struct scrub *scrub);
void scrub_free(struct scrub *scrub);

/* Holds a roll call as soon as the node is connected. */
void scrub_call_roll(struct scrub *scrub);

/* Waits for the first roll call since the start. False if the deadline came first. */
bool scrub_wait_for_roll_call(struct scrub *scrub, struct deadline deadline);

/* Finds the next file after `*inode` of which the catalog says that this node holds a version. */
bool scrub_next_held(struct repair *repair, uint64_t *inode, struct version *held);
