/* The cache's dealings with the fetcher: it asks for the copies that the node cache has admitted,
 * and file summaries for every block that arrives, whoever asked for it. */
#pragma once

#include "replicator/demand/cache/node_cache.h"
#include "replicator/demand/internal.h"
#include "replicator/transfer/fetcher.h"

struct prefetch *prefetch_new(struct demand *demand);
void prefetch_start(struct prefetch *prefetch);

/* Cancels what is on its way, and waits for that. */
void prefetch_stop(struct prefetch *prefetch);
void prefetch_free(struct prefetch *prefetch);

/* Fetches a copy whose fetch the node cache has begun, and ends that. Returns at once. `done` may
 * be NULL. */
void prefetch_copy(struct prefetch *prefetch, struct prediction copy, enum urgency urgency,
                   fetch_callback *done, void *context);

/* Waits for the copies that had been asked for when it was called. */
int prefetch_wait(struct prefetch *prefetch, struct deadline deadline, struct error *error);
