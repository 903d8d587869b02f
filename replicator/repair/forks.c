#include "replicator/repair/forks.h"

#include "replicator/repair/guard.h"
#include "replicator/repair/keeper.h"

/* A writer need not have had the blocks that it left unchanged. Others have them, under the inode
 * of the original, and are given this long to send them. */
#define FETCH_TIME (60 * SECOND)
#define RETRY_DELAY (5 * SECOND)

struct attempt {
    uint64_t inode;  /* first, as it is the key */
    uint64_t number; /* of the version */
    int64_t began, retry_at;
};

struct forks {
    struct repair *repair;
    GHashTable *attempts;
};

struct forks *forks_new(struct repair *repair)
{
    struct forks *forks = g_new0(struct forks, 1);
    forks->repair = repair;
    forks->attempts = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
    return forks;
}

void forks_free(struct forks *forks)
{
    g_hash_table_destroy(forks->attempts);
    g_free(forks);
}

static struct attempt *attempt_at(struct forks *forks, const struct fork *fork)
{
    struct attempt *attempt = g_hash_table_lookup(forks->attempts, &fork->inode);
    if (!attempt || attempt->number != fork->version.number) {
        attempt = g_new(struct attempt, 1);
        *attempt = (struct attempt){fork->inode, fork->version.number, clock_now(), 0};
        g_hash_table_add(forks->attempts, attempt);
    }
    return attempt;
}

static void copy_fork(struct forks *forks, const struct fork *fork)
{
    struct repair *repair = forks->repair;
    struct node *node = repair->node;
    struct attempt *attempt = attempt_at(forks, fork);
    bool first = attempt->retry_at == 0;
    if (clock_now() < attempt->retry_at ||
        (!first && fetcher_is_busy(node->fetcher, fork->original)))
        return;

    struct error error;
    int status = store_copy(node->store, fork->original, &fork->version, fork->inode,
                            fork->version.number, &error);
    if (status == -ENOENT && clock_now() - attempt->began < FETCH_TIME) {
        fetcher_want(node->fetcher, fork->original, &fork->version, URGENCY_ENDANGERED, NULL, NULL);
        attempt->retry_at = clock_now() + (first ? 0 : RETRY_DELAY);
        return;
    }
    if (status == 0 || status == -ENOENT)
        status = store_sync(node->store, &fork->inode, 1, &error);
    if (status < 0) {
        log_warning("cannot keep a conflicting version as its own file: %s", error.message);
        attempt->retry_at = clock_now() + RETRY_DELAY;
        return;
    }
    g_hash_table_remove(forks->attempts, &fork->inode);
    guard_fork_copied(repair->guard, fork);
    keeper_retry(repair->keeper, fork->inode);
}

void forks_copy(struct forks *forks)
{
    g_autoptr(GArray) outstanding = guard_forks(forks->repair->guard);
    for (unsigned i = 0; i < outstanding->len; i++)
        copy_fork(forks, &g_array_index(outstanding, struct fork, i));
}
