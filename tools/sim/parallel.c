#include "tools/sim/parallel.h"

#include <glib.h>
#include <stdbool.h>

#include "tools/cli/output.h"

#define REDRAW_MICROSECONDS (G_USEC_PER_SEC / 10)

struct parallel {
    const struct parallel_work *work;
    GAsyncQueue *finished;
};

static void run_job(void *job, void *context)
{
    struct parallel *parallel = context;
    parallel->work->run(job);
    g_async_queue_push(parallel->finished, job);
}

void parallel_run(const struct parallel_work *work)
{
    g_autoptr(GAsyncQueue) finished = g_async_queue_new();
    struct parallel parallel = {work, finished};
    GThreadPool *pool = g_thread_pool_new(run_job, &parallel,
                                          MIN(g_get_num_processors(), PARALLEL_MAX), true, NULL);
    for (unsigned i = 0; i < work->job_count; i++)
        g_thread_pool_push(pool, (char *)work->jobs + i * work->job_size, NULL);

    unsigned ended = 0;
    while (ended < work->job_count) {
        output_progress(work->task, work->done ? *work->done : ended,
                        work->done ? work->total : work->job_count);
        ended += g_async_queue_timeout_pop(finished, REDRAW_MICROSECONDS) != NULL;
    }
    g_thread_pool_free(pool, false, true);
    output_progress_end();
}
