/* At the head: demotes surplus primaries, once the nodes that stay have confirmed their copies.
 *
 * The catalog's word is not enough. It hears of an eviction late, so a copy that was promoted may
 * be gone, and the one that is demoted may then be the last. */
#pragma once

#include "replicator/repair/internal.h"

/* Adds the route by which the head asks. */
struct demoter *demoter_new(struct repair *repair);
void demoter_free(struct demoter *demoter);

/* Returns at once. */
void demoter_consider(struct demoter *demoter, uint64_t inode);
