#include "replicator/policy/pace.h"

#include <math.h>
#include <stdbool.h>

#define MEMORY 4096   /* reads */
#define PRIOR 0.25    /* reads that every file is credited with, so that none is impossible */
#define HANDICAP 0.02 /* that a shorter half-life must overcome, in nats a read */

double pace_half_life(const struct pace *pace)
{
    return PACE_LONGEST / (1 << 2 * pace->best);
}

double pace_age(const struct pace *pace, double now)
{
    return pace->age + (now - pace->time) / pace_half_life(pace);
}

static void fadings(double seconds, double by[PACES])
{
    by[0] = seconds > 0 ? exp2(-seconds / PACE_LONGEST) : 1;
    for (unsigned i = 1; i < PACES; i++)
        by[i] = (by[i - 1] * by[i - 1]) * (by[i - 1] * by[i - 1]);
}

void pace_fade(struct pace_counts *counts, double seconds)
{
    double by[PACES];
    fadings(seconds, by);
    for (unsigned i = 0; i < PACES; i++)
        counts->at[i] *= (float)by[i];
}

void pace_count(struct pace *pace, double now, struct pace_counts *counts, float reads,
                size_t files)
{
    double by[PACES];
    fadings(now - pace->time, by);
    if (now > pace->time) {
        pace->age = pace_age(pace, now);
        pace->time = now;
    }
    bool known = counts->at[0] > 0; /* no memory, long or short, foresees a first read */
    pace->best = 0;
    for (unsigned i = 0; i < PACES; i++) {
        pace->totals[i] *= by[i];
        double share = (counts->at[i] + PRIOR) / (pace->totals[i] + PRIOR * (double)files);
        if (known)
            pace->scores[i] += (logf((float)share) - pace->scores[i]) / MEMORY;
        pace->totals[i] += reads;
        counts->at[i] += reads;
        if (pace->scores[i] > pace->scores[pace->best] + HANDICAP)
            pace->best = i;
    }
}
