#include "tools/sim/random.h"

#include <math.h>

double random_exponential(GRand *dice, double mean)
{
    return -mean * log(1 - g_rand_double(dice));
}

double random_lognormal(GRand *dice, double median, double spread)
{
    double radius = sqrt(random_exponential(dice, 2));
    return median * exp(spread * radius * cos(2 * G_PI * g_rand_double(dice)));
}

uint32_t *random_order(GRand *dice, uint32_t count)
{
    uint32_t *order = g_new0(uint32_t, count);
    for (uint32_t i = 0; i < count; i++) {
        uint32_t other = g_rand_int_range(dice, 0, i + 1);
        order[i] = order[other];
        order[other] = i;
    }
    return order;
}

struct zipf {
    uint32_t count;
    double cumulative[];
};

struct zipf *zipf_new(uint32_t count, double exponent)
{
    struct zipf *zipf = g_malloc(sizeof *zipf + count * sizeof(double));
    zipf->count = count;
    double sum = 0;
    for (uint32_t rank = 0; rank < count; rank++)
        zipf->cumulative[rank] = sum += pow(rank + 1, -exponent);
    return zipf;
}

uint32_t zipf_draw(const struct zipf *zipf, GRand *dice)
{
    double target = g_rand_double(dice) * zipf->cumulative[zipf->count - 1];
    uint32_t low = 0, high = zipf->count - 1;
    while (low < high) {
        uint32_t middle = low + (high - low) / 2;
        if (zipf->cumulative[middle] <= target)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}
