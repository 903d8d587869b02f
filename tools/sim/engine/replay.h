/* Plays a trace through a simulation. */
#pragma once

#include "tools/sim/engine/simulation.h"
#include "tools/sim/input/trace.h"

enum {
    REPLAY_PERIODS = 48
};

struct replay_setup {
    struct simulation_rules rules;
    const struct trace *trace;
    const struct layout *layout;
    struct room site_size;
    bool list_all; /* a directory lists every file that the trace reads, from the start */
    const struct policy *const *file_policies; /* as in struct simulation_setup */
    _Atomic uint64_t *played; /* grows with the requests played, for a progress bar */
};

typedef struct replay_result {
    const struct policy *policy;
    struct room site_size;
    struct counters total;
    double wait_p99;                         /* seconds */
    struct counters periods[REPLAY_PERIODS]; /* equal stretches of the trace's time */
    uint32_t site_count;
    struct counters sites[];
} ReplayResult;
G_DEFINE_AUTOPTR_CLEANUP_FUNC(ReplayResult, g_free)

/* Fails if the trace names a site that the layout lacks, or with -EOVERFLOW if the stores cannot
 * hold the floor. Several may run at once on one trace. */
int replay_run(const struct replay_setup *setup, struct replay_result **result,
               struct error *error);
