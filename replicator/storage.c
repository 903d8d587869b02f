#include "replicator/storage.h"

#include "common/log.h"
#include "common/store/store.h"

static void *recount(void *context)
{
    struct node *node = context;
    struct error error;
    int status = store_recount(node->store, &node->stopping, &error);
    if (status < 0 && status != -ECANCELED)
        log_warning("%s", error.message);
    return NULL;
}

int storage_start(struct node *node, struct error *error)
{
    int status = store_open(node->state->store, &node->store, error);
    if (status < 0)
        return status;
    store_set_capacity(node->store, node->state->capacity);
    store_keep_ballast(node->store);
    node->recount = g_thread_new("recount", recount, node);
    return 0;
}

void storage_stop(struct node *node)
{
    g_thread_join(g_steal_pointer(&node->recount));
    g_clear_pointer(&node->store, store_close);
}
