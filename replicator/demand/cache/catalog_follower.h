/* Keeps the node cache in step with the mirror: the settings, the members, and this node's copies
 * as they are planned, promoted, demoted, written, made stale and deleted. It tells the cache
 * what other nodes write. At the start it finds the copies that are there. */
#pragma once

#include "replicator/demand/internal.h"

struct catalog_follower *catalog_follower_new(struct demand *demand);
void catalog_follower_free(struct catalog_follower *follower);

/* Quick: for the journal's subscriber. */
void catalog_follower_note(struct catalog_follower *follower, const struct effects *effects);

/* Acts now on the files that have changed. */
void catalog_follower_catch_up(struct catalog_follower *follower);
