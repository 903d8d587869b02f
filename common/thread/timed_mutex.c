#include "common/thread/timed_mutex.h"

#include "common/thread/lock.h"

void timed_mutex_init(struct timed_mutex *mutex)
{
    g_mutex_init(&mutex->lock);
    g_cond_init(&mutex->ended);
    mutex->taken = false;
}

void timed_mutex_clear(struct timed_mutex *mutex)
{
    g_mutex_clear(&mutex->lock);
    g_cond_clear(&mutex->ended);
}

bool timed_mutex_lock(struct timed_mutex *mutex, struct deadline deadline)
{
    hold_mutex(&mutex->lock);
    while (mutex->taken)
        if (!deadline_wait(deadline, &mutex->ended, &mutex->lock))
            return false;
    mutex->taken = true;
    return true;
}

void timed_mutex_unlock(struct timed_mutex *mutex)
{
    hold_mutex(&mutex->lock);
    mutex->taken = false;
    g_cond_broadcast(&mutex->ended);
}
