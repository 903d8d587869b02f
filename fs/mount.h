/* The mount process: serves one node's view of the cluster to the kernel. */
#pragma once

#include "common/error.h"

struct mount_options {
    const char *state; /* the node's directory */
    const char *mountpoint;
    const char *options;          /* as given to -o, or NULL */
    void (*ready)(void *context); /* optional; called once the mount is usable */
    void *ready_context;
};

/* Says whether this user could mount there, and if not, why. */
int mount_check(const char *mountpoint, struct error *error);

/* Takes the node's mount lock and serves until unmounted, or until SIGTERM, SIGINT or SIGHUP.
 * All that was written is in the outbox when it returns. The replicator must have started. */
int mount_run(const struct mount_options *options, struct error *error);
