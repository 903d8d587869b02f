/* The node's two long-running processes: starting one in the background, being one, ending one. */
#pragma once

#include "common/node/state.h"

/* Runs `aspenfs ARGUMENTS --state DIRECTORY` in a session of its own, with its output in its log.
 * Returns once it has called process_report_ready(), or with the message of its failure. */
int process_launch(const struct state *state, enum process process, const char *const *arguments,
                   struct error *error);

/* Whether process_launch() started this process. */
bool process_was_launched(void);

/* Makes sure that the replicator answers. Returns 1 if it had to be started, else 0. */
int process_ensure_replicator(const struct state *state, bool provisional, struct error *error);

/* Sets this process's limits and allocator for a long life. Refuses another user's node, in which
 * it would leave files that the owner cannot use. */
int process_settle_in(const struct state *state, struct error *error);

/* Each tells whoever started this process: process_launch(), or systemd. Only the first counts. */
void process_report_ready(void *unused);
void process_report_failure(const char *message);

/* Waits until nobody holds that process's lock. process_end() first asks the holder to end. */
int process_await_end(const struct state *state, enum process process, struct error *error);
int process_end(const struct state *state, enum process process, struct error *error);
