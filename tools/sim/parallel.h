/* Runs simulations side by side, under one progress bar. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    PARALLEL_MAX = 8 /* threads, since each simulation has its own memory of every file */
};

struct parallel_work {
    void (*run)(void *job); /* on any thread */
    void *jobs;             /* an array */
    size_t job_size;
    unsigned job_count;
    const char *task;
    /* What the jobs have done, of `total`. With NULL the bar counts whole jobs. */
    const _Atomic uint64_t *done;
    uint64_t total;
};

/* Returns when every job has. */
void parallel_run(const struct parallel_work *work);
