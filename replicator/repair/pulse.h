/* Keeps this node's health note true, with few records, and marks the node suspect while its disk
 * seems to be going. */
#pragma once

#include "replicator/repair/parts.h"

struct pulse *pulse_new(struct repair *repair);
void pulse_start(struct pulse *pulse);
void pulse_stop(struct pulse *pulse);
void pulse_free(struct pulse *pulse);

/* Something has changed that the head should hear of now. */
void pulse_hasten(struct pulse *pulse);

/* Asks the head to find another primary for the file, for as long as this is repeated every few
 * seconds. False if too many are asked for already. */
bool pulse_decline(struct pulse *pulse, uint64_t inode);
