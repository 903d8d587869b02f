/* Makes the kernel forget inodes that other nodes have deleted.
 *
 * It would keep each, with its pages and our vnode, until its name is looked up or memory is short.
 * Before Linux 6.18 it still does: the only notices that it takes there wait for the lock of a
 * directory, and hold up that directory's other users meanwhile. */
#pragma once

#include "fs/volume.h"

struct pruner *pruner_new(struct volume *volume);
void pruner_free(struct pruner *pruner);

/* Call it now and then. It looks at all inodes whenever their number has doubled. Never waits. */
void pruner_review(struct pruner *pruner);
