#include "common/checksum.h"

#include <string.h>
#include <xxhash.h>

struct checksum checksum_of(const void *data, size_t length)
{
    struct checksum checksum = {{0}};
    if (length > 0) {
        XXH128_canonical_t canonical;
        XXH128_canonicalFromHash(&canonical, XXH3_128bits(data, length));
        memcpy(checksum.bytes, canonical.digest, sizeof checksum.bytes);
    }
    return checksum;
}

bool checksum_equal(struct checksum a, struct checksum b)
{
    return memcmp(a.bytes, b.bytes, sizeof a.bytes) == 0;
}

bool checksum_is_zero(struct checksum checksum)
{
    return checksum_equal(checksum, (struct checksum){{0}});
}
