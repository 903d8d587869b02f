/* Spreads requests through the cluster. A node seals its own into batches in its history, and
 * trades with the head for the batches that either lacks. It does so only while it has requests of
 * its own, and after a round: an idle cluster sends nothing. */
#pragma once

#include "replicator/demand/history/access.h"
#include "replicator/demand/internal.h"

struct exchange *exchange_new(struct demand *demand);
void exchange_free(struct exchange *exchange);

/* Takes a request of this node. One that `missed` hurries the trade, since what the others know
 * may spare the next miss. */
void exchange_note(struct exchange *exchange, struct access access, bool missed);

/* Trades soon, with or without news. */
void exchange_wake(struct exchange *exchange);

/* Waits a moment for the requests that the mount has counted, and not yet delivered. */
void exchange_await_mount(struct exchange *exchange, struct deadline deadline);

/* Does that, puts them into the history, and trades. */
int exchange_flush(struct exchange *exchange, struct deadline deadline, struct error *error);
