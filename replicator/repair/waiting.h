/* For the verbs that wait until copies have been made: progress, patience, and what to say when it
 * runs out. */
#pragma once

#include "replicator/repair/parts.h"
#include "replicator/repair/placement.h"

struct waiting {
    struct repair *repair;
    struct control_call *call;
    struct deadline limit;
    /* With no limit, it gives up once nothing has moved for `io_timeout`. */
    struct deadline patience;
    int64_t next_word;
    uint64_t traffic;
};

/* Takes the limit from the request's "timeout_ms". */
struct waiting waiting_begin(struct repair *repair, struct control_call *call);

/* Waits until the census has all that the head had committed, and this node had submitted. */
int waiting_catch_up(struct waiting *waiting, struct error *error);

/* Whether the file is still to be waited for. `number` was its version when the wait began. */
typedef bool waiting_test(const struct holding *holding, const struct placement *placement,
                          const struct roster *roster, uint64_t number, void *context);

/* Waits until none of `inodes`, an array of uint64_t, passes the test. Fails with -ETIMEDOUT and a
 * message that counts them, and explains one. */
int waiting_for_files(struct waiting *waiting, const GArray *inodes, waiting_test *pending,
                      void *context, struct error *error);

/* In words, what keeps a file from its floor. Free it with g_free(). */
char *waiting_explain(const struct holding *holding, const struct roster *roster);
