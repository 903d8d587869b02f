#include "replicator/demand/chore.h"

#include "common/lock.h"

struct chore {
    const char *name;
    chore_function *run;
    void *context;
    GThread *thread;

    GMutex lock;
    GCond changed;
    struct deadline due;
    bool stopping;
};

static void *loop(void *context)
{
    struct chore *chore = context;
    g_mutex_lock(&chore->lock);
    while (!chore->stopping) {
        if (!deadline_passed(chore->due)) {
            deadline_wait(chore->due, &chore->changed, &chore->lock);
            continue;
        }
        chore->due = DEADLINE_NEVER;
        g_mutex_unlock(&chore->lock);
        struct deadline next = chore->run(chore->context);
        g_mutex_lock(&chore->lock);
        chore->due = deadline_earlier(chore->due, next);
    }
    g_mutex_unlock(&chore->lock);
    return NULL;
}

struct chore *chore_new(const char *name, chore_function *run, void *context)
{
    struct chore *chore = g_new0(struct chore, 1);
    chore->name = name;
    chore->run = run;
    chore->context = context;
    g_mutex_init(&chore->lock);
    g_cond_init(&chore->changed);
    return chore;
}

void chore_start(struct chore *chore)
{
    chore->thread = g_thread_new(chore->name, loop, chore);
}

void chore_schedule(struct chore *chore, int64_t delay)
{
    struct deadline due = deadline_in(delay);
    hold_mutex(&chore->lock);
    if (due.at < chore->due.at) {
        chore->due = due;
        g_cond_signal(&chore->changed);
    }
}

void chore_stop(struct chore *chore)
{
    g_mutex_lock(&chore->lock);
    chore->stopping = true;
    g_cond_signal(&chore->changed);
    g_mutex_unlock(&chore->lock);
    g_clear_pointer(&chore->thread, g_thread_join);
}

void chore_free(struct chore *chore)
{
    g_assert(!chore->thread);
    g_mutex_clear(&chore->lock);
    g_cond_clear(&chore->changed);
    g_free(chore);
}
