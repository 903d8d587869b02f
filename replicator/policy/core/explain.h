/* Decisions in words, for `aspenfs why`, which lays them out. Each function appends to `out`. */
#pragma once

#include "replicator/policy/policy.h"

struct explain_input {
    const struct policy *policy; /* that governs the file now */
    const struct policy_settings *settings;
    const struct topology *topology;
    struct floor_rule floor;

    /* Its holders and rules as they are now, and its demand in the verdict's round, if known. */
    const struct round_file *file;

    /* A round in which it was active; NULL if none is remembered. */
    const struct round_verdict *verdict;
    const GArray *plan_copies; /* that the verdict's `first_copy` counts in */
};

/* Why a holder has its copy, given the cause that it remembers: one phrase, with no line end. */
void explain_copy(GString *out, const struct explain_input *input, struct copy_holder holder,
                  enum copy_cause cause);

/* The verdict's copy for `node`, or NULL. */
const struct round_copy *explain_planned_for(const struct explain_input *input, uint32_t node);

/* Whole lines: the verdict's figures (for BTBest, the tree and the path taken) and its decision. */
void explain_verdict(GString *out, const struct explain_input *input);

/* Whole lines: what would have to change for the site of `node`, which has no copy, to get one. */
void explain_absence(GString *out, const struct explain_input *input,
                     const struct topology_node *node);

/* One word or two, for JSON: "read", "write-intensive". */
const char *copy_cause_name(enum copy_cause cause);
const char *round_outcome_name(enum round_outcome outcome);
