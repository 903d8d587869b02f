/* A thread that runs one function whenever it is due, and otherwise sleeps. */
#pragma once

#include "common/deadline.h"

/* Returns when to run again, unless it is scheduled sooner. */
typedef struct deadline chore_function(void *context);

/* It does not run before chore_start(), and then runs at once. `name` must outlive it. */
struct chore *chore_new(const char *name, chore_function *run, void *context);
void chore_start(struct chore *chore);

/* Has it start a run no later than `delay` from now, or when the present one has ended. Quick, and
 * allowed on any thread until the chore is freed. */
void chore_schedule(struct chore *chore, int64_t delay);

/* Waits for the present run. No other follows. */
void chore_stop(struct chore *chore);
void chore_free(struct chore *chore);
