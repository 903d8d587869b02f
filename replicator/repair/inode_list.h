/* A list of inode numbers as it travels between nodes: an array of uint64_t. */
#pragma once

#include "common/codec.h"

#define INODES_LIMIT 1024

/* For a body of one list and one more number. */
#define INODES_BODY_LIMIT ((size_t)10 * (INODES_LIMIT + 2))

static inline void encode_inodes(GByteArray *out, const GArray *inodes)
{
    encode_number(out, inodes->len);
    for (unsigned i = 0; i < inodes->len; i++)
        encode_number(out, g_array_index(inodes, uint64_t, i));
}

static inline GArray *decode_inodes(struct decoder *in)
{
    GArray *inodes = g_array_new(false, false, sizeof(uint64_t));
    g_array_set_size(inodes, decode_number(in, INODES_LIMIT));
    for (unsigned i = 0; i < inodes->len; i++)
        g_array_index(inodes, uint64_t, i) = decode_number(in, UINT64_MAX);
    return inodes;
}
