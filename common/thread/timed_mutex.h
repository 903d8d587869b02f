/* Lets one thread at a time do something that waits on the network. Unlike a lock it guards nothing
 * that a file operation needs, and the wait for it ends at a deadline. */
#pragma once

#include "common/deadline.h"

struct timed_mutex {
    GMutex lock;
    GCond ended;
    bool taken;
};

void timed_mutex_init(struct timed_mutex *mutex);
void timed_mutex_clear(struct timed_mutex *mutex);

/* False if the deadline came first. */
bool timed_mutex_lock(struct timed_mutex *mutex, struct deadline deadline);
void timed_mutex_unlock(struct timed_mutex *mutex);
