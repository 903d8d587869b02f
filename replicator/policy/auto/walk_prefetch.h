/* Fetching ahead of readers who walk a directory tree in order.
 *
 * A few fresh reads in a row along a directory start a walk. Each file that the reader then takes
 * lets the walk run farther ahead, until a round trip's worth of files is always on its way. Where
 * the route leaps to a part of the tree that the reader may not mean to visit, it sends a few files
 * and waits for one to be read. Where walks tend to come to nothing, a new one first runs on paper.
 */
#pragma once

#include "replicator/policy/auto/predictor.h"
#include "replicator/policy/auto/tree_order.h"

#define WALKS_MAX 8

struct walk {
    struct tree_order *tree_order; /* NULL if the walk is not in use */
    GHashTable *ahead;             /* files passed on the route and not yet read */
    GArray *withheld;       /* of struct cache_child, passed on paper; NULL once it is trusted */
    uint64_t last;          /* the reader's last request */
    double started, moved;  /* times */
    double taken;           /* bytes read along the route */
    double outstanding;     /* bytes offered and not yet read */
    unsigned steps, strays; /* fresh reads that were ahead, and that were not */
    unsigned lead;
    unsigned leaps;  /* made so far; the last is unconfirmed while `probing` */
    unsigned probes; /* files that may still be sent beyond it */
    bool probing;
};

struct walker {
    struct walk walks[WALKS_MAX];
    unsigned doubt; /* steps that a walk must take on paper */
};

void walker_close(struct walker *walker);
void walker_predict(struct predictor *predictor, struct walker *walker);
