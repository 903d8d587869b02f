/* Lists directories from the mirror, for the dashboard, which so needs no mount:
 *
 *   list {"inode", "after"}    gives {"trail", "entries", "more"}
 *
 * The trail leads from the root to the directory. The entries are a page of those past the name
 * `after`, each file with the nodes that hold its current version. */
#pragma once

#include "replicator/node.h"

void browse_register(struct node *node);
