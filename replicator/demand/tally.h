/* The files that were active in a stretch of the history, as a round's input. The cost follows the
 * requests in that stretch, and nothing else. */
#pragma once

#include "metadata/history.h"
#include "replicator/policy/round.h"

struct tally {
    GArray *files;            /* of struct round_file, in order of inode */
    GArray *demand, *holders; /* what they point into */
};

/* `auto_tally struct tally tally = tally_take(...);` */
#define auto_tally __attribute__((cleanup(tally_clear)))
void tally_clear(struct tally *tally);

/* Counts the batches past `from` and up to `until`. Files that are gone are left out. */
struct tally tally_take(struct history *history, struct database *database,
                        const struct marks *from, const struct marks *until);
