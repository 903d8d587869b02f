/* Mount points whose process has died, on which every call fails with ENOTCONN. */
#pragma once

#include "common/node/state.h"

/* Takes away those of this node, and any of AspenFS at `point`, which is absolute or NULL. */
int stale_mounts_clear(const struct state *state, const char *point, struct error *error);
