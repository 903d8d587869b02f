/* Mount points whose process has died, on which every call fails with ENOTCONN. */
#pragma once

#include "common/node/state.h"

/* Between a dead mount and its successor, programs would write to the bare directory, and be told
 * that it worked. This makes the directory below the node's dead mount immutable, if the user is
 * root and its filesystem allows. Returns the seal, or -1. */
int dead_mount_seal(const struct state *state, const char *point);
void dead_mount_unseal(int *seal);

/* Sees to the end of the node's mount process, if that has been killed. A thread of it may be
 * waiting in the kernel for a request that it will never answer. */
void dead_mount_process_finish(const struct state *state);

/* Takes away those of this node, and any of AspenFS at `point`, which is absolute or NULL. */
int dead_mount_mounts_clear(const struct state *state, const char *point, struct error *error);
