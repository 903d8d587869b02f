/* What is kept of rounds: the last one as a whole, in the journal; and a file summary of each
 * file's, in the head's history, and in the journal too if the round copied the file. */
#pragma once

#include "replicator/demand/history/access.h"
#include "replicator/policy/core/round.h"

/* The note (NOTE_ROUND, 0). Rounds with no request have no number, and leave none. */
struct round_summary {
    uint64_t round;
    int64_t closed_at; /* seconds since 1970 */
    uint64_t files, copies;
    uint64_t hops_unmet, bandwidth_unmet; /* files */
    struct marks marks;                   /* where it ended, in the history */
};

void round_summary_encode(GByteArray *out, const struct round_summary *round_summary);

/* All zero before the first round. */
void round_summary_get(struct view *view, struct round_summary *round_summary);

/* The seconds since `closed_at`. */
int64_t round_summary_age(int64_t closed_at);

struct file_summary {
    uint64_t round; /* 0 if there is no summary */
    int64_t closed_at;
    struct round_verdict verdict;
    GArray *demand; /* of struct round_demand */
    GArray *copies; /* of struct round_copy */
};

/* `auto_file_summary struct file_summary account = {0};` */
#define auto_file_summary __attribute__((cleanup(file_summary_clear)))
void file_summary_clear(struct file_summary *file_summary);

/* That of input->files[index]. */
void file_summary_encode(GByteArray *out, const struct round_summary *round_summary,
                         const struct round_input *input, const struct round_plan *plan,
                         size_t index);

/* False, with `file_summary` cleared, on bad input. */
bool file_summary_decode(struct slice bytes, struct file_summary *file_summary);

/* The round of an encoded summary, at little cost. */
uint64_t file_summary_round(struct slice bytes);
