#include "common/thread/lock_order.h"

#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

#define CLASS_LIMIT 256
#define DEPTH_LIMIT 16

/* The order is a fact about the whole process, so it is global. */
static struct {
    GMutex mutex; /* for changes */
    unsigned classes;
    _Atomic bool before[CLASS_LIMIT][CLASS_LIMIT]; /* transitive */
} order;

struct held_lock {
    const void *lock;
    const struct lock_class *class;
};

static _Thread_local struct held_lock held[DEPTH_LIMIT];
static _Thread_local unsigned depth;

G_GNUC_PRINTF(1, 2) static _Noreturn void die(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    g_autofree char *message = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    fprintf(stderr, "lock check failed: %s\n", message);
    for (unsigned i = 0; i < depth; i++)
        fprintf(stderr, "  this thread holds %s\n", held[i].class->name);
    abort();
}

static void give_number(struct lock_class *class)
{
    g_mutex_lock(&order.mutex);
    if (!class->number) {
        g_assert(order.classes + 1 < CLASS_LIMIT);
        class->number = ++order.classes;
    }
    g_mutex_unlock(&order.mutex);
}

/* False if the opposite is known. */
static bool learn(unsigned outer, unsigned inner)
{
    g_mutex_lock(&order.mutex);
    bool consistent = !order.before[inner][outer];
    for (unsigned a = 1; consistent && a <= order.classes; a++)
        for (unsigned b = 1; b <= order.classes; b++)
            if ((a == outer || order.before[a][outer]) && (b == inner || order.before[inner][b]))
                order.before[a][b] = true;
    g_mutex_unlock(&order.mutex);
    return consistent;
}

void lock_order_acquire(const void *lock, struct lock_class *class)
{
    if (!class)
        die("a lock is taken that was never initialised");
    if (!class->number)
        give_number(class);
    for (unsigned i = 0; i < depth; i++) {
        const struct lock_class *outer = held[i].class;
        if (outer == class)
            die("%s is taken under a lock of its own class", class->name);
        if (!order.before[outer->number][class->number] && !learn(outer->number, class->number))
            die("%s is taken under %s, but has come before it elsewhere", class->name, outer->name);
    }
    g_assert(depth < DEPTH_LIMIT);
    held[depth++] = (struct held_lock){lock, class};
}

static unsigned find(const void *lock, const struct lock_class *class, const char *user)
{
    for (unsigned i = 0; i < depth; i++)
        if (held[i].lock == lock)
            return i;
    die("%s needs %s, which is not held", user, class ? class->name : "a lock");
}

void lock_order_release(const void *lock, const struct lock_class *class)
{
    unsigned place = find(lock, class, "an unlock or a wait");
    held[place] = held[--depth];
}

void lock_order_assert_held(const void *lock, const struct lock_class *class, const char *function)
{
    find(lock, class, function);
}
