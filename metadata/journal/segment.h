/* The files of an outbox, for its writer and its reader. A segment holds frames with consecutive
 * sequences, and is named by the first, in hex. Its records outrank its name. */
#pragma once

#include <limits.h>

#include "common/error.h"
#include "metadata/record.h"

#define SEGMENT_SIZE (1 << 20)

/* Each writer opens an epoch: the bits of its sequences from this one up. */
#define EPOCH_SHIFT 40

struct segment {
    uint64_t first;
    bool verified; /* a record in it bears `first` out */
    char name[NAME_MAX + 1];
};

/* Replaces the struct segment in `segments`, which may be those of an earlier call, by the present
 * ones, in order. */
int segments_list(const char *path, GArray *segments, struct error *error);

/* Reads from `offset` to the end, or as far as a segment can reach. */
int segment_read_rest(int fd, uint64_t offset, GByteArray *out);

/* What stands before each record. */
struct frame_header {
    uint8_t format;
    uint8_t check[7];  /* of the record */
    uint8_t length[4]; /* little-endian */
};

struct frame_header frame_header_of(struct slice record);

/* The length that the frame at the start of `bytes` claims; 0 if it claims none, or too much. */
size_t frame_length(struct slice bytes);

/* Yields the record of the frame at the start of `bytes`, if that is whole and checks out. */
bool frame_open(struct slice bytes, struct slice *record);

/* `bytes` begin where the frame of sequence `expected` should. Finds the first sound frame that can
 * follow it, and yields its offset and sequence. */
bool frame_find(struct slice bytes, uint64_t expected, size_t *offset, uint64_t *sequence);

/* Whether `tail`, which ends a segment and has no sound frame, was once a whole one. Else it is
 * being written, or a crash has torn it. `offset` is where it lies. */
bool frame_was_whole(struct slice tail, uint64_t offset);
