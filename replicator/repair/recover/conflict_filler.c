#include "replicator/repair/recover/conflict_filler.h"

#include <inttypes.h>

#include "replicator/repair/decide/local_action.h"
#include "replicator/repair/gc/drop_guard.h"
#include "replicator/repair/pull/puller.h"
#include "replicator/repair/recover/missing_pieces.h"
#include "replicator/repair/recover/reverter.h"

#define FIRST_PAUSE (20 * MILLISECOND)
#define LAST_PAUSE (2 * SECOND)
#define LOG_INTERVAL (60 * SECOND)
#define SUBMIT_TIME (5 * SECOND)

struct conflict_filler {
    struct repair *repair;
    struct worker *worker;
    _Atomic int64_t began;
    struct deadline silence;
};

/* One look at one conflict copy. Anybody may have written to it since it was made, so all goes by
 * its current version. */
struct mending {
    struct repair *repair;
    struct file_state state;
    uint64_t original;
    struct replica *from, *to;
};

/* A store that is in use is full, and evicts only when it is asked to. */
static int put(const struct mending *mending, uint64_t tag, const struct piece *piece,
               struct error *error)
{
    int status = replica_put(mending->to, tag, piece, 1, error);
    if (status == -ENOSPC &&
        fetcher_make_room(mending->repair->node->fetcher, mending->state.file.number,
                          piece->length + PIECE_OVERHEAD, URGENCY_ENDANGERED) == 0)
        return replica_put(mending->to, tag, piece, 1, error);
    return status;
}

/* Copies those of the pieces that the original's replica has. */
static int adopt(GArray *pieces, void *context, struct error *error)
{
    const struct mending *mending = context;
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    for (unsigned i = 0; i < pieces->len && !mending->repair->node->stopping; i++) {
        struct piece piece = g_array_index(pieces, struct piece, i);
        g_byte_array_set_size(bytes, 0);
        int status = replica_read_piece(mending->from, piece.index, piece.checksum, bytes, error);
        piece.data = bytes->data;
        piece.length = bytes->len;
        status = status ?: put(mending, mending->state.file.version.number, &piece, error);
        if (status < 0 && status != -ENOENT)
            return status;
    }
    return 0;
}

/* Returns -EINPROGRESS. */
static int fetch(struct repair *repair, const struct inode *file)
{
    struct fetcher *fetcher = repair->node->fetcher;
    if (!fetcher_is_busy(fetcher, file->number))
        fetcher_want(fetcher, file->number, &file->version, URGENCY_ENDANGERED, NULL, NULL);
    return -EINPROGRESS;
}

static int submit(struct repair *repair, const struct record *record, const char *outcome,
                  uint64_t inode, struct error *error)
{
    int status = journal_submit(repair->node->journal, record, JOURNAL_APPLIED,
                                deadline_in(SUBMIT_TIME), error);
    if (status == 0)
        log_warning("parts of the conflicting version in inode %" PRIu64
                    " exist nowhere any more, and %s: see 'aspenfs conflicts'",
                    inode, outcome);
    return status == 0 || status == -ESTALE ? -EINPROGRESS : status;
}

/* Gives the draft the blocks of `source`, a version of the original, in place of those gone. */
static int fill_missing(const struct mending *mending, struct manifest *draft, const GArray *gone,
                        const struct version *source, struct error *error)
{
    const struct version *version = &mending->state.file.version;
    auto_manifest struct manifest *manifest = NULL;
    g_autofree void *block = g_malloc(BLOCK_SIZE);
    int status = manifest_load(mending->from, source, &manifest, error);
    for (unsigned i = 0; i < gone->len && status == 0; i++) {
        uint64_t index = g_array_index(gone, struct piece, i).index;
        status = replica_read(mending->from, index, manifest_get(manifest, index), block, error);
        if (status < 0)
            break;
        struct piece piece =
            piece_of(index, block, MIN(BLOCK_SIZE, version->size - index * BLOCK_SIZE));
        status = piece.length ? put(mending, version->number + 1, &piece, error) : 0;
        manifest_set(draft, index, piece.checksum);
    }
    return status;
}

/* The conflict copy gets what overwrote the blocks that are gone, and so becomes what the original
 * would be, had the late writes come last. A write to the conflict copy meanwhile makes the commit
 * stale. */
static int patch(const struct mending *mending, const GArray *gone, struct error *error)
{
    struct repair *repair = mending->repair;
    const struct inode *file = &mending->state.file;
    auto_manifest struct manifest *manifest = NULL;
    if (manifest_load(mending->to, &file->version, &manifest, NULL) < 0)
        return fetch(repair, file);
    struct file_state original;
    if (!repair_read(repair, mending->original, &original) || file_state_is_lost(&original))
        original.file.version = (struct version){.number = VERSION_AT_BIRTH};
    else if (replica_check(mending->from, &original.file.version, NULL) < 0)
        return fetch(repair, &original.file);

    struct record record = {
        .type = RECORD_COMMIT,
        .commit = {file->number, file->version, .mtime = file->mtime, .whole = true},
    };
    auto_manifest struct manifest *draft = manifest_draft(manifest);
    int status = fill_missing(mending, draft, gone, &original.file.version, error)
                     ?: manifest_seal(draft, mending->to, file->version.number + 1,
                                      &record.commit.version, error)
                     ?: store_sync(repair->node->store, &file->number, 1, error);
    return status ?: submit(repair, &record, "have been replaced", file->number, error);
}

/* A power cut has left nothing to tell which blocks were its own. */
static int give_up(const struct mending *mending, const struct cluster_view *cluster,
                   struct error *error)
{
    const struct inode *file = &mending->state.file;
    struct record record = {.type = RECORD_REVERT,
                            .revert = {.inode = file->number, .lost = file->version.number}};
    if (!local_action_fallback(&mending->state, cluster, &record.revert.to))
        return -EINPROGRESS;
    return submit(mending->repair, &record, "it has gone back", file->number, error);
}

static bool includes_manifest(const GArray *pieces)
{
    for (unsigned i = 0; i < pieces->len; i++)
        if (g_array_index(pieces, struct piece, i).index >= INDEX_PAGES)
            return true;
    return false;
}

/* Whether a node that is down may bring pieces back. One that only held the original is waited for
 * as any lost primary is: until then the late writes have no safe copy. */
static bool awaits_holder(const struct mending *mending, const struct cluster_view *cluster)
{
    struct file_state original;
    if (!repair_read(mending->repair, mending->original, &original))
        original.copies.count = 0;
    for (unsigned i = 0; i < original.copies.count; i++) {
        const struct member_view *entry = cluster_view_find(cluster, original.copies.list[i].node);
        if (entry && entry->member.state != MEMBER_UP && !entry->overdue)
            return true;
    }
    return !file_state_copies_are_up(&mending->state, cluster);
}

/* Takes one step towards the pieces that this node never had. */
static int complete(const struct mending *mending, struct error *error)
{
    struct repair *repair = mending->repair;
    const struct inode *file = &mending->state.file;
    auto_cluster_view struct cluster_view *cluster = peers_view(repair->node);
    g_autoptr(GArray) gone = g_array_new(false, false, sizeof(struct piece));
    /* One that has been whole can go back to that, like any file. */
    if (mending->state.copies.peak.number > 0)
        reverter_consider(repair->reverter, file->number);
    else if (!awaits_holder(mending, cluster) &&
             missing_pieces_seek(repair, cluster, file, SIZE_MAX, gone, NULL) == 0 && gone->len > 0)
        return includes_manifest(gone) ? give_up(mending, cluster, error)
                                       : patch(mending, gone, error);
    return fetch(repair, file);
}

/* Returns 0 once the conflict copy needs its original no more, or -EINPROGRESS. */
static int mend(struct repair *repair, const struct conflict_copy *conflict_copy,
                struct error *error)
{
    struct store *store = repair->node->store;
    auto_replica struct replica *from = replica_open(store, conflict_copy->original);
    auto_replica struct replica *to = replica_open(store, conflict_copy->inode);
    struct mending mending = {
        .repair = repair, .original = conflict_copy->original, .from = from, .to = to};
    const struct version *version = &mending.state.file.version;
    if (!repair_read(repair, conflict_copy->inode, &mending.state) ||
        !version_equal(version, &conflict_copy->version))
        return -EINPROGRESS;
    int status = missing_pieces_visit(to, version, adopt, &mending, error);
    if (status < 0)
        return status;
    if (replica_check(to, version, NULL) < 0)
        return journal_is_connected(repair->node->journal) ? complete(&mending, error)
                                                           : -EINPROGRESS;
    status = store_sync(store, &conflict_copy->inode, 1, error);
    if (status == 0) {
        drop_guard_note_filled(repair->guard, conflict_copy);
        puller_retry(repair->puller, conflict_copy->inode);
    }
    return status;
}

/* Returns whether any is left. */
static bool mend_all(struct conflict_filler *filler)
{
    struct repair *repair = filler->repair;
    g_autoptr(GArray) outstanding = drop_guard_conflict_copies(repair->guard);
    bool left = false;
    for (unsigned i = 0; i < outstanding->len && !repair->node->stopping; i++) {
        struct error error;
        int status = mend(repair, &g_array_index(outstanding, struct conflict_copy, i), &error);
        left |= status < 0;
        if (status < 0 && status != -EINPROGRESS && deadline_passed(filler->silence)) {
            log_warning("cannot yet keep a conflicting version as its own file: %s", error.message);
            filler->silence = deadline_in(LOG_INTERVAL);
        }
    }
    return left;
}

static struct deadline run(void *context)
{
    struct conflict_filler *filler = context;
    if (!mend_all(filler))
        return DEADLINE_NEVER;
    int64_t pause = (clock_now() - filler->began) / 4;
    return deadline_in(CLAMP(pause, FIRST_PAUSE, LAST_PAUSE));
}

struct conflict_filler *conflict_filler_new(struct repair *repair)
{
    struct conflict_filler *filler = g_new0(struct conflict_filler, 1);
    filler->repair = repair;
    filler->worker = workers_add(repair->node, WORKER_CONFLICT_FILLER, run, filler);
    filler->began = clock_now();
    return filler;
}

void conflict_filler_free(struct conflict_filler *filler)
{
    g_free(filler);
}

void conflict_filler_wake(struct conflict_filler *filler)
{
    filler->began = clock_now();
    worker_schedule(filler->worker, 0);
}

void conflict_filler_notice(struct conflict_filler *filler, const struct effects *effects)
{
    if (effects->conflict_copies->len > 0 || effects->reloaded)
        conflict_filler_wake(filler);
}
