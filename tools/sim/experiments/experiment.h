/* The experiments of the five papers, run again. Each is a function that, for one seed, notes what
 * it finds beside what the paper claims. */
#pragma once

#include <math.h>

#include "tools/sim/comparators/comparators.h"
#include "tools/sim/engine/simulation.h"
#include "tools/sim/random.h"

/* A paper's figure if the bounds are equal, else the range that its words give. */
struct paper_claim {
    double low, high;
};

#define FIGURE(value) ((struct paper_claim){value, value})
#define BETWEEN(low, high) ((struct paper_claim){low, high})
#define ABOVE(low) ((struct paper_claim){low, INFINITY})
#define BELOW(high) ((struct paper_claim){-INFINITY, high})
#define NO_CLAIM ((struct paper_claim){-INFINITY, INFINITY})

struct trial {
    const struct experiment *experiment;
    uint32_t seed;
    double scale; /* of the paper's amount of work */
    GArray *findings;
};

struct experiment {
    const char *name, *paper;
    const char *const *assumptions;   /* ended by NULL */
    void (*run)(struct trial *trial); /* notes the same findings for every seed; on any thread */
};

extern const struct experiment experiment_availability, experiment_btbest, experiment_efs,
    experiment_rdt, experiment_tree;

/* NULL if there is none of that name; the message then lists those that there are. */
const struct experiment *experiment_find(const char *name, struct error *error);

/* Runs it with `seeds` seeds from `first_seed` on, and prints a table or JSON. */
void experiment_run(const struct experiment *experiment, uint32_t first_seed, unsigned seeds,
                    double scale, bool json);

/* For experiments. */

void trial_note(struct trial *trial, struct paper_claim claim, double value, const char *unit,
                const char *format, ...) G_GNUC_PRINTF(5, 6);

/* `count` at the trial's scale, and at least 1. */
unsigned trial_count(const struct trial *trial, unsigned count);

/* Settings from pairs of name and value, ended by NULL. */
typedef struct policy_settings TrialSettings;
struct policy_settings *trial_settings(const char *name, ...) G_GNUC_NULL_TERMINATED;
G_DEFINE_AUTOPTR_CLEANUP_FUNC(TrialSettings, policy_settings_free)

/* By how many percent `ours` is less than `theirs`. */
static inline double reduction(double ours, double theirs)
{
    return theirs > 0 ? 100 * (1 - ours / theirs) : 0;
}

#define MEGABIT (1e6 / 8)
