/* The log files of processes that run in the background. */
#pragma once

#include "common/node/state.h"

/* Free it with g_free(). Open the file with O_APPEND, so that it can be trimmed. */
char *logs_path(const struct state *state, enum process process);

/* Moves the end of each log that has grown large to NAME.old, and empties the log. */
void logs_trim(const struct state *state);
