/* What the files of this folder share. All of it exists before any of them runs. */
#pragma once

#include "metadata/replication/journal.h"
#include "metadata/tables/namespace.h"
#include "replicator/workers.h"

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
    GPtrArray *bindings; /* what json_rpc_serve() has given the server */
};

/* Adds the handler of the mount's counts. */
void requests_register(struct demand *demand);
