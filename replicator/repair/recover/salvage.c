#include "replicator/repair/recover/salvage.h"

#include <inttypes.h>

#include "common/order.h"
#include "metadata/journal/batch.h"
#include "replicator/peers.h"
#include "replicator/repair/gc/drop_guard.h"
#include "replicator/repair/recover/missing_pieces.h"

#define SUBMIT_TIME (30 * SECOND)

/* One replica, beside what the mirror says of its file. */
struct find {
    struct repair *repair;
    uint64_t inode;
    bool known;
    struct file_state state;
    struct term restore; /* the latest in the cluster's history; all zero if there was none */

    struct version version; /* that the replica has; number 0 until one is found */
    enum {
        PROVENANCE_OURS,    /* by its stamp, the cluster's history has had that version */
        PROVENANCE_FOREIGN, /* by its stamp, it has not */
        PROVENANCE_UNKNOWN,
    } provenance;
};

/* Below level 2 only the size of its leap tells of a restore that had no mirror to go by. */
static struct term find_restore(struct view *view)
{
    auto_lineage struct lineage lineage = lineage_read(view);
    struct cluster cluster;
    cluster_get(view, &cluster);
    struct term oldest = {.number = cluster.term};
    for (unsigned i = 0; i < lineage.terms->len; i++) {
        oldest = g_array_index(lineage.terms, struct term, i);
        if (oldest.origin == ORIGIN_RESTORE)
            return oldest;
    }
    return (struct term){.number = oldest.number > RESTORE_LEAP ? oldest.number : 0};
}

static struct find find_begin(struct repair *repair, uint64_t inode)
{
    struct find find = {.repair = repair, .inode = inode, .provenance = PROVENANCE_UNKNOWN};
    auto_replica struct replica *replica = replica_open(repair->node->store, inode);
    struct stamp stamp;
    bool stamped = replica_get_stamp(replica, &find.version, &stamp);
    if (!stamped)
        find.version.number = 0;
    auto_view struct view view = view_read(repair->node->database);
    find.known = file_state_read(&view, inode, &find.state);
    if (stamped && stamp.term)
        find.provenance = stamp_is_ours(&view, stamp) ? PROVENANCE_OURS : PROVENANCE_FOREIGN;
    if (find.provenance != PROVENANCE_OURS)
        find.restore = find_restore(&view);
    return find;
}

/* Makes sure of the stamp's version, or else looks for the newest that is whole. */
static bool find_version(struct find *find)
{
    auto_replica struct replica *replica = replica_open(find->repair->node->store, find->inode);
    if (!find->version.number || replica_verify(replica, &find->version, 0, UINT64_MAX, NULL) < 0) {
        /* With no record of a lone block's checksum, other bytes than the stamp's are rot. */
        bool may_be_rot = find->version.number && find->version.size <= BLOCK_SIZE;
        if (replica_find_version(replica, &find->version, NULL) < 0 ||
            (may_be_rot && find->version.number <= VERSION_AT_BIRTH + 1))
            return false;
    }
    return find->version.bytes > 0;
}

/* Returns 1 if every node with a copy has said that it lacks a piece of the current version, 0 if
 * not, or a negative errno if one is silent. */
static int is_current_gone(const struct find *find)
{
    auto_cluster_view struct cluster_view *cluster = peers_view(find->repair->node);
    g_autoptr(GArray) gone = g_array_new(false, false, sizeof(struct piece));
    const struct file_state *state = &find->state;
    /* A version that was never whole is left to the reverter. But after a restore an outbox may
     * have sent one again that this replica's has long overwritten, along with all before it. */
    bool overwritten = find->restore.number && find->provenance == PROVENANCE_FOREIGN;
    if ((state->copies.peak.number < state->file.version.number && !overwritten) ||
        !file_state_copies_are_up(state, cluster))
        return 0;
    return missing_pieces_seek(find->repair, cluster, &state->file, 1, gone, NULL) ?: gone->len > 0;
}

/* Whether the current version is a backup's, and the replica's came after it. */
static bool follows_backup(const struct find *find)
{
    return find->state.file.written_at < find->restore.first &&
           find->version.number > find->state.file.version.number;
}

/* Whether a version with no stamp to vouch for it may be one that the catalog has forgotten. That
 * of one block has not even a number, so its bytes may be later, earlier or rotten. */
static bool may_be_later(const struct find *find, bool current_is_gone)
{
    const struct version *current = &find->state.file.version, *found = &find->version;
    const struct copy *own = file_state_copy(&find->state, find->repair->self);
    if (found->size > BLOCK_SIZE || found->number > VERSION_AT_BIRTH + 1)
        return found->number >= current->number;
    if (own && checksum_equal(own->held.root, found->root))
        return false;
    return found->number > current->number || current_is_gone ||
           (own && own->role == ROLE_PRIMARY && own->held.number == current->number &&
            found->size != current->size);
}

static bool is_kept(const struct find *find, bool in_place)
{
    auto_view struct view view = view_read(find->repair->node->database);
    struct inode file;
    if (inode_get(&view, find->inode, &file) &&
        checksum_equal(file.version.root, find->version.root))
        return true;
    g_autoptr(GArray) conflicts = conflict_list(&view);
    for (unsigned i = 0; i < conflicts->len && !in_place; i++) {
        const struct conflict *conflict = &g_array_index(conflicts, struct conflict, i);
        if (conflict->kind == CONFLICT_CONTENT && conflict->original == find->inode &&
            inode_get(&view, conflict->inode, &file) &&
            checksum_equal(file.version.root, find->version.root))
            return true;
    }
    return false;
}

static bool is_in_place(const struct record *record)
{
    return record->type == RECORD_COMMIT && !record->deferred;
}

static int submit(const struct find *find, const struct record *record, struct error *error)
{
    int status = journal_submit(find->repair->node->journal, record, JOURNAL_APPLIED,
                                deadline_in(SUBMIT_TIME), error);
    if (!is_kept(find, is_in_place(record)))
        return status ?: error_set(error, EAGAIN, "a file is in use");
    log_warning("the store had a version of inode %" PRIu64
                " that the catalog lacked, and it is kept",
                find->inode);
    return 0;
}

/* A late commit that builds on no version becomes a conflict file. */
static struct record late_commit(const struct find *find)
{
    return (struct record){
        .type = RECORD_COMMIT,
        .deferred = true,
        .commit = {.inode = find->inode,
                   .version = find->version,
                   .mtime = record_time_now(),
                   .whole = true},
    };
}

/* Whether the mount's own records may yet bring the version. A conflict copy of the file is not
 * waited for if the file itself is to be mended, since filling the copy waits for that. */
static bool is_on_its_way(const struct find *find, bool in_place)
{
    struct drop_guard *guard = find->repair->guard;
    if (!in_place) {
        auto_view struct view view = drop_guard_view(guard);
        return !drop_guard_allows(guard, &view, find->inode);
    }
    g_autoptr(GArray) unsent = drop_guard_unsent(guard);
    g_array_sort(unsent, by_number);
    return drop_guard_is_wary(guard) ||
           g_array_binary_search(unsent, &find->inode, by_number, NULL);
}

/* Submits the record, which gives the version to the file itself or to a new one. */
static int keep(const struct find *find, const struct record *record, struct error *error)
{
    bool in_place = is_in_place(record);
    bool allowed = !is_on_its_way(find, in_place);
    if (is_kept(find, in_place))
        return 0;
    return allowed ? submit(find, record, error)
                   : error_set(error, EAGAIN, "some changes are still on their way");
}

static int rescue(const struct find *find, struct error *error)
{
    return keep(find,
                &(struct record){.type = RECORD_RESCUE, .rescue = {find->inode, find->version}},
                error);
}

/* The copy may have been made after the backup was. */
static int report_copy(const struct find *find, struct error *error)
{
    struct node *node = find->repair->node;
    const struct version *current = &find->state.file.version;
    const struct copy *own = file_state_copy(&find->state, find->repair->self);
    auto_replica struct replica *replica = replica_open(node->store, find->inode);
    if ((own && own->held.number == current->number) || replica_check(replica, current, NULL) < 0)
        return 0;
    struct record record = {.type = RECORD_HELD,
                            .held = {.inode = find->inode, .version = *current}};
    return store_sync(node->store, &find->inode, 1, NULL) < 0
               ? 0
               : journal_submit(node->journal, &record, JOURNAL_QUEUED, DEADLINE_NEVER, error);
}

static int salvage(struct find *find, struct error *error)
{
    const struct inode *file = &find->state.file;
    if (!find_version(find))
        return 0;
    if (!find->known)
        return rescue(find, error);
    if (checksum_equal(file->version.root, find->version.root))
        return report_copy(find, error);
    int gone = follows_backup(find) ? 1 : is_current_gone(find);
    if (gone < 0)
        return error_set(error, EAGAIN, "a node with a copy does not answer");
    if (find->provenance != PROVENANCE_FOREIGN && !may_be_later(find, gone))
        return 0;

    struct record record = late_commit(find);
    if (gone) {
        record.deferred = false;
        record.commit.base = file->version;
        record.commit.version.number = MAX(find->version.number, file->version.number + 1);
    }
    return keep(find, &record, error);
}

/* A node that has only lost its mirror has replicas of files that were since changed or deleted,
 * and must not bring those back. But a restore may have taken back what is older than itself. */
static bool may_have_been_taken_back(const struct find *find)
{
    if (find->known)
        return find->restore.number && find->state.file.written_at <= find->restore.first;
    return find->inode >> INODE_COUNT_BITS < find->restore.number;
}

struct sweep {
    struct repair *repair;
    enum rewind rewind;
    struct error *error;
    int status;
};

static bool sweep_replica(uint64_t inode, void *context)
{
    struct sweep *sweep = context;
    struct find find = find_begin(sweep->repair, inode);
    int status = 0;
    if (find.provenance == PROVENANCE_FOREIGN ||
        (find.provenance == PROVENANCE_UNKNOWN &&
         (sweep->rewind == REWIND_CERTAIN || may_have_been_taken_back(&find))))
        status = salvage(&find, sweep->error);
    else if (find.known && find.version.number &&
             version_equal(&find.version, &find.state.file.version))
        status = report_copy(&find, sweep->error);
    if (status == 0 && find.provenance == PROVENANCE_FOREIGN)
        salvage_restamp(sweep->repair, inode);
    sweep->status = status ?: sweep->status;
    return !sweep->repair->node->stopping && journal_is_connected(sweep->repair->node->journal);
}

int salvage_store(struct repair *repair, enum rewind rewind, struct error *error)
{
    struct node *node = repair->node;
    struct sweep sweep = {repair, rewind, error, 0};
    /* Reading the whole store would be in vain while nothing may be recorded. */
    if (rewind == REWIND_CERTAIN && drop_guard_is_wary(repair->guard))
        return error_set(error, EAGAIN, "some changes are still on their way");
    int status = journal_flush(node->journal, deadline_in(SUBMIT_TIME), error)
                     ?: store_list(node->store, sweep_replica, &sweep, error);
    status = status ?: sweep.status;
    if (status == 0 && (node->stopping || !journal_is_connected(node->journal)))
        return error_set(error, ENOTCONN, "this node is cut off");
    return status;
}

bool salvage_if_foreign(struct repair *repair, uint64_t inode)
{
    struct find find = find_begin(repair, inode);
    if (find.provenance != PROVENANCE_FOREIGN || !journal_is_connected(repair->node->journal) ||
        !find_version(&find))
        return false;
    if (salvage(&find, NULL) == 0)
        salvage_restamp(repair, inode);
    return true;
}

int salvage_unknown(struct repair *repair, uint64_t inode, struct error *error)
{
    struct find find = find_begin(repair, inode);
    if (find.known)
        return 0;
    return find_version(&find) ? rescue(&find, error)
                               : error_set(error, ENOENT, "no version of it is whole");
}

int salvage_version(struct repair *repair, uint64_t inode, const struct version *version,
                    struct error *error)
{
    struct find find = {.repair = repair, .inode = inode, .version = *version};
    struct record record = late_commit(&find);
    return is_kept(&find, false) ? 0 : submit(&find, &record, error);
}

void salvage_restamp(struct repair *repair, uint64_t inode)
{
    auto_replica struct replica *replica = replica_open(repair->node->store, inode);
    struct version version;
    struct stamp stamp;
    if (!replica_get_stamp(replica, &version, &stamp))
        return;
    struct view view = view_read(repair->node->database);
    struct inode file;
    bool ours = stamp_is_ours(&view, stamp);
    bool current =
        inode_get(&view, inode, &file) && checksum_equal(file.version.root, version.root);
    stamp = stamp_of_position(&view, file.written_at);
    view_end(&view);
    if (!ours && current)
        replica_set_stamp(replica, &file.version, stamp);
    else if (!ours)
        replica_clear_stamp(replica);
}
