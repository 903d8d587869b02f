#include "common/thread/timed_mutex.h"

void timed_mutex_init_tagged(struct timed_mutex *mutex, struct lock_tag tag)
{
    mutex->tag = tag;
    mutex_init(&mutex->lock);
    g_cond_init(&mutex->ended);
    mutex->taken = false;
}

void timed_mutex_clear(struct timed_mutex *mutex)
{
    mutex_clear(&mutex->lock);
    g_cond_clear(&mutex->ended);
}

bool timed_mutex_lock(struct timed_mutex *mutex, struct deadline deadline)
{
    lock_tag_acquire(&mutex->tag);
    hold_mutex(&mutex->lock);
    while (mutex->taken) {
        if (!mutex_wait_until(&mutex->lock, &mutex->ended, deadline)) {
            lock_tag_release(&mutex->tag);
            return false;
        }
    }
    mutex->taken = true;
    return true;
}

void timed_mutex_unlock(struct timed_mutex *mutex)
{
    lock_tag_release(&mutex->tag);
    hold_mutex(&mutex->lock);
    mutex->taken = false;
    g_cond_broadcast(&mutex->ended);
}
