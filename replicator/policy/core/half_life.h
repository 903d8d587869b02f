/* How quickly demand moves on.
 *
 * Reads are counted at several half-lives at once. Before each read is counted, every half-life is
 * scored by the share of all reads that it would have given to that file, and the best of late is
 * the pace. Steady popularity favours a long memory, and changing fashions a short one. */
#pragma once

#include <stddef.h>

#define HALF_LIVES 4 /* each half-life is a quarter of the one before */
#define HALF_LIFE_LONGEST (6 * 3600.0)

/* The counts of one file, or of all. */
struct half_life_counts {
    float at[HALF_LIVES];
};

struct half_life {
    double time;
    double age; /* half-lives that have passed by `time`, each at the pace of its day */
    double totals[HALF_LIVES];
    double scores[HALF_LIVES];
    unsigned best;
};

double half_life_best(const struct half_life *half_life);
double half_life_age(const struct half_life *half_life, double now);

/* Lets `seconds` pass; nothing happens if they are negative. */
void half_life_fade(struct half_life_counts *counts, double seconds);

/* Scores `reads` of a file, which is one of `files`, and adds them to its counts. */
void half_life_count(struct half_life *half_life, double now, struct half_life_counts *counts,
                     float reads, size_t files);
