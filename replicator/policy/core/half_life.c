#include "replicator/policy/core/half_life.h"

#include <math.h>
#include <stdbool.h>

#define MEMORY 4096   /* reads */
#define PRIOR 0.25    /* reads that every file is credited with, so that none is impossible */
#define HANDICAP 0.02 /* that a shorter half-life must overcome, in nats a read */

double half_life_best(const struct half_life *half_life)
{
    return HALF_LIFE_LONGEST / (1 << 2 * half_life->best);
}

double half_life_age(const struct half_life *half_life, double now)
{
    return half_life->age + (now - half_life->time) / half_life_best(half_life);
}

static void fadings(double seconds, double by[HALF_LIVES])
{
    by[0] = seconds > 0 ? exp2(-seconds / HALF_LIFE_LONGEST) : 1;
    for (unsigned i = 1; i < HALF_LIVES; i++)
        by[i] = (by[i - 1] * by[i - 1]) * (by[i - 1] * by[i - 1]);
}

void half_life_fade(struct half_life_counts *counts, double seconds)
{
    double by[HALF_LIVES];
    fadings(seconds, by);
    for (unsigned i = 0; i < HALF_LIVES; i++)
        counts->at[i] *= (float)by[i];
}

void half_life_count(struct half_life *half_life, double now, struct half_life_counts *counts,
                     float reads, size_t files)
{
    double by[HALF_LIVES];
    fadings(now - half_life->time, by);
    if (now > half_life->time) {
        half_life->age = half_life_age(half_life, now);
        half_life->time = now;
    }
    bool known = counts->at[0] > 0; /* no memory, long or short, foresees a first read */
    half_life->best = 0;
    for (unsigned i = 0; i < HALF_LIVES; i++) {
        half_life->totals[i] *= by[i];
        double share = (counts->at[i] + PRIOR) / (half_life->totals[i] + PRIOR * (double)files);
        if (known)
            half_life->scores[i] += (logf((float)share) - half_life->scores[i]) / MEMORY;
        half_life->totals[i] += reads;
        counts->at[i] += reads;
        if (half_life->scores[i] > half_life->scores[half_life->best] + HANDICAP)
            half_life->best = i;
    }
}
