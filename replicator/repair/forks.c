#include "replicator/repair/forks.h"

#include <inttypes.h>

#include "replicator/repair/duty.h"
#include "replicator/repair/guard.h"
#include "replicator/repair/keeper.h"

/* For how long a holder of the original that is down is waited for. */
#define FETCH_TIME (60 * SECOND)
#define RETRY_DELAY (2 * SECOND)
#define SUBMIT_TIME (5 * SECOND)

struct attempt {
    uint64_t inode;  /* first, as it is the key */
    uint64_t number; /* of the version */
    int64_t began, retry_at;
    unsigned fetches;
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
        *attempt = (struct attempt){fork->inode, fork->version.number, .began = clock_now()};
        g_hash_table_add(forks->attempts, attempt);
    }
    return attempt;
}

static bool is_whole(struct repair *repair, uint64_t inode, const struct version *version)
{
    auto_replica struct replica *replica = replica_open(repair->node->store, inode);
    return replica_check(replica, version, NULL) == 0;
}

/* Returns -EINPROGRESS. */
static int fetch(struct repair *repair, struct attempt *attempt, uint64_t inode,
                 const struct version *version)
{
    attempt->fetches++;
    fetcher_want(repair->node->fetcher, inode, version, URGENCY_ENDANGERED, NULL, NULL);
    return -EINPROGRESS;
}

/* Gives the draft the blocks of `current` in place of those that the fork's replica lacks. */
static int fill_gaps(struct repair *repair, const struct fork *fork, struct manifest *draft,
                     const GArray *gaps, const struct version *current, struct error *error)
{
    auto_replica struct replica *from = replica_open(repair->node->store, fork->original);
    auto_replica struct replica *to = replica_open(repair->node->store, fork->inode);
    auto_manifest struct manifest *source = NULL;
    g_autofree void *block = g_malloc(BLOCK_SIZE);
    int status = manifest_load(from, current, &source, error);
    for (unsigned i = 0; i < gaps->len && status == 0; i++) {
        uint64_t index = g_array_index(gaps, struct piece, i).index;
        size_t length = MIN(BLOCK_SIZE, fork->version.size - index * BLOCK_SIZE);
        struct checksum checksum;
        status = replica_read(from, index, manifest_get(source, index), block, error)
                     ?: replica_write(to, fork->version.number + 1, index, block, length, &checksum,
                                      error);
        if (status == 0)
            manifest_set(draft, index, checksum);
    }
    return status;
}

/* Fills in the record that makes the fork whole, with the help of the original as it is now. */
static int plan_rebase(struct repair *repair, const struct fork *fork,
                       const struct version *current, struct record *record, struct error *error)
{
    struct holding holding;
    if (!repair_read(repair, fork->inode, &holding))
        return error_set(error, ESTALE, "it has been deleted");
    auto_replica struct replica *replica = replica_open(repair->node->store, fork->inode);
    auto_manifest struct manifest *manifest = NULL;
    int status = manifest_load(replica, &fork->version, &manifest, error);
    if (status == -ENOENT) {
        /* A power cut has left nothing to tell which blocks were its own. */
        auto_roster struct roster *roster = repair_roster(repair);
        *record = (struct record){.type = RECORD_REVERT,
                                  .revert = {.inode = fork->inode, .lost = fork->version.number}};
        return duty_fallback(&holding, roster, &record->revert.to) ? 0 : status;
    }
    if (status < 0)
        return status;

    *record = (struct record){
        .type = RECORD_COMMIT,
        .commit = {fork->inode, fork->version, .mtime = holding.file.mtime, .whole = true},
    };
    g_autoptr(GArray) gaps = g_array_new(false, false, sizeof(struct piece));
    auto_manifest struct manifest *draft = manifest_draft(manifest);
    status =
        replica_list_missing(replica, manifest, 0, block_count(fork->version.size), gaps, error)
            ?: fill_gaps(repair, fork, draft, gaps, current, error);
    return status
               ?: manifest_seal(draft, replica, fork->version.number + 1, &record->commit.version,
                                error);
}

static int rebase(struct repair *repair, struct fork *fork, const struct version *current,
                  struct error *error)
{
    struct node *node = repair->node;
    struct record record;
    int status = plan_rebase(repair, fork, current, &record, error)
                     ?: store_sync(node->store, &fork->inode, 1, error);
    if (status == 0)
        status = journal_submit(node->journal, &record, JOURNAL_APPLIED, deadline_in(SUBMIT_TIME),
                                error);
    if (status < 0)
        return status;
    fork->version.number++;
    log_warning("parts of the conflicting version in inode %" PRIu64
                " exist nowhere any more, and have been replaced: see 'aspenfs conflicts'",
                fork->inode);
    return 0;
}

/* A writer need not have had the blocks that it left unchanged. Others have them, under the inode
 * of the original, unless they have been overwritten since. Then the fork gets what overwrote them,
 * and so becomes what the original would be, had the late writes come last. */
static int complete(struct repair *repair, struct attempt *attempt, struct fork *fork,
                    struct error *error)
{
    struct holding original;
    auto_roster struct roster *roster = repair_roster(repair);
    bool remains = repair_read(repair, fork->original, &original) && !holding_is_lost(&original);
    bool hopeful = remains && !holding_copies_are_up(&original, roster) &&
                   clock_now() - attempt->began < FETCH_TIME;
    if (attempt->fetches == 0 || hopeful)
        return fetch(repair, attempt, fork->original, &fork->version);
    struct version current =
        remains ? original.file.version : (struct version){.number = VERSION_AT_BIRTH};
    if (!is_whole(repair, fork->original, &current))
        return fetch(repair, attempt, fork->original, &current);
    return rebase(repair, fork, &current, error);
}

static void copy_fork(struct forks *forks, struct fork *fork)
{
    struct repair *repair = forks->repair;
    struct node *node = repair->node;
    struct attempt *attempt = attempt_at(forks, fork);
    bool fetching = attempt->fetches > 0 && fetcher_is_busy(node->fetcher, fork->original);
    if (clock_now() < attempt->retry_at + (fetching ? FETCH_TIME : 0))
        return;

    struct error error;
    int status = is_whole(repair, fork->inode, &fork->version)
                     ? 0
                     : store_copy(node->store, fork->original, &fork->version, fork->inode,
                                  fork->version.number, &error);
    if (status == -ENOENT)
        status = complete(repair, attempt, fork, &error);
    else if (status == 0)
        status = store_sync(node->store, &fork->inode, 1, &error);
    if (status < 0) {
        bool early = status == -EINPROGRESS && attempt->fetches <= 2;
        attempt->retry_at = clock_now() + (early ? 0 : RETRY_DELAY);
        if (status != -EINPROGRESS)
            log_warning("cannot keep a conflicting version as its own file: %s", error.message);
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
