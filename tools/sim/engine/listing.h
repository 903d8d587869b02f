/* The directory tree that a trace's paths imply, as a policy may list it. A file shows only once it
 * has been revealed, so that a listing does not give the future away. */
#pragma once

#include "replicator/policy/core/cache.h"
#include "tools/sim/input/trace.h"

typedef struct listing Listing;

/* File number n has the id n + 1; directories have the ids after the files. */
struct listing *listing_new(const struct names *paths);
void listing_free(struct listing *listing);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Listing, listing_free)

/* Makes a file show, with this size. Returns the id of its directory. */
uint64_t listing_reveal(struct listing *listing, uint32_t file, uint64_t size);

/* As in struct cache_surroundings. Children come in order of name. */
void listing_list(const struct listing *listing, uint64_t directory, size_t limit,
                  GArray *children);
uint64_t listing_parent(const struct listing *listing, uint64_t directory);
