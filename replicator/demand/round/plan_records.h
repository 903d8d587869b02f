/* A round's plan and its reasons, as records for the journal. */
#pragma once

#include "metadata/record.h"
#include "replicator/demand/round/summary.h"

/* A round places no more copies; the rest must earn theirs in the next. */
#define PLAN_RECORDS_COPY_LIMIT 20000

/* The journal keeps the file summaries of this many files, those copied last. */
#define PLAN_RECORDS_FILE_SUMMARY_LIMIT 2048

struct plan_records {
    GArray *records;   /* of struct record; the last holds the round summary */
    GPtrArray *values; /* of GByteArray: what the notes point into */
};

/* Sets round_summary->copies to how many it has placed. */
struct plan_records *plan_records_new(struct view *view, struct round_summary *round_summary,
                                      const struct round_input *input,
                                      const struct round_plan *plan);
void plan_records_free(struct plan_records *plan_records);
