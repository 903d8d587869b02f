/* The access history: the latest batches of requests of every node, and at the head a summary of
 * the last round in which each file was active.
 *
 * It has an LMDB environment of its own, which is never synced while open. So it outlives its
 * process, but after a power loss it is started afresh. Any thread may call. */
#pragma once

#include "replicator/demand/history/access.h"

#define HISTORY_BYTES (UINT64_C(64) << 20)
#define HISTORY_SUMMARIES 250000

struct history;

/* The history in the directory `path`, once per process. The oldest batches go when all take more
 * than `limit` bytes; with a limit of 0 it is for reading only. */
struct history *history_new(const char *path, uint64_t limit);
void history_free(struct history *history);

/* Until this has succeeded, as it may not on a full disk, the history reads as empty, and each
 * write tries it again. */
int history_open(struct history *history, struct error *error);

struct batch {
    uint32_t node;
    uint64_t serial;
    struct slice bytes; /* as accesses_encode() wrote them */
};

/* Returns 0, or -EEXIST if its serial is not above its node's last. */
int history_append(struct history *history, const struct batch *batch, struct error *error);

/* The last serial of each node. */
void history_marks(struct history *history, struct marks *marks);

/* Finds the oldest batch past `cursor` and not past `until`, and moves the cursor on to it. Only
 * the nodes that `until` names are looked at. The batch's bytes are copied into `buffer`. */
bool history_next(struct history *history, struct marks *cursor, const struct marks *until,
                  GByteArray *buffer, struct batch *batch);

struct summary {
    uint64_t file;
    uint64_t round;
    struct slice bytes;
};

/* Stores one summary of `round` for each call of `next` that appends it to `out` and returns its
 * file, until that returns 0. Beyond HISTORY_SUMMARIES, those of the oldest rounds go. */
typedef uint64_t summary_source(GByteArray *out, void *context);
int history_put_summaries(struct history *history, uint64_t round, summary_source *next,
                          void *context, struct error *error);

/* Visits the summary of `file`, if there is one; or all of them, for file 0. */
typedef void summary_visitor(const struct summary *summary, void *context);
void history_visit_summaries(struct history *history, uint64_t file, summary_visitor *visit,
                             void *context);
