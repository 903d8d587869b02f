/* The demand of BTBest's experiment: a Zipf law over ranks, through which some files climb. These
 * are the paper's second class, which has few requests as yet, but a high potential. */
#pragma once

#include <stdbool.h>

#include "tools/sim/random.h"

typedef struct btbest_demand BtbestDemand;

/* Files are numbered from `first` on. `dice` must outlive it. */
struct btbest_demand *btbest_demand_new(GRand *dice, uint32_t first, uint32_t count);
void btbest_demand_free(struct btbest_demand *demand);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(BtbestDemand, btbest_demand_free)

uint32_t btbest_demand_draw(const struct btbest_demand *demand);
bool btbest_demand_is_rising(const struct btbest_demand *demand, uint32_t file);

/* Each rising file halves its rank, and so doubles its demand, unless it falls back. A few more
 * files of the lower half begin to rise. */
void btbest_demand_next_round(struct btbest_demand *demand);
