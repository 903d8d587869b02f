#include "replicator/repair/recover/salvage.h"

#include <unistd.h>

#include "replicator/repair/gc/drop_guard.h"
#include "replicator/repair/recover/missing_pieces.h"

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
static int is_later_block(struct repair *repair, const struct file_state *state,
                          const struct version *found)
{
    const struct version *current = &state->file.version;
    const struct copy *own = file_state_copy(state, repair->self);
    if (found->size > BLOCK_SIZE || found->number > VERSION_AT_BIRTH + 1 ||
        state->copies.peak.number < current->number ||
        (own && checksum_equal(own->held.root, found->root)))
        return 0;
    if (own && own->role == ROLE_PRIMARY && own->held.number == current->number &&
        found->size != current->size)
        return 1;
    auto_cluster_view struct cluster_view *cluster = peers_view(repair->node);
    g_autoptr(GArray) gone = g_array_new(false, false, sizeof(struct piece));
    if (!file_state_copies_are_up(state, cluster))
        return 0;
    return missing_pieces_seek(repair, cluster, &state->file, 1, gone, NULL) ?: gone->len > 0;
}

/* Returns 1 with the record that saves what the replica has, 0 if none is needed, or -EAGAIN. */
static int plan(struct repair *repair, uint64_t inode, struct record *record)
{
    struct version found;
    auto_replica struct replica *replica = replica_open(repair->node->store, inode);
    if (replica_find_version(replica, &found, NULL) < 0 || found.bytes == 0)
        return 0;
    struct view view = drop_guard_view(repair->guard);
    struct file_state state;
    bool known = file_state_read(&view, inode, &state);
    bool allowed = drop_guard_allows(repair->guard, &view, inode);
    view_end(&view);

    const struct version *current = &state.file.version;
    if (known && checksum_equal(current->root, found.root))
        return 0;
    if (known && current->number >= found.number) {
        int later = is_later_block(repair, &state, &found);
        if (later <= 0)
            return later < 0 ? -EAGAIN : 0;
        found.number = current->number + 1;
    }
    *record = known ? roll_forward(&state.file, &found)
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
