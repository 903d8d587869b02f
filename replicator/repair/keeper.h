/* Keeps this node's primaries current: pulls what they lack, syncs it, and tells the catalog. It
 * finishes a version that it has begun before it turns to a newer one, so a file that is written
 * without pause still gains copies. */
#pragma once

#include "replicator/repair/parts.h"

struct keeper *keeper_new(struct repair *repair);
void keeper_start(struct keeper *keeper);
void keeper_stop(struct keeper *keeper);
void keeper_free(struct keeper *keeper);

void keeper_notice(struct keeper *keeper, const struct effects *effects);

/* Tries again at once what has failed: every file, or one. */
void keeper_retry_all(struct keeper *keeper);
void keeper_retry(struct keeper *keeper, uint64_t inode);

/* Puts the file ahead of background work. Returns whether it is being pulled without trouble. */
bool keeper_urge(struct keeper *keeper, uint64_t inode);

/* Keeps the keeper from reporting on the file until keeper_resume(). False if it is at that, or a
 * report is on its way: the catalog then does not say what this node must keep. */
bool keeper_pause(struct keeper *keeper, uint64_t inode);
void keeper_resume(struct keeper *keeper, uint64_t inode);

/* Adds the files for which the store has no room. */
void keeper_list_declined(struct keeper *keeper, struct health *health);
