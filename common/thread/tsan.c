/* Linked into the program for ThreadSanitizer, which cannot see GLib synchronise: that uses futexes
 * directly. Each function here calls GLib's own, and says what order it makes. */
#ifdef __SANITIZE_THREAD__

#include <dlfcn.h>
#include <fuse_lowlevel.h>
#include <glib.h>
#include <sanitizer/tsan_interface.h>

#define REAL(name) ((__typeof__(name) *)dlsym(RTLD_NEXT, #name))

#define WRAP(name, parameters, arguments, before, after)                                           \
    void name parameters                                                                           \
    {                                                                                              \
        static __typeof__(name) *_Atomic real;                                                     \
        before;                                                                                    \
        (real ?: (real = REAL(name))) arguments;                                                   \
        after;                                                                                     \
    }
#define ACQUIRES(name, type) WRAP(name, (type * lock), (lock), , __tsan_acquire(lock))
#define RELEASES(name, type) WRAP(name, (type * lock), (lock), __tsan_release(lock), )

ACQUIRES(g_mutex_lock, GMutex)
RELEASES(g_mutex_unlock, GMutex)
ACQUIRES(g_rw_lock_reader_lock, GRWLock)
RELEASES(g_rw_lock_reader_unlock, GRWLock)
ACQUIRES(g_rw_lock_writer_lock, GRWLock)
RELEASES(g_rw_lock_writer_unlock, GRWLock)
WRAP(g_cond_wait, (GCond * cond, GMutex *mutex), (cond, mutex), __tsan_release(mutex),
     __tsan_acquire(mutex))
WRAP(g_async_queue_push, (GAsyncQueue * queue, void *item), (queue, item), __tsan_release(queue), )
WRAP(g_async_queue_push_front, (GAsyncQueue * queue, void *item), (queue, item),
     __tsan_release(queue), )

gboolean g_cond_wait_until(GCond *cond, GMutex *mutex, int64_t end)
{
    __tsan_release(mutex);
    gboolean signalled = REAL(g_cond_wait_until)(cond, mutex, end);
    __tsan_acquire(mutex);
    return signalled;
}

void *g_async_queue_try_pop(GAsyncQueue *queue)
{
    void *item = REAL(g_async_queue_try_pop)(queue);
    __tsan_acquire(queue);
    return item;
}

void *g_async_queue_timeout_pop(GAsyncQueue *queue, uint64_t timeout)
{
    void *item = REAL(g_async_queue_timeout_pop)(queue, timeout);
    __tsan_acquire(queue);
    return item;
}

static _Thread_local GDestroyNotify clear_box;

static void clear_after_other_users(void *box)
{
    __tsan_acquire(box);
    if (clear_box)
        clear_box(box);
}

void g_atomic_rc_box_release_full(void *box, GDestroyNotify clear)
{
    __tsan_release(box);
    clear_box = clear;
    REAL(g_atomic_rc_box_release_full)(box, clear_after_other_users);
}

struct work {
    GFunc function;
    void *context;
    char done;
};

static void do_work(void *item, void *context)
{
    __tsan_acquire(context);
    struct work *work = context;
    work->function(item, work->context);
    __tsan_release(&work->done);
}

GThreadPool *g_thread_pool_new(GFunc function, void *context, int threads, gboolean exclusive,
                               GError **error)
{
    struct work *work = g_memdup2(&(struct work){function, context, 0}, sizeof *work);
    return REAL(g_thread_pool_new)(do_work, work, threads, exclusive, error);
}

gboolean g_thread_pool_push(GThreadPool *pool, void *item, GError **error)
{
    __tsan_release(pool->user_data);
    return REAL(g_thread_pool_push)(pool, item, error);
}

void g_thread_pool_free(GThreadPool *pool, gboolean immediate, gboolean wait)
{
    struct work *work = pool->user_data;
    REAL(g_thread_pool_free)(pool, immediate, wait);
    __tsan_acquire(&work->done);
}

/* The kernel orders too: it releases a file only after the answers about it. */
static struct fuse_custom_io device;

static ssize_t receive(int fd, void *buffer, size_t size, void *context)
{
    ssize_t length = device.read(fd, buffer, size, context);
    __tsan_acquire(&device);
    return length;
}

static ssize_t answer(int fd, struct iovec *parts, int count, void *context)
{
    __tsan_release(&device);
    return device.writev(fd, parts, count, context);
}

int fuse_session_custom_io(struct fuse_session *session, const struct fuse_custom_io *io, int fd)
{
    device = *io;
    return REAL(fuse_session_custom_io)(
        session, &(struct fuse_custom_io){.read = receive, .writev = answer}, fd);
}

/* Our calls into these are checked. Theirs into the C library, under locks of their own, are not.
 */
const char *__tsan_default_suppressions(void);
const char *__tsan_default_suppressions(void)
{
    return "called_from_lib:libglib-2.0.so\n"
           "called_from_lib:libfuse3.so\n"
           "called_from_lib:liblmdb.so\n"
           "called_from_lib:libmicrohttpd.so\n";
}

#endif
