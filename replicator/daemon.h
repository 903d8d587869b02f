/* The replicator's life: opening the node, starting its parts, and stopping them in order. */
#pragma once

#include "common/node/state.h"

struct daemon_options {
    const struct state *state;
    /* It was started for a verb's sake, and gives way to `serve` unless the node is mounted. */
    bool provisional;
    void (*ready)(void *context); /* called once it answers */
    void *ready_context;
};

/* Serves until SIGTERM or SIGINT. Call it with the replicator's lock, and before the process has
 * any thread that takes those signals. */
int daemon_run(const struct daemon_options *options, struct error *error);
