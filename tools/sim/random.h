/* Draws from the distributions that workloads and experiments need. */
#pragma once

#include <glib.h>
#include <stdint.h>

double random_exponential(GRand *dice, double mean);

/* `spread` is the standard deviation of the logarithm. */
double random_lognormal(GRand *dice, double median, double spread);

/* The numbers below `count` in random order. The caller frees them. */
uint32_t *random_order(GRand *dice, uint32_t count);

/* Ranks from 0, each drawn in proportion to 1 / (rank + 1)^exponent. */
typedef struct zipf Zipf;

struct zipf *zipf_new(uint32_t count, double exponent);
G_DEFINE_AUTOPTR_CLEANUP_FUNC(Zipf, g_free)
uint32_t zipf_draw(const struct zipf *zipf, GRand *dice);
