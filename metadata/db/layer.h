/* Changes to the state that exist only in memory. Not thread-safe. */
#pragma once

#include "common/codec.h"

struct layer;

struct layer_item {
    struct slice key, value;
    bool deleted;
    uint64_t sequence; /* of the record that made it */
};

struct layer *layer_new(void);
void layer_free(struct layer *layer);
void layer_clear(struct layer *layer);

/* Copies key and value. A NULL value deletes the key from what lies below. */
void layer_put(struct layer *layer, struct slice key, const struct slice *value);

/* Moves every item of `from` into `layer`, under a sequence above all that it has. */
void layer_absorb(struct layer *layer, struct layer *from, uint64_t sequence);

/* Drops the items with a sequence up to `applied`. */
void layer_prune(struct layer *layer, uint64_t applied);

/* Each passes over items with a sequence up to `applied`, and takes NULL as an empty layer. */
const struct layer_item *layer_get(const struct layer *layer, struct slice key, uint64_t applied);
/* The first item above `key`, or from it on if `inclusive`. */
const struct layer_item *layer_seek(const struct layer *layer, struct slice key, bool inclusive,
                                    uint64_t applied);

/* The order of LMDB's keys. */
int slice_compare(struct slice a, struct slice b);
