/* Lets one thread at a time do something that waits on the network. Unlike a lock it guards nothing
 * that a file operation needs, and the wait for it ends at a deadline. */
#pragma once

#include "common/deadline.h"

struct turn {
    GMutex lock;
    GCond ended;
    bool taken;
};

void turn_init(struct turn *turn);
void turn_clear(struct turn *turn);

/* False if the deadline came first. */
bool turn_take(struct turn *turn, struct deadline deadline);
void turn_end(struct turn *turn);
