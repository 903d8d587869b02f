/* Keeps the ledger in step with the mirror: the settings, the members, and this node's copies as
 * they are planned, promoted, demoted, written, made stale and deleted. At the start it finds the
 * copies that are there. */
#pragma once

#include "replicator/demand/parts.h"

struct watch *watch_new(struct demand *demand);
void watch_free(struct watch *watch);

/* Quick: for the journal's subscriber. */
void watch_note(struct watch *watch, const struct effects *effects);

/* Acts now on the files that have changed. */
void watch_catch_up(struct watch *watch);
