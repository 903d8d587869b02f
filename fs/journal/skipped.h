/* The mount's records that the mirror counts as applied, though the journal has passed over them:
 * they were damaged in the outbox, or another life of this node has used their numbers. The
 * replicator finds them (replication/audit.c), and says so in the shared page. */
#pragma once

#include "fs/journal/pending.h"

/* Whether skipped_take_in() has something to do. */
bool skipped_has_news(const struct pending_txn *txn);

/* With an exclusive transaction: notes the news, and appends anew what was overtaken. Any of the
 * records may have taken or given up a right, so this ends the session. */
int skipped_take_in(struct pending_txn *txn, struct error *error);

/* Returns -EIO. */
int skipped_explain(struct error *error);

/* These two need no transaction, and may be called only without one. */

/* Whether a record that counts as applied may not have been. */
bool skipped_includes(struct pending_log *pending, uint64_t sequence);

/* How often records have been skipped since the mount began. */
unsigned skipped_count(struct pending_log *pending);
