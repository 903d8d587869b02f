/* Closes rounds, at the head: every `slots` slots, and on the control request `round`. A round is
 * the history since the last one, so a restart loses no count. No file operation waits for it. */
#pragma once

#include "replicator/demand/parts.h"

struct rounds *rounds_new(struct demand *demand);
void rounds_free(struct rounds *rounds);

/* The settings or the head may have changed. */
void rounds_wake(struct rounds *rounds);

/* Whether the last round that this node closed had no request. */
bool rounds_last_was_idle(struct rounds *rounds);
