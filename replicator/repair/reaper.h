/* At the head: frees orphans that nobody has open. One that a rename replaced is kept until what
 * replaced it is safe, and gets a name in lost+found if that is lost instead. */
#pragma once

#include "replicator/repair/parts.h"

struct reaper *reaper_new(struct repair *repair);
void reaper_start(struct reaper *reaper);
void reaper_stop(struct reaper *reaper);
void reaper_free(struct reaper *reaper);

void reaper_notice(struct reaper *reaper, const struct effects *effects);
