#include "replicator/repair/salvage.h"

#include <unistd.h>

#include "replicator/repair/gaps.h"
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

/* A file of one block is stored with neither its number nor its checksum, so bytes that the catalog
 * does not expect may be later, earlier or rotten. They are taken as later if nothing else can have
 * happened, or if nothing better is left. Returns 1, 0, or a negative errno if a peer is silent. */
static int is_later_block(struct repair *repair, const struct holding *holding,
                          const struct version *found)
{
    const struct version *current = &holding->file.version;
    const struct copy *own = holding_copy(holding, repair->self);
    if (found->size > BLOCK_SIZE || found->number > VERSION_AT_BIRTH + 1 ||
        holding->copies.peak.number < current->number ||
        (own && checksum_equal(own->held.root, found->root)))
        return 0;
    if (own && own->role == ROLE_PRIMARY && own->held.number == current->number &&
        found->size != current->size)
        return 1;
    auto_roster struct roster *roster = repair_roster(repair);
    g_autoptr(GArray) gone = g_array_new(false, false, sizeof(struct piece));
    if (!holding_copies_are_up(holding, roster))
        return 0;
    return gaps_seek(repair, roster, &holding->file, 1, gone, NULL) ?: gone->len > 0;
}

/* Returns 1 with the record that saves what the replica has, 0 if none is needed, or -EAGAIN. */
static int plan(struct repair *repair, uint64_t inode, struct record *record)
{
    struct version found;
    auto_replica struct replica *replica = replica_open(repair->node->store, inode);
    if (replica_salvage(replica, &found, NULL) < 0 || found.bytes == 0)
        return 0;
    struct view view = guard_view(repair->guard);
    struct holding holding;
    bool known = holding_read(&view, inode, &holding);
    bool allowed = guard_allows(repair->guard, &view, inode);
    view_end(&view);

    const struct version *current = &holding.file.version;
    if (known && checksum_equal(current->root, found.root))
        return 0;
    if (known && current->number >= found.number) {
        int later = is_later_block(repair, &holding, &found);
        if (later <= 0)
            return later < 0 ? -EAGAIN : 0;
        found.number = current->number + 1;
    }
    *record = known ? roll_forward(&holding.file, &found)
                    : (struct record){.type = RECORD_RESCUE, .rescue = {inode, found}};
    return allowed ? 1 : -EAGAIN;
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
        log_warning("files or versions that the catalog had lost and got back: %u", salvage.saved);
    if (repair->node->stopping)
        return error_set(error, ESHUTDOWN, "the node is stopping");
    if (status < 0 || salvage.status < 0)
        return status ?: salvage.status;
    return unlink(repair->rewind_mark) == 0 ? 0
                                            : error_from_errno(error, "%s", repair->rewind_mark);
}
