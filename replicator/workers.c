#include "replicator/workers.h"

#define WORKER(id, name) G_STATIC_ASSERT(sizeof(name) <= 16);
#include "replicator/workers.def"
#undef WORKER

static const char *const names[] = {
#define WORKER(id, name) name,
#include "replicator/workers.def"
#undef WORKER
};

struct workers {
    struct worker *all[WORKER_COUNT];
};

struct workers *workers_new(void)
{
    return g_new0(struct workers, 1);
}

void workers_free(struct workers *workers)
{
    for (enum worker_id id = 0; id < WORKER_COUNT; id++)
        g_clear_pointer(&workers->all[id], worker_free);
    g_free(workers);
}

struct worker *workers_add(struct node *node, enum worker_id id, worker_function *run,
                           void *context)
{
    g_assert(!node->workers->all[id]);
    return node->workers->all[id] = worker_new(names[id], run, context);
}

int workers_start(struct node *node, struct error *error G_GNUC_UNUSED)
{
    for (enum worker_id id = 0; id < WORKER_COUNT; id++) {
        g_assert(node->workers->all[id]);
        worker_start(node->workers->all[id]);
    }
    return 0;
}

void workers_stop(struct node *node)
{
    for (unsigned id = WORKER_COUNT; id-- > 0;)
        worker_stop(node->workers->all[id]);
}
