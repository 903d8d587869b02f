/* The 128-bit checksum of blocks and manifests: XXH3, in its canonical byte order.
 * It guards against accidents, not against a member that lies. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct checksum {
    uint8_t bytes[16];
};

/* The checksum of no bytes at all is defined as zero. */
struct checksum checksum_of(const void *data, size_t length);
bool checksum_equal(struct checksum a, struct checksum b);
bool checksum_is_zero(struct checksum checksum);
