/* A lock that may be held while waiting for the network, because the wait for the lock itself ends
 * at a deadline. */
#pragma once

#include "common/thread/lock.h"

struct timed_mutex {
    struct mutex lock;
    GCond ended;
    bool taken;
    struct lock_tag tag;
};

#define timed_mutex_init(mutex) timed_mutex_init_tagged(mutex, LOCK_TAG(#mutex))
void timed_mutex_init_tagged(struct timed_mutex *mutex, struct lock_tag tag);
void timed_mutex_clear(struct timed_mutex *mutex);

/* False if the deadline came first. */
bool timed_mutex_lock(struct timed_mutex *mutex, struct deadline deadline);
void timed_mutex_unlock(struct timed_mutex *mutex);
