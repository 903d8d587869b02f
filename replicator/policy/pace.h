/* How quickly demand moves on.
 *
 * Reads are counted at several half-lives at once. Before each read is counted, every half-life is
 * scored by the share of all reads that it would have given to that file, and the best of late is
 * the pace. Steady popularity favours a long memory, and changing fashions a short one. */
#pragma once

#include <stddef.h>

#define PACES 4 /* each half-life is a quarter of the one before */
#define PACE_LONGEST (6 * 3600.0)

/* The counts of one file, or of all. */
struct pace_counts {
    float at[PACES];
};

struct pace {
    double time;
    double age; /* half-lives that have passed by `time`, each at the pace of its day */
    double totals[PACES];
    double scores[PACES];
    unsigned best;
};

double pace_half_life(const struct pace *pace);
double pace_age(const struct pace *pace, double now);

/* Lets `seconds` pass; nothing happens if they are negative. */
void pace_fade(struct pace_counts *counts, double seconds);

/* Scores `reads` of a file, which is one of `files`, and adds them to its counts. */
void pace_count(struct pace *pace, double now, struct pace_counts *counts, float reads,
                size_t files);
