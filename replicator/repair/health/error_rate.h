/* Tells from a store's counts of errors whether its disk is going. No I/O and no clock.
 *
 * Each error adds to a score that halves every six hours. A rare flipped bit so never adds up to
 * an alarm, and a false alarm ends by itself. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct error_rate {
    uint64_t damaged_blocks, io_errors; /* the counts when last seen */
    int64_t seen_at;
    double score;
    bool alarmed;
};

/* The counts only rise. `now` is in nanoseconds. Returns error rate->alarmed. */
bool error_rate_observe(struct error_rate *error_rate, uint64_t damaged_blocks, uint64_t io_errors,
                        int64_t now);
