/* What each node says of its store, in the note (NOTE_HEALTH, node). It lags by a few seconds. */
#pragma once

#include "metadata/record.h"

#define HEALTH_DECLINED_LIMIT 256

struct health {
    uint64_t capacity; /* the least of its limit and what its disk can take */
    uint64_t used;
    uint64_t evictable; /* the part of `used` that is in ordinary copies */
    char trouble[160];  /* why its disk is suspected, or empty */
    /* Files for which it has no room, though it is a primary: others should take its place. */
    unsigned declined_count;
    uint64_t declined[HEALTH_DECLINED_LIMIT];
};

/* False, with `health` zeroed, if the node has said nothing yet. */
bool health_get(struct view *view, uint32_t node, struct health *health);

/* The record that makes it the node's. It points into `buffer`. */
struct record health_record(uint32_t node, const struct health *health, GByteArray *buffer);

bool health_declines(const struct health *health, uint64_t inode);
