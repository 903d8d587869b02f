/* The standing threads of repair and demand. To add one, list it in workers.def, and call
 * workers_add() as its part starts. All start once every part exists, and all have stopped before
 * any part is freed, so they may call each other freely. */
#pragma once

#include "common/thread/worker.h"
#include "replicator/node.h"

enum worker_id {
#define WORKER(id, name) WORKER_##id,
#include "replicator/workers.def"
#undef WORKER
    WORKER_COUNT,
};

struct workers *workers_new(void);
void workers_free(struct workers *workers);

/* The worker lives until every part has stopped. */
struct worker *workers_add(struct node *node, enum worker_id id, worker_function *run,
                           void *context);

int workers_start(struct node *node, struct error *error);
void workers_stop(struct node *node);
