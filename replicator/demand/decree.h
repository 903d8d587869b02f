/* A round's plan and its reasons, as records for the journal. */
#pragma once

#include "metadata/record.h"
#include "replicator/demand/minutes.h"

/* A round places no more copies; the rest must earn theirs in the next. */
#define DECREE_COPY_LIMIT 20000

/* The journal keeps the accounts of this many files, those copied last. */
#define DECREE_ACCOUNT_LIMIT 2048

struct decree {
    GArray *records;   /* of struct record; the last holds the minutes */
    GPtrArray *values; /* of GByteArray: what the notes point into */
};

/* Sets minutes->copies to how many it has placed. */
struct decree *decree_new(struct view *view, struct minutes *minutes,
                          const struct round_input *input, const struct round_plan *plan);
void decree_free(struct decree *decree);
