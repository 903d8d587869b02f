/* Drawing lots without a random source: the same two numbers always give the same lot. */
#pragma once

#include <stdint.h>
#include <xxhash.h>

#include <glib.h>

/* Evenly spread over [0, 1), and the same on every machine. */
static inline double mix_fraction(uint64_t a, uint64_t b)
{
    uint64_t bytes = GUINT64_TO_LE(a);
    return (double)(XXH3_64bits_withSeed(&bytes, sizeof bytes, b) >> 11) * 0x1p-53;
}
