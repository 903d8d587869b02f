/* The next version of a file, while it is being written: a manifest of the blocks that are in the
 * store, and buffers for those that are written in part. It does no I/O, and is not thread-safe. */
#pragma once

#include <stdatomic.h>

#include "common/codec.h"
#include "common/store/manifest.h"

struct buffer {
    uint64_t index;
    size_t length; /* the block is zero from here on, whatever `bytes` has */
    uint8_t bytes[BLOCK_SIZE];
};

struct draft {
    struct manifest *manifest;  /* its size is the draft's */
    GHashTable *buffers;        /* index -> struct buffer, which overrides the manifest */
    _Atomic uint64_t *buffered; /* counts the buffers of all drafts */
    int64_t began;
    uint64_t written; /* bytes */
    bool changed;     /* else it is still the version that it began as */
    bool fresh;       /* it has no block of an earlier version */
};

/* `base` is sealed, or NULL for an empty file. */
struct draft *draft_new(const struct manifest *base, _Atomic uint64_t *buffered);
void draft_free(struct draft *draft);

uint64_t draft_size(const struct draft *draft);

/* The size less the holes, roughly. */
uint64_t draft_bytes(const struct draft *draft);

/* Drops what lies wholly past `size`. A block that is cut must have a buffer, or be a hole. */
void draft_resize(struct draft *draft, uint64_t size);

struct buffer *draft_find_buffer(const struct draft *draft, uint64_t index);

/* Takes over a buffer from buffer_new(). */
void draft_add_buffer(struct draft *draft, struct buffer *buffer);

/* The block is now the stored one with that checksum, or a hole. */
void draft_set_block(struct draft *draft, uint64_t index, struct checksum checksum);

/* Makes holes of the blocks [first, end). */
void draft_punch(struct draft *draft, uint64_t first, uint64_t end);

/* Its buffers in order of index, which stay the draft's. */
GPtrArray *draft_list_buffers(const struct draft *draft);

/* A block of zeroes. Free it with g_free(). */
struct buffer *buffer_new(uint64_t index);

/* `data` may be NULL, for zeroes. */
void buffer_write(struct buffer *buffer, size_t offset, const void *data, size_t length);

/* Fills BLOCK_SIZE bytes. */
void buffer_read(const struct buffer *buffer, void *block);
