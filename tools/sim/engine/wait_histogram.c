#include "tools/sim/engine/wait_histogram.h"

#include <math.h>

#define SHORTEST 1e-6

void wait_histogram_add(struct wait_histogram *histogram, double seconds)
{
    if (seconds < SHORTEST)
        return;
    double bucket = log2(seconds / SHORTEST) * WAIT_BUCKETS_PER_DOUBLING;
    histogram->counts[(unsigned)fmin(bucket, WAIT_BUCKETS - 1)]++;
}

double wait_histogram_quantile(const struct wait_histogram *histogram, uint64_t reads, double share)
{
    uint64_t may_exceed = reads - (uint64_t)ceil(share * reads), longer = 0;
    for (unsigned bucket = WAIT_BUCKETS; bucket-- > 0;) {
        longer += histogram->counts[bucket];
        if (longer > may_exceed)
            return SHORTEST * exp2((bucket + 0.5) / WAIT_BUCKETS_PER_DOUBLING);
    }
    return 0;
}
