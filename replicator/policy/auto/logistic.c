#include "replicator/policy/auto/logistic.h"

#include "common/id_table.h"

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
    float winnings[FEATURE_COUNT];
};

struct logistic {
    double age;
    float weights[GUESS_COUNT][FEATURE_COUNT];
    struct bet bets[BETS][GUESS_COUNT];
};

struct logistic *logistic_new(void)
{
    /* Successors are believed from the start. The other guesses have to prove themselves. */
    static const float first_weights[GUESS_COUNT][FEATURE_COUNT] = {
        [GUESS_SUCCESSOR] =
            {[FEATURE_STRENGTH] = 1, [FEATURE_READS] = 0.7F, [FEATURE_READERS] = 0.5F},
        [GUESS_NEIGHBOUR] = {[FEATURE_BASE] = -3, [FEATURE_READS] = 0.7F, [FEATURE_READERS] = 0.5F},
        [GUESS_NEWS] = {[FEATURE_BASE] = -3,
                        [FEATURE_WRITES] = -3,
                        [FEATURE_READS] = 0.7F,
                        [FEATURE_READERS] = 0.5F},
    };
    struct logistic *model = g_new0(struct logistic, 1);
    memcpy(model->weights, first_weights, sizeof first_weights);
    return model;
}

void logistic_free(struct logistic *model)
{
    g_free(model);
}

void logistic_set_age(struct logistic *model, double age)
{
    model->age = age;
}

static struct bet *bet_on(struct logistic *model, enum guess guess, uint64_t file)
{
    return &model->bets[id_table_hash(&file) % BETS][guess];
}

static float worth_of(const struct logistic *model, const struct bet *bet)
{
    return exp2f((float)(bet->age - model->age));
}

/* The features may be a weighted sum of several sets. */
static float chance_of(const float *weights, const float *features)
{
    float sum = 0;
    for (enum feature feature = 0; feature < FEATURE_COUNT; feature++)
        sum += weights[feature] * features[feature];
    return 1 / (1 + expf(-sum / features[FEATURE_BASE]));
}

double logistic_bet(struct logistic *model, enum guess guess, uint64_t file,
                    const float features[FEATURE_COUNT])
{
    float *weights = model->weights[guess], chance = chance_of(weights, features);

    struct bet *bet = bet_on(model, guess, file);
    float kept = bet->file == file ? worth_of(model, bet) : 0;
    float open = kept * bet->winnings[FEATURE_BASE] / LEARNING_RATE;
    float step = LEARNING_RATE / (1 + REPEAT_DAMPING * open);
    for (enum feature feature = 0; feature < FEATURE_COUNT; feature++) {
        weights[feature] -= step * chance * features[feature];
        bet->winnings[feature] = kept * bet->winnings[feature] + step * features[feature];
    }
    bet->chance += (chance - bet->chance) * step / bet->winnings[FEATURE_BASE];
    bet->file = file;
    bet->age = model->age;
    return fmin(chance, LOGISTIC_MAX);
}

void logistic_settle(struct logistic *model, uint64_t file, bool read)
{
    for (enum guess guess = 0; guess < GUESS_COUNT; guess++) {
        struct bet *bet = bet_on(model, guess, file);
        if (bet->file != file)
            continue;

        /* Many bets are often won at once. What the first of them taught must not be taught again.
         */
        float learnt = chance_of(model->weights[guess], bet->winnings) - bet->chance;
        float worth = read ? worth_of(model, bet) * (1 - learnt) : 0;
        for (enum feature feature = 0; feature < FEATURE_COUNT; feature++)
            model->weights[guess][feature] += worth * bet->winnings[feature];
        bet->file = 0;
    }
}

enum copy_cause logistic_cause(enum guess guess)
{
    static const enum copy_cause causes[GUESS_COUNT] = {
        [GUESS_SUCCESSOR] = CAUSE_SUCCESSOR,
        [GUESS_NEIGHBOUR] = CAUSE_NEIGHBOUR,
        [GUESS_NEWS] = CAUSE_POPULAR,
    };
    return causes[guess];
}
