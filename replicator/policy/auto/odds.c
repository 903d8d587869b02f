#include "replicator/policy/auto/odds.h"

#include "replicator/policy/table.h"

#include <math.h>
#include <string.h>

#define BETS 4096 /* of each kind; one that is crowded out stays lost */
#define LEARNING_RATE 0.015F
#define REPEAT_DAMPING 3 /* many bets on one file are still only one outcome */

/* All the open bets of one kind on one file. */
struct bet {
    uint64_t file;
    double age;
    float chance; /* their mean */
    float winnings[CLUE_COUNT];
};

struct odds {
    double age;
    float weights[GUESS_COUNT][CLUE_COUNT];
    struct bet bets[BETS][GUESS_COUNT];
};

struct odds *odds_new(void)
{
    /* Successors are believed from the start. The other guesses have to prove themselves. */
    static const float first_weights[GUESS_COUNT][CLUE_COUNT] = {
        [GUESS_SUCCESSOR] = {[CLUE_STRENGTH] = 1, [CLUE_READS] = 0.7F, [CLUE_READERS] = 0.5F},
        [GUESS_NEIGHBOUR] = {[CLUE_BASE] = -3, [CLUE_READS] = 0.7F, [CLUE_READERS] = 0.5F},
        [GUESS_NEWS] =
            {[CLUE_BASE] = -3, [CLUE_WRITES] = -3, [CLUE_READS] = 0.7F, [CLUE_READERS] = 0.5F},
    };
    struct odds *odds = g_new0(struct odds, 1);
    memcpy(odds->weights, first_weights, sizeof first_weights);
    return odds;
}

void odds_free(struct odds *odds)
{
    g_free(odds);
}

void odds_set_age(struct odds *odds, double age)
{
    odds->age = age;
}

static struct bet *bet_on(struct odds *odds, enum guess guess, uint64_t file)
{
    return &odds->bets[table_hash(&file) % BETS][guess];
}

static float worth_of(const struct odds *odds, const struct bet *bet)
{
    return exp2f((float)(bet->age - odds->age));
}

/* The clues may be a weighted sum of several sets. */
static float chance_of(const float *weights, const float *clues)
{
    float sum = 0;
    for (enum clue clue = 0; clue < CLUE_COUNT; clue++)
        sum += weights[clue] * clues[clue];
    return 1 / (1 + expf(-sum / clues[CLUE_BASE]));
}

double odds_bet(struct odds *odds, enum guess guess, uint64_t file, const float clues[CLUE_COUNT])
{
    float *weights = odds->weights[guess], chance = chance_of(weights, clues);

    struct bet *bet = bet_on(odds, guess, file);
    float kept = bet->file == file ? worth_of(odds, bet) : 0;
    float open = kept * bet->winnings[CLUE_BASE] / LEARNING_RATE;
    float step = LEARNING_RATE / (1 + REPEAT_DAMPING * open);
    for (enum clue clue = 0; clue < CLUE_COUNT; clue++) {
        weights[clue] -= step * chance * clues[clue];
        bet->winnings[clue] = kept * bet->winnings[clue] + step * clues[clue];
    }
    bet->chance += (chance - bet->chance) * step / bet->winnings[CLUE_BASE];
    bet->file = file;
    bet->age = odds->age;
    return fmin(chance, ODDS_MAX);
}

void odds_settle(struct odds *odds, uint64_t file, bool read)
{
    for (enum guess guess = 0; guess < GUESS_COUNT; guess++) {
        struct bet *bet = bet_on(odds, guess, file);
        if (bet->file != file)
            continue;

        /* Many bets are often won at once. What the first of them taught must not be taught again.
         */
        float learnt = chance_of(odds->weights[guess], bet->winnings) - bet->chance;
        float worth = read ? worth_of(odds, bet) * (1 - learnt) : 0;
        for (enum clue clue = 0; clue < CLUE_COUNT; clue++)
            odds->weights[guess][clue] += worth * bet->winnings[clue];
        bet->file = 0;
    }
}

enum copy_cause odds_cause(enum guess guess)
{
    static const enum copy_cause causes[GUESS_COUNT] = {
        [GUESS_SUCCESSOR] = CAUSE_SUCCESSOR,
        [GUESS_NEIGHBOUR] = CAUSE_NEIGHBOUR,
        [GUESS_NEWS] = CAUSE_POPULAR,
    };
    return causes[guess];
}
