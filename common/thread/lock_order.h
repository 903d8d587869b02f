/* Finds a deadlock without having to run into it.
 *
 * All locks that are initialised on one line of code are one class. When a thread takes B while it
 * holds A, the process learns that A comes before B. It aborts, naming both, if it has learnt the
 * opposite, on any thread and through any chain of locks, or if the two are of one class.
 *
 * Each lock has a tag, which is empty unless CHECK_LOCKS is defined, as in the sanitizer build. */
#pragma once

#include <glib.h>

#if defined(__SANITIZE_ADDRESS__) && !defined(CHECK_LOCKS)
#define CHECK_LOCKS
#endif

struct lock_class {
    const char *name;
    _Atomic unsigned number; /* 0 until a lock of the class is first taken */
};

/* Called before the wait for the lock. */
void lock_order_acquire(const void *lock, struct lock_class *class);
void lock_order_release(const void *lock, const struct lock_class *class);
void lock_order_assert_held(const void *lock, const struct lock_class *class, const char *function);

struct lock_tag {
#ifdef CHECK_LOCKS
    struct lock_class *class;
#endif
};

#ifdef CHECK_LOCKS
#define LOCK_TAG(text)                                                                             \
    ({                                                                                             \
        static struct lock_class class_ = {.name = text " (" __FILE__ ")"};                        \
        (struct lock_tag){&class_};                                                                \
    })
#define lock_tag_acquire(tag) lock_order_acquire(tag, (tag)->class)
#define lock_tag_release(tag) lock_order_release(tag, (tag)->class)
#define lock_tag_assert_held(tag, function) lock_order_assert_held(tag, (tag)->class, function)
#else
#define LOCK_TAG(text) ((struct lock_tag){})
#define lock_tag_acquire(tag) ((void)(tag))
#define lock_tag_release(tag) ((void)(tag))
#define lock_tag_assert_held(tag, function) ((void)(tag))
#endif
