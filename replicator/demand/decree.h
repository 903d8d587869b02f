/* Puts a round's plan into the journal, with its reasons. */
#pragma once

#include "replicator/demand/minutes.h"
#include "replicator/demand/parts.h"

/* A round places no more copies; the rest must earn theirs in the next. */
#define DECREE_COPY_LIMIT 20000

/* The journal keeps the accounts of this many files, those copied last. */
#define DECREE_ACCOUNT_LIMIT 2048

/* Sets minutes->copies to how many it has placed. */
int decree_journal(struct demand *demand, struct minutes *minutes, const struct round_input *input,
                   const struct round_plan *plan, struct deadline deadline, struct error *error);
