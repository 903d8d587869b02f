/* What one node must do about its own replica of a file, and what it may. No I/O and no clock. */
#pragma once

#include "replicator/repair/holding.h"

enum duty {
    DUTY_NONE,
    DUTY_REPORT, /* it wrote the current version: report it, if it happens to have all of it */
    DUTY_PULL,   /* get the current version, and report it */
};

enum duty duty_of(const struct holding *holding, uint32_t node);

/* Whether the node may drop what is older than the version that it holds. `stored` is what its
 * replica takes, and `room` what its store has left. */
bool duty_may_settle(const struct holding *holding, const struct roster *roster, uint32_t node,
                     uint64_t stored, uint64_t room);

/* The bytes that a replica which takes `stored` has beyond any reasonable need. */
uint64_t duty_excess(const struct holding *holding, uint64_t stored);

/* The node may drop the blocks that it has for versions up to this number; 0 for none. */
uint64_t duty_shed_limit(const struct holding *holding, const struct roster *roster, uint32_t node);

/* For a current version that nobody can complete: the one to go back to. False if going back would
 * give up data that was whole, and of which most may still be there. Reads then fail with EIO. */
bool duty_fallback(const struct holding *holding, const struct roster *roster,
                   struct version *fallback);
