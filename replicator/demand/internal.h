/* What the files of this folder share. All of it exists before any of them runs. */
#pragma once

#include "common/thread/worker.h"
#include "metadata/replication/journal.h"
#include "metadata/tables/namespace.h"
#include "replicator/node.h"

struct demand {
    struct node *node;
    uint32_t self;
    struct history *history;
    struct node_cache *node_cache;
    struct hit_stats *hit_stats;
    struct exchange *exchange;
    struct copy_reports *copy_reports;
    struct prefetch *prefetch;
    struct catalog_follower *follower;
    struct site_offer *site_offer;
    struct round_timer *rounds;
    GPtrArray *workers;
    GPtrArray *bindings; /* what json_rpc_serve() has given the server */
};

/* A worker that starts once all parts exist, and stops before any is freed. */
struct worker *demand_add_worker(struct demand *demand, const char *name, worker_function *run,
                                 void *context);

/* Those that only answer calls, and keep no state. */
void requests_register(struct demand *demand);
void heat_register(struct demand *demand);
void why_register(struct demand *demand);
void warm_register(struct demand *demand);
void rules_register(struct demand *demand);
