/* Fetching the rest of a tree for a reader who means to read all of it, in whatever order.
 *
 * Two things give such a reader away. One that goes directory by directory leaves few files behind
 * in those that it has touched. One that has shuffled the files never comes to the same twice, as
 * random reads of N files would within a few times the root of N. */
#pragma once

#include "replicator/policy/auto/predictor.h"

struct bulk_prefetch {
    unsigned number;
    unsigned doubt; /* reads that a run needs beyond the least, as sweeps have come to nothing */
    GArray *files;  /* of struct cache_child; NULL between sweeps */
    unsigned offered;
    uint64_t settled; /* files that were offered too, and are no longer listed */
    double moved;
};

void bulk_prefetch_close(struct bulk_prefetch *bulk);
void bulk_prefetch_predict(struct predictor *predictor, struct bulk_prefetch *bulk);
