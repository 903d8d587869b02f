/* The connection to the kernel: what is asked of it, and the loop that serves its requests. */
#pragma once

#include "fs/mount.h"
#include "fs/volume.h"

/* Makes volume->session from the options, without mounting. -EINVAL if one is unknown. */
int session_create(struct volume *volume, const char *options, struct error *error);

/* Mounts, serves until the end, and unmounts. */
int session_serve(struct volume *volume, const struct mount_options *options, struct error *error);
