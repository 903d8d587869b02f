/* Blocks, and the names of everything that a replica holds. */
#pragma once

#include "common/checksum.h"

#undef BLOCK_SIZE /* <linux/fs.h> has one of its own */
#define BLOCK_SIZE ((size_t)65536)

/* How many checksums a page of a manifest lists. */
#define PAGE_BLOCKS 256

/* The pages of a manifest and its top are stored and sent like blocks, under indexes that no block
 * can have. Page N has the index INDEX_PAGES + N. */
#define INDEX_PAGES (UINT64_C(1) << 48)
#define INDEX_TOP (UINT64_C(1) << 49)

/* The longest top. It lists some 14 TiB of data, holes not counted. */
#define TOP_LIMIT ((size_t)16 << 20)

/* A block, page or top of some file. Its bytes belong to somebody else, and end with one that is
 * not zero: a hole has the length 0 and the checksum zero. */
struct piece {
    uint64_t index;
    struct checksum checksum;
    const void *data;
    size_t length;
};

/* Drops the trailing zeroes and computes the checksum. */
struct piece piece_of(uint64_t index, const void *data, size_t length);

/* The greatest length of the piece with this index; 0 if there can be none. */
size_t piece_limit(uint64_t index);

/* For hash tables of struct piece, which go by index and checksum. */
unsigned piece_hash(const void *piece);
int piece_equal(const void *a, const void *b);

/* How many blocks a file of this size spans. */
uint64_t block_count(uint64_t size);
