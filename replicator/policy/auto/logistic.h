/* The chance that this node will read a file that it lacks, learnt from how such guesses turned
 * out.
 *
 * Every guess is a bet on paper, whether or not the file is then fetched, so learning costs no
 * bytes, and a node with work of its own learns to ignore what others read. For each kind of guess,
 * a logistic regression weighs a few features. Its gradient is applied in two halves: a bet counts
 * as lost when it is placed, and is put right when the file is read, by less the longer that
 * took. */
#pragma once

#include "replicator/policy/core/cache.h"

#define LOGISTIC_MAX 0.95 /* no guess is surer */

enum guess {
    GUESS_SUCCESSOR,
    GUESS_NEIGHBOUR,
    GUESS_NEWS,
    GUESS_COUNT,
};

/* Each is scaled to lie within about 1 of 0. */
enum feature {
    FEATURE_BASE,     /* always 1 */
    FEATURE_STRENGTH, /* the guesser's own measure */
    FEATURE_SUPPORT,  /* how much that rests on */
    FEATURE_READS,    /* of the file, anywhere */
    FEATURE_READERS,
    FEATURE_READS_HERE,
    FEATURE_WRITES,
    FEATURE_FRESH, /* whether the request in hand is new to this node */
    FEATURE_COUNT,
};

struct logistic;

struct logistic *logistic_new(void);
void logistic_free(struct logistic *model);

/* Sets the clock by which bets lose half their worth each unit. It never runs back. */
void logistic_set_age(struct logistic *model, double age);

/* Places a bet, and returns its chance. */
double logistic_bet(struct logistic *model, enum guess guess, uint64_t file,
                    const float features[FEATURE_COUNT]);

/* Closes the bets on a file: as won if it was read, else as lost. */
void logistic_settle(struct logistic *model, uint64_t file, bool read);

/* Of a copy that is made on such a guess. */
enum copy_cause logistic_cause(enum guess guess);
