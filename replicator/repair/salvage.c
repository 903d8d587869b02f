#include "replicator/repair/salvage.h"

#include <unistd.h>

#include "replicator/repair/guard.h"

#define SUBMIT_TIME (30 * SECOND)

struct salvage {
    struct repair *repair;
    struct error *error;
    int status;
    unsigned saved;
};

bool salvage_is_due(struct repair *repair)
{
    return access(repair->rewind_mark, F_OK) == 0;
}

/* The catalog's version is older than the store's, and may have been overwritten everywhere. */
static struct record roll_forward(const struct inode *file, const struct version *found)
{
    struct record record = {
        .type = RECORD_COMMIT,
        .commit = {.inode = file->number, .base = file->version, .version = *found, .whole = true},
    };
    clock_gettime(CLOCK_REALTIME, &record.commit.mtime);
    return record;
}

/* Returns 1 with the record that saves what the replica has, 0 if none is needed, or -EAGAIN. */
static int plan(struct repair *repair, uint64_t inode, struct record *record)
{
    struct version found;
    auto_replica struct replica *replica = replica_open(repair->node->store, inode);
    if (replica_salvage(replica, &found, NULL) < 0 || found.bytes == 0)
        return 0;
    auto_view struct view view = guard_view(repair->guard);
    struct inode file;
    bool known = inode_get(&view, inode, &file);
    if (known &&
        (file.version.number >= found.number || checksum_equal(file.version.root, found.root)))
        return 0;
    if (!guard_allows(repair->guard, &view, inode))
        return -EAGAIN;
    *record = known ? roll_forward(&file, &found)
                    : (struct record){.type = RECORD_RESCUE, .rescue = {inode, found}};
    return 1;
}

static bool salvage_replica(uint64_t inode, void *context)
{
    struct salvage *salvage = context;
    struct journal *journal = salvage->repair->node->journal;
    struct record record;
    int outcome = 0, status = plan(salvage->repair, inode, &record);
    if (status == -EAGAIN)
        salvage->status = error_set(salvage->error, EAGAIN, "some changes are still on their way");
    if (status <= 0)
        return !salvage->repair->node->stopping;
    status = journal_submit_many(journal, &record, 1, JOURNAL_APPLIED, deadline_in(SUBMIT_TIME),
                                 &outcome, salvage->error);
    /* It is refused if another node got there first, which the next try will see. */
    if (status < 0 || outcome < 0)
        salvage->status = status ?: error_set(salvage->error, -outcome, "a file is in use");
    else
        salvage->saved++;
    return status == 0;
}

int salvage_run(struct repair *repair, struct error *error)
{
    struct salvage salvage = {.repair = repair, .error = error};
    int status = journal_flush(repair->node->journal, deadline_in(SUBMIT_TIME), error);
    if (status == 0)
        status = store_list(repair->node->store, salvage_replica, &salvage, error);
    if (salvage.saved)
        log_warning("gave the catalog back %u files that it had lost; see 'aspenfs conflicts'",
                    salvage.saved);
    if (repair->node->stopping)
        return error_set(error, ESHUTDOWN, "the node is stopping");
    if (status < 0 || salvage.status < 0)
        return status ?: salvage.status;
    return unlink(repair->rewind_mark) == 0 ? 0
                                            : error_from_errno(error, "%s", repair->rewind_mark);
}
