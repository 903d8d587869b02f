#include "tools/sim/experiments/btbest_demand.h"

enum {
    RISERS_A_ROUND = 5,
    TOP_RANKS = 5 /* in which a rise ends */
};
#define FALL_BACK_CHANCE 0.2

enum trend {
    TREND_STEADY,
    TREND_RISING,
    TREND_ARRIVED, /* it rose into this round, and will rise no further */
};

struct btbest_demand {
    GRand *dice;
    struct zipf *ranks;
    uint32_t first, count;
    uint32_t *file_of_rank; /* counted from `first`, as is the index of `trends` */
    enum trend *trends;
};

struct btbest_demand *btbest_demand_new(GRand *dice, uint32_t first, uint32_t count)
{
    struct btbest_demand *demand = g_new(struct btbest_demand, 1);
    *demand = (struct btbest_demand){dice,  zipf_new(count, 1),        first,
                                     count, random_order(dice, count), g_new0(enum trend, count)};
    return demand;
}

void btbest_demand_free(struct btbest_demand *demand)
{
    g_free(demand->ranks);
    g_free(demand->file_of_rank);
    g_free(demand->trends);
    g_free(demand);
}

uint32_t btbest_demand_draw(const struct btbest_demand *demand)
{
    return demand->first + demand->file_of_rank[zipf_draw(demand->ranks, demand->dice)];
}

bool btbest_demand_is_rising(const struct btbest_demand *demand, uint32_t file)
{
    return demand->trends[file - demand->first] != TREND_STEADY;
}

/* The files in between shift by one rank. */
static void move(struct btbest_demand *demand, uint32_t from, uint32_t to)
{
    uint32_t *ranked = demand->file_of_rank, file = ranked[from];
    if (to < from)
        memmove(ranked + to + 1, ranked + to, (from - to) * sizeof *ranked);
    else
        memmove(ranked + from, ranked + from + 1, (to - from) * sizeof *ranked);
    ranked[to] = file;
}

static uint32_t draw_low_rank(const struct btbest_demand *demand)
{
    return g_rand_int_range(demand->dice, demand->count / 2, demand->count);
}

void btbest_demand_next_round(struct btbest_demand *demand)
{
    /* From the bottom up, as a file that falls back shifts only those below it. */
    for (uint32_t rank = demand->count; rank-- > 0;) {
        enum trend *trend = &demand->trends[demand->file_of_rank[rank]];
        if (*trend == TREND_RISING && g_rand_double(demand->dice) < FALL_BACK_CHANCE) {
            *trend = TREND_STEADY;
            move(demand, rank, MAX(rank, draw_low_rank(demand)));
        } else if (*trend == TREND_ARRIVED) {
            *trend = TREND_STEADY;
        }
    }
    for (unsigned i = 0; i < RISERS_A_ROUND; i++)
        demand->trends[demand->file_of_rank[draw_low_rank(demand)]] = TREND_RISING;
    for (uint32_t rank = 0; rank < demand->count; rank++) {
        enum trend *trend = &demand->trends[demand->file_of_rank[rank]];
        if (*trend != TREND_RISING)
            continue;
        *trend = rank / 2 < TOP_RANKS ? TREND_ARRIVED : TREND_RISING;
        move(demand, rank, rank / 2);
    }
}
