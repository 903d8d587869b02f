/* The way ahead of a reader who is walking a tree: each directory's files, then its
 * subdirectories, and at the end of them all, what follows in the directory above. */
#pragma once

#include "replicator/policy/core/cache.h"

struct tree_order;

/* Starts behind `file`. The order is what leads from `predecessor` to it; NULL if none does.
 * `*work` grows by the entries that are listed, for as long as the route lives. */
struct tree_order *tree_order_new(const struct cache_surroundings *surroundings, uint64_t directory,
                                  uint64_t predecessor, uint64_t file, double *work);
void tree_order_free(struct tree_order *tree_order);

/* Takes the next file. Sets `*leap` if the way to it went where the reader has not been seen to go:
 * down for the first time, or up. Returns false at the end, or to pause after much listing. */
bool tree_order_next(struct tree_order *tree_order, struct cache_child *file, bool *leap);

/* Goes on from `file`, where the reader has turned up. Returns false if that is not nearby. */
bool tree_order_rejoin(struct tree_order *tree_order, uint64_t directory, uint64_t file);
