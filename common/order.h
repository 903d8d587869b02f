/* For sorting and searching. */
#pragma once

#include <stdint.h>

static inline int order_of(uint64_t a, uint64_t b)
{
    return (a > b) - (a < b);
}

/* Of an array of uint64_t. */
static inline int by_number(const void *a, const void *b)
{
    return order_of(*(const uint64_t *)a, *(const uint64_t *)b);
}
