/* Decisions in words, for `aspenfs why`. Each function appends to `out`. */
#pragma once

#include "replicator/policy/policy.h"

struct explain_input {
    const struct policy *policy; /* that governs the file now */
    const struct policy_settings *settings;
    const struct topology *topology;
    struct floor_rule floor;

    /* Its holders and rules as they are now, and its demand in the verdict's round, if known. */
    const struct round_file *file;

    /* One enum copy_cause for each of file->holders; NULL if none is known. */
    const enum copy_cause *causes;

    /* The last round in which it was active; NULL if none is remembered. */
    const struct round_verdict *verdict;
    const GArray *plan_copies; /* that the verdict's `first_copy` counts in */
};

/* The whole account, as lines of text: the floor, each copy and its reason, the last round's
 * figures (for BTBest, the tree and the path taken), and for each site with no copy, what would
 * have to change. */
void explain_file(GString *out, const struct explain_input *input);

/* Its parts, for callers that lay them out themselves. */

/* Why file->holders[index] has its copy: one phrase, with no line end. */
void explain_copy(GString *out, const struct explain_input *input, size_t index);

/* Whole lines. */
void explain_verdict(GString *out, const struct explain_input *input);
void explain_absence(GString *out, const struct explain_input *input,
                     const struct topology_node *node);

/* One word or two, for JSON: "read", "write-intensive". */
const char *copy_cause_name(enum copy_cause cause);
const char *round_outcome_name(enum round_outcome outcome);
