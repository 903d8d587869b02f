#include "common/store/block.h"

#include <string.h>

static size_t length_without_zeroes(const uint8_t *bytes, size_t length)
{
    static const uint8_t zeroes[64];
    while (length >= sizeof zeroes &&
           memcmp(bytes + length - sizeof zeroes, zeroes, sizeof zeroes) == 0)
        length -= sizeof zeroes;
    while (length > 0 && bytes[length - 1] == 0)
        length--;
    return length;
}

struct piece piece_of(uint64_t index, const void *data, size_t length)
{
    length = length_without_zeroes(data, length);
    return (struct piece){index, checksum_of(data, length), data, length};
}

size_t piece_limit(uint64_t index)
{
    if (index < INDEX_PAGES)
        return BLOCK_SIZE;
    if (index < INDEX_PAGES + INDEX_PAGES / PAGE_BLOCKS)
        return PAGE_BLOCKS * sizeof(struct checksum);
    return index == INDEX_TOP ? TOP_LIMIT : 0;
}

unsigned piece_hash(const void *piece)
{
    const struct piece *named = piece;
    unsigned hash;
    memcpy(&hash, named->checksum.bytes, sizeof hash);
    return hash ^ (unsigned)named->index;
}

int piece_equal(const void *a, const void *b)
{
    const struct piece *one = a;
    const struct piece *other = b;
    return one->index == other->index && checksum_equal(one->checksum, other->checksum);
}

uint64_t block_count(uint64_t size)
{
    return size / BLOCK_SIZE + (size % BLOCK_SIZE != 0);
}
