/* What is kept of rounds: the last one as a whole, in the journal; and an account of each file's,
 * in the head's history, and in the journal too if the round copied the file. */
#pragma once

#include "metadata/access.h"
#include "replicator/policy/round.h"

/* The note (NOTE_ROUND, 0). Rounds with no request have no number, and leave none. */
struct minutes {
    uint64_t round;
    int64_t closed_at; /* seconds since 1970 */
    uint64_t files, copies;
    uint64_t hops_unmet, bandwidth_unmet; /* files */
    struct marks marks;                   /* where it ended, in the history */
};

void minutes_encode(GByteArray *out, const struct minutes *minutes);

/* All zero before the first round. */
void minutes_get(struct view *view, struct minutes *minutes);

/* The seconds since `closed_at`. */
int64_t minutes_age(int64_t closed_at);

struct account {
    uint64_t round; /* 0 if there is no account */
    int64_t closed_at;
    struct round_verdict verdict;
    GArray *demand; /* of struct round_demand */
    GArray *copies; /* of struct round_copy */
};

/* `auto_account struct account account = {0};` */
#define auto_account __attribute__((cleanup(account_clear)))
void account_clear(struct account *account);

/* That of input->files[index]. */
void account_encode(GByteArray *out, const struct minutes *minutes, const struct round_input *input,
                    const struct round_plan *plan, size_t index);

/* False, with `account` cleared, on bad input. */
bool account_decode(struct slice bytes, struct account *account);

/* The round of an encoded account, at little cost. */
uint64_t account_round(struct slice bytes);
