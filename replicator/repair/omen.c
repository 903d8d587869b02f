#include "replicator/repair/omen.h"

#include <math.h>

#include "common/deadline.h"

#define HALF_LIFE (6 * 3600 * SECOND)

/* Three I/O errors raise the alarm, or 64 bad blocks. */
#define IO_ERROR_WEIGHT 24
#define ALARM_SCORE 63.5
#define CALM_SCORE 8

/* One file that was cut short, or one power cut, can cost many blocks at a stroke. */
#define BLOCKS_AT_ONCE 16

bool omen_observe(struct omen *omen, uint64_t damaged_blocks, uint64_t io_errors, int64_t now)
{
    omen->score *= exp2((double)(omen->seen_at - now) / HALF_LIFE);
    if (damaged_blocks > omen->damaged_blocks)
        omen->score += MIN(damaged_blocks - omen->damaged_blocks, BLOCKS_AT_ONCE);
    if (io_errors > omen->io_errors)
        omen->score += IO_ERROR_WEIGHT * (double)(io_errors - omen->io_errors);
    omen->score = MIN(omen->score, 4 * ALARM_SCORE);
    omen->damaged_blocks = damaged_blocks;
    omen->io_errors = io_errors;
    omen->seen_at = now;
    omen->alarmed = omen->score >= (omen->alarmed ? CALM_SCORE : ALARM_SCORE);
    return omen->alarmed;
}
