/* Closes rounds, at the head: every `slots` slots, and on the control request `round`. A round is
 * the history since the last one, so a restart loses no count. No file operation waits for it. */
#pragma once

#include "replicator/demand/internal.h"

struct round_timer *round_timer_new(struct demand *demand);
void round_timer_free(struct round_timer *rounds);

/* The settings or the head may have changed. */
void round_timer_wake(struct round_timer *rounds);

/* Whether the last round that this node closed had no request. */
bool round_timer_last_was_idle(struct round_timer *rounds);
