/* The names under which the kernel knows directories, and for how long it may trust them.
 *
 * A path costs a request for each name in it that the kernel does not trust. It is told to trust a
 * directory's name for DENTRY_TRUST, unless another node has claimed the directory. Whoever takes a
 * name from a directory lets DENTRY_QUIET pass after every node has seen the change, or the claim
 * that covers it. Nothing waits for a kernel. */
#pragma once

#include "fs/journal/pending.h"

#define DENTRY_TRUST (10 * MILLISECOND)
#define DENTRY_QUIET (60 * MILLISECOND)

struct dentries *dentries_new(struct volume *volume);

/* Waits for the kernel to take its invalidations, so unmount first. */
void dentries_free(struct dentries *dentries);

/* Call it before a lookup is answered with a directory. It may wait a moment for the kernel. */
void dentries_found(struct dentries *dentries, uint64_t directory, const struct place *place);

/* The kernel has given a directory this name itself. */
void dentries_named(struct dentries *dentries, uint64_t directory, const struct place *place);

void dentries_forget(struct dentries *dentries, uint64_t directory);

/* Call it for each lookup that a thread makes, with the directory whose name the kernel could
 * trust, or 0. Returns whether it may. */
bool dentries_trust(struct dentries *dentries, pid_t thread, uint64_t directory);

/* Call it when the mirror has changed. Never waits. */
void dentries_review(struct dentries *dentries);
