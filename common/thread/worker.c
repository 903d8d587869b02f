#include "common/thread/worker.h"

#include "common/thread/lock.h"

struct worker {
    const char *name;
    worker_function *run;
    void *context;
    GThread *thread;

    struct mutex lock;
    GCond changed;
    struct deadline due;
    bool stopping;
};

static void *loop(void *context)
{
    struct worker *worker = context;
    mutex_lock(&worker->lock);
    while (!worker->stopping) {
        if (!deadline_passed(worker->due)) {
            mutex_wait_until(&worker->lock, &worker->changed, worker->due);
            continue;
        }
        worker->due = DEADLINE_NEVER;
        mutex_unlock(&worker->lock);
        struct deadline next = worker->run(worker->context);
        mutex_lock(&worker->lock);
        worker->due = deadline_earlier(worker->due, next);
    }
    mutex_unlock(&worker->lock);
    return NULL;
}

struct worker *worker_new(const char *name, worker_function *run, void *context)
{
    struct worker *worker = g_new0(struct worker, 1);
    worker->name = name;
    worker->run = run;
    worker->context = context;
    mutex_init(&worker->lock);
    g_cond_init(&worker->changed);
    return worker;
}

void worker_start(struct worker *worker)
{
    worker->thread = g_thread_new(worker->name, loop, worker);
}

void worker_schedule(struct worker *worker, int64_t delay)
{
    struct deadline due = deadline_in(delay);
    hold_mutex(&worker->lock);
    if (due.at < worker->due.at) {
        worker->due = due;
        g_cond_signal(&worker->changed);
    }
}

void worker_stop(struct worker *worker)
{
    mutex_lock(&worker->lock);
    worker->stopping = true;
    g_cond_signal(&worker->changed);
    mutex_unlock(&worker->lock);
    g_clear_pointer(&worker->thread, g_thread_join);
}

void worker_free(struct worker *worker)
{
    g_assert(!worker->thread);
    mutex_clear(&worker->lock);
    g_cond_clear(&worker->changed);
    g_free(worker);
}
