/* The mount's background work: it answers recalls, hands over tokens, commits drafts that nobody
 * closes, keeps open files' pages current, and tells the cluster which orphans are closed. */
#pragma once

#include "fs/volume.h"

struct background;

struct background *background_start(struct volume *volume);

/* Waits for the kernel to take its invalidations, so unmount first. */
void background_stop(struct background *background);
