/* The files that were active in a stretch of the history, as a round's input. The cost follows the
 * requests in that stretch, and nothing else. */
#pragma once

#include "replicator/demand/history/history.h"
#include "replicator/policy/core/round.h"

struct round_counts {
    GArray *files;            /* of struct round_file, in order of inode */
    GArray *demand, *holders; /* what they point into */
};

/* `auto_round_counts struct round_counts tally = round_counts_take(...);` */
#define auto_round_counts __attribute__((cleanup(round_counts_clear)))
void round_counts_clear(struct round_counts *active);

/* Counts the batches past `from` and up to `until`. Files that are gone are left out. */
struct round_counts round_counts_take(struct history *history, struct database *database,
                                      const struct marks *from, const struct marks *until);
