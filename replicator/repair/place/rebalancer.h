/* Gives a node that has joined its share of the files that were placed before it did. Each fuller
 * node declines some of its primaries, as it does when its store is full, and the head does the
 * rest. */
#pragma once

#include "replicator/repair/internal.h"

struct rebalancer *rebalancer_new(struct repair *repair);
void rebalancer_free(struct rebalancer *rebalancer);
