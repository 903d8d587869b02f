/* Tells the cluster which of the inodes that have lost their last name are closed on this node, so
 * that the head can free them. For one thread. */
#pragma once

#include "fs/volume.h"

struct orphans *orphans_new(struct volume *volume);
void orphans_free(struct orphans *orphans);

/* Call it a few times a second. It appends a record only when there is something new to say. */
void orphans_review(struct orphans *orphans);
