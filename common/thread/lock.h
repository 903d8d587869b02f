/* The locks of both processes.
 *
 *     struct mutex mutex;            in a struct, with a comment on what it guards
 *     mutex_init(&thing->mutex);
 *     hold_mutex(&thing->mutex);     locked until the end of the scope
 *
 * mutex_lock() and mutex_unlock() are for a lock that is dropped in the middle of a scope.
 *
 * A normal build compiles these to GLib's calls. The sanitizer build also checks the order in which
 * locks are taken (lock_order.h), and assert_held(). A new lock needs no entry anywhere. */
#pragma once

#include "common/deadline.h"
#include "common/thread/lock_order.h"

struct mutex {
    GMutex raw;
    struct lock_tag tag;
};

#define mutex_init(mutex) mutex_init_tagged(mutex, LOCK_TAG(#mutex))

static inline void mutex_init_tagged(struct mutex *mutex, struct lock_tag tag)
{
    g_mutex_init(&mutex->raw);
    mutex->tag = tag;
}

static inline void mutex_clear(struct mutex *mutex)
{
    g_mutex_clear(&mutex->raw);
}

static inline struct mutex *mutex_lock(struct mutex *mutex)
{
    lock_tag_acquire(&mutex->tag);
    g_mutex_lock(&mutex->raw);
    return mutex;
}

static inline void mutex_unlock(struct mutex *mutex)
{
    lock_tag_release(&mutex->tag);
    g_mutex_unlock(&mutex->raw);
}

/* Drops the mutex until the condition is signalled. It may also return for no reason. */
static inline void mutex_wait(struct mutex *mutex, GCond *condition)
{
    lock_tag_release(&mutex->tag);
    lock_tag_acquire(&mutex->tag);
    g_cond_wait(condition, &mutex->raw);
}

/* The same, but false once the deadline has passed. */
static inline bool mutex_wait_until(struct mutex *mutex, GCond *condition, struct deadline deadline)
{
    lock_tag_release(&mutex->tag);
    lock_tag_acquire(&mutex->tag);
    int64_t left = MIN(deadline_left(deadline), 3600 * SECOND);
    if (left == 0)
        return false;
    g_cond_wait_until(condition, &mutex->raw, g_get_monotonic_time() + left / 1000 + 1);
    return !deadline_passed(deadline);
}

/* Any number of readers, or one writer. A reader may not take it a second time. */
struct rwlock {
    GRWLock raw;
    struct lock_tag tag;
};

#define rwlock_init(lock) rwlock_init_tagged(lock, LOCK_TAG(#lock))

static inline void rwlock_init_tagged(struct rwlock *lock, struct lock_tag tag)
{
    g_rw_lock_init(&lock->raw);
    lock->tag = tag;
}

static inline void rwlock_clear(struct rwlock *lock)
{
    g_rw_lock_clear(&lock->raw);
}

static inline struct rwlock *rwlock_lock_shared(struct rwlock *lock)
{
    lock_tag_acquire(&lock->tag);
    g_rw_lock_reader_lock(&lock->raw);
    return lock;
}

static inline void rwlock_unlock_shared(struct rwlock *lock)
{
    lock_tag_release(&lock->tag);
    g_rw_lock_reader_unlock(&lock->raw);
}

static inline struct rwlock *rwlock_lock_exclusive(struct rwlock *lock)
{
    lock_tag_acquire(&lock->tag);
    g_rw_lock_writer_lock(&lock->raw);
    return lock;
}

static inline void rwlock_unlock_exclusive(struct rwlock *lock)
{
    lock_tag_release(&lock->tag);
    g_rw_lock_writer_unlock(&lock->raw);
}

#define hold_mutex(lock) HOLD(mutex, mutex_lock(lock), mutex_end)
#define hold_shared(lock) HOLD(rwlock, rwlock_lock_shared(lock), rwlock_end_shared)
#define hold_exclusive(lock) HOLD(rwlock, rwlock_lock_exclusive(lock), rwlock_end_exclusive)

/* Opens a function whose caller must hold the lock. */
#define assert_held(lock) lock_tag_assert_held(&(lock)->tag, __func__)

#define HOLD(type, locked, end)                                                                    \
    G_GNUC_UNUSED __attribute__((cleanup(end))) struct type *G_PASTE(held_, __LINE__) = locked

static inline void mutex_end(struct mutex **held)
{
    mutex_unlock(*held);
}

static inline void rwlock_end_shared(struct rwlock **held)
{
    rwlock_unlock_shared(*held);
}

static inline void rwlock_end_exclusive(struct rwlock **held)
{
    rwlock_unlock_exclusive(*held);
}
