/* What the store has and the cache does not want. It stays until its room is needed, since it may
 * yet spare a transfer. For one thread at a time. */
#pragma once

#include <glib.h>
#include <stdbool.h>
#include <stdint.h>

/* In the order in which they go. */
enum leftover_kind {
    LEFTOVER_SPARE,   /* a copy that was evicted from the cache, or went stale */
    LEFTOVER_SCRATCH, /* blocks that were fetched for a reader, and not admitted */
    LEFTOVER_KINDS,
};

struct leftover {
    uint64_t inode;
    uint64_t bytes;
    int64_t touched; /* by clock_now() */
    enum leftover_kind kind;
};

struct leftovers *leftovers_new(void);
void leftovers_free(struct leftovers *leftovers);

/* Adds one, or replaces that of its inode, as the newest of its kind. */
void leftovers_put(struct leftovers *leftovers, struct leftover leftover);
void leftovers_remove(struct leftovers *leftovers, uint64_t inode);

/* NULL if there is none. Valid until the next change. */
const struct leftover *leftovers_find(const struct leftovers *leftovers, uint64_t inode);

uint64_t leftovers_bytes(const struct leftovers *leftovers, enum leftover_kind kind);

/* Appends the oldest of a kind to an array of struct leftover, until that has `limit`. */
void leftovers_oldest(const struct leftovers *leftovers, enum leftover_kind kind, size_t limit,
                      GArray *out);
