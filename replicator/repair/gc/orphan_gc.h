/* At the head: frees orphans that nobody has open. One that a rename replaced is kept until what
 * replaced it is safe, and gets a name in lost+found if that is lost instead. */
#pragma once

#include "replicator/repair/internal.h"

struct orphan_gc *orphan_gc_new(struct repair *repair);
void orphan_gc_free(struct orphan_gc *orphan_gc);

void orphan_gc_notice(struct orphan_gc *orphan_gc, const struct effects *effects);
