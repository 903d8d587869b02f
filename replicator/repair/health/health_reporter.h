/* Keeps this node's health note true, with few records, and marks the node suspect while its disk
 * seems to be going. */
#pragma once

#include "replicator/repair/internal.h"

struct health_reporter *health_reporter_new(struct repair *repair);
void health_reporter_free(struct health_reporter *health_reporter);

/* Something has changed that the head should hear of now. */
void health_reporter_hasten(struct health_reporter *health_reporter);

/* Asks the head to find another primary for the file, for as long as this is repeated every few
 * seconds. False if too many are asked for already. */
bool health_reporter_decline(struct health_reporter *health_reporter, uint64_t inode);
