/* What `aspenfs sim` does with a trace: every chosen policy at every chosen store size. */
#pragma once

#include "tools/cli/verb.h"
#include "tools/sim/engine/replay.h"

typedef struct study {
    char *title;
    struct trace *trace;
    struct layout *layout;
    struct policy_settings *settings;
    struct simulation_rules rules; /* but for the policy */
    bool list_all;
    GPtrArray *policies;
    const struct policy **file_policies; /* by --rule, as in struct simulation_setup */
    GArray *sizes;                       /* of struct room */
    GPtrArray *notes;                    /* sentences on how the input was taken */
} Study;

/* Reads the flags, and the files that they name. Returns as a verb does. */
int study_prepare(const struct command *command, struct study *study, struct error *error);
void study_clear(struct study *study);
G_DEFINE_AUTO_CLEANUP_CLEAR_FUNC(Study, study_clear)

/* Appends to `results` a struct replay_result for each size and, within it, each policy.
 * -EOVERFLOW says that only the sizes that cannot hold the floor are missing. */
int study_run(const struct study *study, const struct room *sizes, unsigned size_count,
              GPtrArray *results, struct error *error);

/* A table for people, or JSON, on standard output. */
void study_print(const struct study *study, const GPtrArray *results);
void study_print_json(const struct study *study, const GPtrArray *results);

/* "30000 requests over 2h for 1625 files of 80 MiB, at 8 sites". The caller frees it. */
char *study_describe(const struct study *study);
