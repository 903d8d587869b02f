/* Keeping a mount alive where no service manager does, as under fstab. */
#pragma once

#include "common/node/state.h"

/* Launches the mount with these arguments, reports that this process is ready, and launches the
 * mount again whenever it dies. Returns once it has been unmounted. */
int respawn_mount(const struct state *state, const char *const *arguments, struct error *error);
