#include "common/thread/worker.h"

struct worker {
    const char *name;
    worker_function *run;
    void *context;
    struct inode_queue *queue;
    GThread *thread;
};

static void *loop(void *context)
{
    struct worker *worker = context;
    for (struct deadline next = deadline_in(0); inode_queue_wait(worker->queue, next);)
        next = worker->run(worker->context);
    return NULL;
}

struct worker *worker_new(const char *name, worker_function *run, void *context)
{
    struct worker *worker = g_new(struct worker, 1);
    *worker = (struct worker){name, run, context, inode_queue_new(), NULL};
    return worker;
}

void worker_start(struct worker *worker)
{
    g_assert(!worker->thread);
    worker->thread = g_thread_new(worker->name, loop, worker);
}

void worker_schedule(struct worker *worker, int64_t delay)
{
    inode_queue_wake(worker->queue, deadline_in(delay));
}

struct inode_queue *worker_queue(struct worker *worker)
{
    return worker->queue;
}

void worker_stop(struct worker *worker)
{
    inode_queue_close(worker->queue);
    g_clear_pointer(&worker->thread, g_thread_join);
}

void worker_free(struct worker *worker)
{
    g_assert(!worker->thread);
    inode_queue_free(worker->queue);
    g_free(worker);
}
