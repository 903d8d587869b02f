/* Turns a version that a revert gave up into a conflict file, once it has turned up. It journals a
 * commit that cannot fit, and the conflict filler does the rest. Until the conflict file is safe,
 * the version's note stays, and with it the drop guard's hold on the original's replica. */
#pragma once

#include "replicator/repair/internal.h"

/* The worker belongs to the node. */
struct worker *abandoned_saver_new(struct repair *repair);

void abandoned_saver_notice(struct worker *saver, const struct effects *effects);
