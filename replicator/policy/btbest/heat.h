/* BTBest's first three stages over a round. They run under every policy, for `aspenfs heat`. */
#pragma once

#include "replicator/policy/core/round.h"

extern const struct policy_setting heat_rise_setting, heat_fall_setting, heat_learn_setting,
    heat_sensitivity_setting, heat_cached_setting;

/* Last round's counts, and the thresholds learned from them. */
struct heat;

struct heat *heat_new(void);
void heat_free(struct heat *heat);

/* Fills in each verdict's counts, class, potential, scope and popularity. */
void heat_measure(struct heat *heat, struct round *round);

/* Sorts indices of the plan's verdicts, the most popular first. */
void heat_sort(const struct round_plan *plan, uint32_t *indices, size_t count);

/* A share of `count`, rounded up. */
size_t heat_share(size_t count, double share);

/* The figures of a verdict and, as a drawing, the part of the tree that gave its potential. */
void heat_explain(GString *out, const struct round_verdict *verdict);
void heat_draw_tree(GString *out, const struct round_verdict *verdict);
