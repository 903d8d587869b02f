#include "common/thread/fan_out.h"

#include "common/thread/lock.h"

#define TICK (200 * MILLISECOND)

struct run {
    const struct fan_out *fan_out;
    struct mutex mutex;
    GCond ended;
    size_t left;
};

static void ask(void *item, void *context)
{
    struct run *run = context;
    run->fan_out->ask(item, run->fan_out->context);
    hold_mutex(&run->mutex);
    if (--run->left == 0)
        g_cond_signal(&run->ended);
}

static bool has_ended(struct run *run, struct deadline deadline)
{
    hold_mutex(&run->mutex);
    while (run->left > 0 && mutex_wait_until(&run->mutex, &run->ended, deadline))
        continue;
    return run->left == 0;
}

void fan_out_run(const struct fan_out *fan_out)
{
    if (fan_out->count == 0)
        return;
    struct run run = {.fan_out = fan_out, .left = fan_out->count};
    mutex_init(&run.mutex);
    g_cond_init(&run.ended);
    int width = (int)MIN(fan_out->count, fan_out->width ?: INT_MAX);
    GThreadPool *askers = g_thread_pool_new(ask, &run, width, true, NULL);
    for (size_t i = 0; i < fan_out->count; i++)
        g_thread_pool_push(askers, (char *)fan_out->items + i * fan_out->item_size, NULL);
    while (fan_out->tick && !has_ended(&run, deadline_in(TICK)))
        fan_out->tick(fan_out->context);
    g_thread_pool_free(askers, false, true);
    g_cond_clear(&run.ended);
    mutex_clear(&run.mutex);
}
