/* The requests in a history, of all nodes, in order of time. It holds one batch for each node. */
#pragma once

#include "replicator/demand/history/history.h"

struct timeline;

/* Reads the batches up to `until`. The history must outlive it. */
struct timeline *timeline_new(struct history *history, const struct marks *until);
void timeline_free(struct timeline *timeline);

/* False at the end. */
bool timeline_next(struct timeline *timeline, uint32_t *node, struct access *access);

/* How many batches it has passed over because they did not decode. */
unsigned timeline_damaged(const struct timeline *timeline);
