/* How a thread waits for the scheduler to meet a fetch. */
#include "common/thread/lock.h"
#include "replicator/transfer/internal.h"

struct completion *completion_new(void)
{
    struct completion *completion = g_atomic_rc_box_new0(struct completion);
    mutex_init(&completion->mutex);
    g_cond_init(&completion->changed);
    return completion;
}

static void completion_destroy(void *last)
{
    struct completion *completion = last;
    mutex_clear(&completion->mutex);
    g_cond_clear(&completion->changed);
}

void completion_release(struct completion *completion)
{
    g_atomic_rc_box_release_full(completion, completion_destroy);
}

void completion_abandon(struct completion *completion)
{
    mutex_lock(&completion->mutex);
    completion->abandoned = true;
    mutex_unlock(&completion->mutex);
    completion_release(completion);
}

bool completion_is_abandoned(struct completion *completion)
{
    hold_mutex(&completion->mutex);
    return completion->abandoned;
}

void completion_advance(struct completion *completion, uint64_t progress)
{
    hold_mutex(&completion->mutex);
    if (completion->progress != progress)
        g_cond_signal(&completion->changed);
    completion->progress = progress;
}

void completion_finish(struct completion *completion, int status)
{
    hold_mutex(&completion->mutex);
    completion->finished = true;
    completion->status = status;
    g_cond_signal(&completion->changed);
}

int completion_wait(struct completion *completion, uint64_t *progress, struct deadline deadline)
{
    hold_mutex(&completion->mutex);
    while (!completion->finished && completion->progress == *progress &&
           mutex_wait_until(&completion->mutex, &completion->changed, deadline))
        continue;
    *progress = completion->progress;
    return completion->finished ? completion->status : 1;
}
