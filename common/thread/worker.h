/* A thread that runs one function whenever it is due, and otherwise sleeps. */
#pragma once

#include "common/deadline.h"

/* Returns when to run again, unless it is scheduled sooner. */
typedef struct deadline worker_function(void *context);

/* It does not run before worker_start(), and then runs at once. `name` must outlive it. */
struct worker *worker_new(const char *name, worker_function *run, void *context);
void worker_start(struct worker *worker);

/* Has it start a run no later than `delay` from now, or when the present one has ended. Quick, and
 * allowed on any thread until the worker is freed. */
void worker_schedule(struct worker *worker, int64_t delay);

/* Waits for the present run. No other follows. */
void worker_stop(struct worker *worker);
void worker_free(struct worker *worker);
