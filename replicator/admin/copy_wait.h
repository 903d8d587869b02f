/* For the verbs that wait until copies have been made: progress, patience, and what to say when it
 * runs out. */
#pragma once

#include "replicator/repair/decide/placement.h"
#include "replicator/repair/internal.h"

struct copy_wait {
    struct repair *repair;
    struct control_call *call;
    struct deadline limit;
    /* With no limit, it gives up once nothing has moved for `io_timeout`. */
    struct deadline patience;
    int64_t next_word;
    uint64_t traffic;
};

/* Takes the limit from the request's "timeout_ms". */
struct copy_wait copy_wait_begin(struct repair *repair, struct control_call *call);

/* Waits until the monitor has all that the head had committed, and this node had submitted. */
int copy_wait_catch_up(struct copy_wait *waiting, struct error *error);

/* Whether the file is still to be waited for. `number` was its version when the wait began. */
typedef bool copy_wait_test(const struct file_state *state, const struct placement *placement,
                            const struct cluster_view *cluster, uint64_t number, void *context);

/* Waits until none of `inodes`, an array of uint64_t, passes the test. Fails with -ETIMEDOUT and a
 * message that counts them, and explains one. */
int copy_wait_for_files(struct copy_wait *waiting, const GArray *inodes, copy_wait_test *pending,
                        void *context, struct error *error);

/* In words, what keeps a file from its floor. Free it with g_free(). */
char *copy_wait_explain(const struct file_state *state, const struct cluster_view *cluster);
