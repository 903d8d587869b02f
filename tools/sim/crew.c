#include "tools/sim/crew.h"

#include <glib.h>

#include "tools/output.h"

#define REDRAW_MICROSECONDS (G_USEC_PER_SEC / 10)

struct crew {
    const struct crew_work *work;
    GAsyncQueue *finished;
};

static void run_job(void *job, void *context)
{
    struct crew *crew = context;
    crew->work->run(job);
    g_async_queue_push(crew->finished, job);
}

void crew_run(const struct crew_work *work)
{
    g_autoptr(GAsyncQueue) finished = g_async_queue_new();
    struct crew crew = {work, finished};
    GThreadPool *pool =
        g_thread_pool_new(run_job, &crew, MIN(g_get_num_processors(), CREW_MAX), TRUE, NULL);
    for (unsigned i = 0; i < work->job_count; i++)
        g_thread_pool_push(pool, (char *)work->jobs + i * work->job_size, NULL);

    unsigned ended = 0;
    while (ended < work->job_count) {
        output_progress(work->task, work->done ? *work->done : ended,
                        work->done ? work->total : work->job_count);
        ended += g_async_queue_timeout_pop(finished, REDRAW_MICROSECONDS) != NULL;
    }
    g_thread_pool_free(pool, FALSE, TRUE);
    output_progress_end();
}
