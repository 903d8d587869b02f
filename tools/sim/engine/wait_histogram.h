/* How long reads waited, to within about 2%, in memory that does not grow with their number. */
#pragma once

#include <stdint.h>

enum {
    WAIT_BUCKETS_PER_DOUBLING = 16,
    WAIT_BUCKETS = 64 * WAIT_BUCKETS_PER_DOUBLING, /* from a microsecond */
};

/* All zero is empty. */
struct wait_histogram {
    uint64_t counts[WAIT_BUCKETS];
};

void wait_histogram_add(struct wait_histogram *histogram, double seconds);

/* The wait that `share` of `reads` did not exceed. Reads that were never added did not wait. */
double wait_histogram_quantile(const struct wait_histogram *histogram, uint64_t reads,
                               double share);
