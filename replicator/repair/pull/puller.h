/* Keeps this node's primaries current: pulls what they lack, syncs it, and tells the catalog. It
 * finishes a version that it has begun before it turns to a newer one, so a file that is written
 * without pause still gains copies. */
#pragma once

#include "replicator/repair/internal.h"

struct puller *puller_new(struct repair *repair);

/* Cancels every pull, and waits until the fetcher has let go. */
void puller_end_pulls(struct puller *puller);
void puller_free(struct puller *puller);

void puller_notice(struct puller *puller, const struct effects *effects);

/* Tries again at once what has failed: every file, or one. */
void puller_retry_all(struct puller *puller);
void puller_retry(struct puller *puller, uint64_t inode);

/* Puts the file ahead of background work. Returns whether it is being pulled without trouble. */
bool puller_urge(struct puller *puller, uint64_t inode);

/* Keeps the puller from reporting on the file until puller_resume(). False if it is at that, or a
 * report is on its way: the catalog then does not say what this node must keep. */
bool puller_pause(struct puller *puller, uint64_t inode);
void puller_resume(struct puller *puller, uint64_t inode);

/* Adds the files for which the store has no room. */
void puller_list_declined(struct puller *puller, struct health *health);
