/* The chance that this node will read a file that it lacks, learnt from how such guesses turned
 * out.
 *
 * Every guess is a bet on paper, whether or not the file is then fetched, so learning costs no
 * bytes, and a node with work of its own learns to ignore what others read. For each kind of guess,
 * a logistic regression weighs a few clues. Its gradient is applied in two halves: a bet counts as
 * lost when it is placed, and is put right when the file is read, by less the longer that took. */
#pragma once

#include "replicator/policy/cache.h"

#define ODDS_MAX 0.95 /* no guess is surer */

enum guess {
    GUESS_SUCCESSOR,
    GUESS_NEIGHBOUR,
    GUESS_NEWS,
    GUESS_COUNT,
};

/* Each is scaled to lie within about 1 of 0. */
enum clue {
    CLUE_BASE,     /* always 1 */
    CLUE_STRENGTH, /* the guesser's own measure */
    CLUE_SUPPORT,  /* how much that rests on */
    CLUE_READS,    /* of the file, anywhere */
    CLUE_READERS,
    CLUE_READS_HERE,
    CLUE_WRITES,
    CLUE_FRESH, /* whether the request in hand is new to this node */
    CLUE_COUNT,
};

struct odds;

struct odds *odds_new(void);
void odds_free(struct odds *odds);

/* Sets the clock by which bets lose half their worth each unit. It never runs back. */
void odds_set_age(struct odds *odds, double age);

/* Places a bet, and returns its chance. */
double odds_bet(struct odds *odds, enum guess guess, uint64_t file, const float clues[CLUE_COUNT]);

/* Closes the bets on a file: as won if it was read, else as lost. */
void odds_settle(struct odds *odds, uint64_t file, bool read);

/* Of a copy that is made on such a guess. */
enum copy_cause odds_cause(enum guess guess);
