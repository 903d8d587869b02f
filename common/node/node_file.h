/* The text of the file `node` in a state directory, which people may edit. */
#pragma once

#include "common/node/state.h"

/* Free it with g_free(). */
char *node_file_format(const struct state *state);

/* The same text with this release's format, comments and all; NULL if it is not text. */
char *node_file_upgrade(const char *bytes, size_t length);

/* Fills in the state's identity. Returns 0, -EPROTO if a newer release wrote it, or -EINVAL. */
int node_file_parse(struct state *state, const char *bytes, size_t length, struct error *error);
