/* A thread that runs one function whenever it is due, and otherwise sleeps. It is due at the time
 * that its last run returned, when it is scheduled, and while an inode in its queue is due. */
#pragma once

#include "common/thread/inode_queue.h"

/* Returns when to run again at the latest. */
typedef struct deadline worker_function(void *context);

/* It does not run before worker_start(), and then runs at once. `name` must outlive it. */
struct worker *worker_new(const char *name, worker_function *run, void *context);
void worker_start(struct worker *worker);

/* Has it start a run no later than `delay` from now, or when the present one has ended. Quick, and
 * allowed on any thread until the worker is freed. */
void worker_schedule(struct worker *worker, int64_t delay);

/* For a worker that goes file by file. Anybody may add to it; each run takes from it. */
struct inode_queue *worker_queue(struct worker *worker);

/* Waits for the present run. No other follows. */
void worker_stop(struct worker *worker);
void worker_free(struct worker *worker);
