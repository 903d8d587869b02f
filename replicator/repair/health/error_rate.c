#include "replicator/repair/health/error_rate.h"

#include <math.h>

#include "common/deadline.h"

#define HALF_LIFE (6 * 3600 * SECOND)

/* Three I/O errors raise the alarm, or 64 bad blocks. */
#define IO_ERROR_WEIGHT 24
#define ALARM_SCORE 63.5
#define CALM_SCORE 8

/* One file that was cut short, or one power cut, can cost many blocks at a stroke. */
#define BLOCKS_AT_ONCE 16

bool error_rate_observe(struct error_rate *error_rate, uint64_t damaged_blocks, uint64_t io_errors,
                        int64_t now)
{
    error_rate->score *= exp2((double)(error_rate->seen_at - now) / HALF_LIFE);
    if (damaged_blocks > error_rate->damaged_blocks)
        error_rate->score += MIN(damaged_blocks - error_rate->damaged_blocks, BLOCKS_AT_ONCE);
    if (io_errors > error_rate->io_errors)
        error_rate->score += IO_ERROR_WEIGHT * (double)(io_errors - error_rate->io_errors);
    error_rate->score = MIN(error_rate->score, 4 * ALARM_SCORE);
    error_rate->damaged_blocks = damaged_blocks;
    error_rate->io_errors = io_errors;
    error_rate->seen_at = now;
    error_rate->alarmed = error_rate->score >= (error_rate->alarmed ? CALM_SCORE : ALARM_SCORE);
    return error_rate->alarmed;
}
