#include "replicator/repair/recover/merger.h"

#include <sys/stat.h>

#include "common/order.h"
#include "metadata/journal/batch.h"
#include "metadata/tables/terms.h"
#include "replicator/repair/recover/reverter.h"
#include "replicator/repair/recover/salvage.h"

#define SUBMIT_TIME (30 * SECOND)
#define SUBMIT_RECORDS 512
#define SUBMIT_BYTES (4 << 20)
#define RECALL_PAUSE (50 * MILLISECOND)
/* For files that stay locked. This node's own writers wait meanwhile. */
#define WRITER_PATIENCE (5 * SECOND)

/* A RECORD_MERGE of the plan. */
struct name {
    struct slice bytes;
    enum extent extent;
    bool is_older; /* it stands for the version that the replica has, which is not the newest */
};

struct merger {
    struct repair *repair;
    struct error *error;
    struct record opening;
    uint64_t fork;
    GArray *names;  /* struct name */
    GArray *copies; /* struct slice: each a RECORD_HELD */
    GArray *absent; /* uint64_t, rising */
};

static void merger_clear(struct merger *merger)
{
    g_array_unref(merger->names);
    g_array_unref(merger->copies);
    g_array_unref(merger->absent);
}

static struct record decoded(struct slice bytes)
{
    struct record record;
    bool valid = record_decode(bytes, &record);
    g_assert(valid);
    return record;
}

static int read_plan(struct merger *merger, struct slice plan)
{
    struct record record;
    for (struct slice bytes; batch_next(&plan, &bytes);) {
        if (!record_decode(bytes, &record))
            return error_set(merger->error, EBADMSG, "it has a record that cannot be read");
        if (record.type == RECORD_LOST_HISTORY)
            merger->opening = record;
        else if (record.type == RECORD_MERGE)
            g_array_append_vals(merger->names, &(struct name){.bytes = bytes}, 1);
        else if (record.type == RECORD_HELD)
            g_array_append_val(merger->copies, bytes);
        else if (record.type == RECORD_FREE)
            g_array_append_val(merger->absent, record.free.inode);
    }
    return merger->opening.type == RECORD_LOST_HISTORY
               ? 0
               : error_set(merger->error, EBADMSG, "it names no history");
}

static int submit(struct merger *merger, const GArray *records, int *statuses)
{
    return journal_submit_many(merger->repair->node->journal, (const struct record *)records->data,
                               records->len, JOURNAL_APPLIED, deadline_in(SUBMIT_TIME), statuses,
                               merger->error);
}

/* Submits what has gathered, once that is enough or `last` is set. */
static int submit_gathered(struct merger *merger, GArray *records, bool last)
{
    if (records->len < (last ? 1 : SUBMIT_RECORDS))
        return 0;
    int status = submit(merger, records, NULL);
    g_array_set_size(records, 0);
    return status;
}

static int open_merge(struct merger *merger)
{
    struct node *node = merger->repair->node;
    auto_lineage struct lineage lineage = lineage_new();
    if (!lineage_decode(merger->opening.lost_history.lineage, &lineage))
        return error_set(merger->error, EBADMSG, "its terms cannot be read");
    struct view view = view_read(node->database);
    merger->fork = lineage_compare(&view, &lineage).position;
    view_end(&view);
    return journal_submit(node->journal, &merger->opening, JOURNAL_APPLIED,
                          deadline_in(SUBMIT_TIME), merger->error);
}

static bool has_whole(const struct merger *merger, uint64_t inode, const struct version *version)
{
    auto_replica struct replica *replica = replica_open(merger->repair->node->store, inode);
    return version->bytes == 0 || replica_check(replica, version, NULL) == 0;
}

/* Turns a record into one for the last version that was synced here. False unless that is whole,
 * and the cluster's history lacks it. */
static bool choose_older(const struct merger *merger, struct merge *merge)
{
    auto_replica struct replica *replica = replica_open(merger->repair->node->store, merge->inode);
    struct version version;
    struct stamp stamp;
    if (!replica_get_stamp(replica, &version, &stamp) || !stamp.term ||
        stamp.position <= merger->fork || version.number >= merge->version.number ||
        replica_check(replica, &version, NULL) < 0)
        return false;
    merge->version = version;
    merge->at.written = stamp.position;
    merge->holders = (struct slice){0};
    return true;
}

/* Finds what the store has of each file, and syncs it, since an older version may give way to it.
 */
static void look_in_store(struct merger *merger)
{
    g_autoptr(GArray) inodes = g_array_new(false, false, sizeof(uint64_t));
    for (unsigned i = 0, count = merger->names->len; i < count; i++) {
        struct name *name = &g_array_index(merger->names, struct name, i);
        struct merge merge = decoded(name->bytes).merge;
        if (!S_ISREG(merge.mode))
            continue;
        name->extent = has_whole(merger, merge.inode, &merge.version) ? EXTENT_WHOLE : merge.extent;
        if (name->extent == EXTENT_WHOLE)
            g_array_append_val(inodes, merge.inode);
        else if (choose_older(merger, &merge))
            g_array_append_vals(merger->names, &(struct name){name->bytes, EXTENT_WHOLE, true}, 1);
    }
    /* A disk that refuses is found out when the copy is reported. */
    store_sync(merger->repair->node->store, (uint64_t *)inodes->data, inodes->len, NULL);
}

/* A directory that the lost history made is merged with the one that has its path here. */
static uint64_t directory_here(struct view *view, const struct merge *merge)
{
    struct inode directory;
    if (inode_get(view, merge->directory, &directory) || merge->path.length == 0)
        return merge->directory;
    g_autofree char *path = g_strndup(merge->path.data, merge->path.length);
    return inode_resolve(view, path, &directory) ? directory.number : merge->directory;
}

static struct record complete(const struct merger *merger, const struct name *name, bool insist)
{
    struct record record = decoded(name->bytes);
    struct merge *merge = &record.merge;
    merge->extent = name->is_older && !choose_older(merger, merge) ? EXTENT_NONE : name->extent;
    merge->insist = insist;

    auto_view struct view view = view_read(merger->repair->node->database);
    struct entry entry;
    if (entry_get(&view, directory_here(&view, merge), merge->name, &entry) &&
        g_array_binary_search(merger->absent, &entry.inode, by_number, NULL))
        merge->replaces = entry.inode;
    return record;
}

/* Submits every name, and leaves in `names` those that must wait. Returns how many of them wait for
 * another node's claim, token or lock, or a negative errno. */
static int submit_names(struct merger *merger, GArray *names, bool insist)
{
    struct name *list = (struct name *)names->data;
    unsigned kept = 0, recalled = 0;
    for (unsigned first = 0; first < names->len;) {
        g_autoptr(GArray) records = g_array_new(false, false, sizeof(struct record));
        for (size_t bytes = 0; first + records->len < names->len && records->len < SUBMIT_RECORDS &&
                               bytes < SUBMIT_BYTES;) {
            const struct name *name = &list[first + records->len];
            struct record record = complete(merger, name, insist);
            g_array_append_val(records, record);
            bytes += name->bytes.length;
        }
        int statuses[SUBMIT_RECORDS], status = submit(merger, records, statuses);
        if (status < 0)
            return status;
        for (unsigned i = 0; i < records->len; i++, first++) {
            if (statuses[i] == -EAGAIN || statuses[i] == -EBUSY)
                list[kept++] = list[first];
            else if (statuses[i] < 0)
                return error_set(merger->error, statuses[i] == -EINVAL ? EBADMSG : -statuses[i],
                                 "a name was refused: %s", g_strerror(-statuses[i]));
            recalled += statuses[i] == -EAGAIN;
        }
    }
    g_array_set_size(names, kept);
    return recalled;
}

/* A name may wait for another to move out of its way, as when logs are rotated. So it goes round
 * until nothing more gives, and only then lets the rest become conflicts. */
static int merge_names(struct merger *merger)
{
    g_autoptr(GArray) waiting = g_array_copy(merger->names);
    struct deadline patience = deadline_in(WRITER_PATIENCE);
    for (bool insist = false; waiting->len > 0;) {
        unsigned before = waiting->len;
        int recalled = submit_names(merger, waiting, insist);
        if (recalled < 0)
            return recalled;
        if (recalled > 0)
            g_usleep(RECALL_PAUSE / 1000);
        if (waiting->len < before)
            patience = deadline_in(WRITER_PATIENCE);
        insist |= waiting->len == before && (recalled == 0 || deadline_passed(patience));
    }
    return 0;
}

/* The copies that were made here after the fork, of versions that both histories have had. The
 * cluster knew nothing of them, and may have reverted a file for want of one. */
static int report_copies(struct merger *merger)
{
    struct repair *repair = merger->repair;
    struct view view = view_read(repair->node->database);
    g_autoptr(GArray) conflicts = conflict_list(&view);
    view_end(&view);
    g_autoptr(GArray) records = g_array_new(false, false, sizeof(struct record));
    int status = 0;
    for (unsigned i = 0; i < merger->copies->len && status == 0; i++) {
        struct record record = decoded(g_array_index(merger->copies, struct slice, i));
        uint64_t inode = record.held.inode;
        struct version *held = &record.held.version;
        struct file_state state;
        if (!repair_read(repair, inode, &state))
            continue;
        const struct version *current = &state.file.version;
        const struct copy *own = file_state_copy(&state, repair->self);
        if (own && version_equal(&own->held, held))
            continue;
        /* A file may have been given the same content again, under another number. */
        if (checksum_equal(held->root, current->root) && has_whole(merger, inode, current)) {
            *held = *current;
            g_array_append_val(records, record);
        } else if (held->bytes > 0 && reverter_has_reverted(conflicts, inode, merger->fork) &&
                   has_whole(merger, inode, held)) {
            status = salvage_version(repair, inode, held, merger->error);
        }
        status = status ?: submit_gathered(merger, records, false);
    }
    return status ?: submit_gathered(merger, records, true);
}

/* Reads a file that the lost history deleted, and that this one has not changed since the fork. */
static bool read_deleted(const struct merger *merger, unsigned index, struct file_state *state)
{
    return repair_read(merger->repair, g_array_index(merger->absent, uint64_t, index), state) &&
           state->file.links > 0 && state->file.written_at <= merger->fork;
}

static int report_deleted_copies(struct merger *merger)
{
    g_autoptr(GArray) records = g_array_new(false, false, sizeof(struct record));
    int status = 0;
    for (unsigned i = 0; i < merger->absent->len && status == 0; i++) {
        struct file_state state;
        const struct copy *own =
            read_deleted(merger, i, &state) ? file_state_copy(&state, merger->repair->self) : NULL;
        if (own && own->held.number && !has_whole(merger, state.file.number, &own->held))
            g_array_append_vals(
                records,
                &(struct record){.type = RECORD_HELD,
                                 .held = {.inode = state.file.number, .gone = true}},
                1);
        status = submit_gathered(merger, records, false);
    }
    return status ?: submit_gathered(merger, records, true);
}

/* A deletion is not merged: the file stays if any node still has it. But if every copy went with
 * the deletion, its name would only give errors. The last holder to find that out removes it. */
static int remove_empty_names(struct merger *merger)
{
    for (int64_t left = 1, rounds = 0; left > 0 && rounds < 100; rounds++) {
        g_autoptr(GArray) records = g_array_new(false, false, sizeof(struct record));
        g_autoptr(GStringChunk) names = g_string_chunk_new(4096);
        int status = 0;
        left = 0;
        for (unsigned i = 0; i < merger->absent->len && status == 0; i++) {
            struct file_state state;
            const struct inode *file = &state.file;
            if (!read_deleted(merger, i, &state) || !file_state_is_lost(&state) ||
                copies_holding(&state.copies, VERSION_AT_BIRTH + 1) > 0)
                continue;
            struct record record = {
                .type = RECORD_REMOVE,
                .deferred = true,
                .remove.place = {file->parent,
                                 slice_of_string(g_string_chunk_insert(names, file->name)),
                                 file->number, content_mark(&file->version)},
            };
            g_array_append_val(records, record);
            left++;
            status = submit_gathered(merger, records, false);
        }
        if ((status = status ?: submit_gathered(merger, records, true)) < 0)
            return status;
        /* A file may have more names, or a claim may have been in the way. */
        g_usleep(left && rounds ? RECALL_PAUSE / 1000 : 0);
    }
    return 0;
}

int merger_run(struct repair *repair, struct slice plan, struct error *error)
{
    __attribute__((cleanup(merger_clear))) struct merger merger = {
        .repair = repair,
        .error = error,
        .names = g_array_new(false, false, sizeof(struct name)),
        .copies = g_array_new(false, false, sizeof(struct slice)),
        .absent = g_array_new(false, false, sizeof(uint64_t)),
    };
    int status = read_plan(&merger, plan) ?: open_merge(&merger);
    if (status < 0)
        return status;
    look_in_store(&merger);
    status = merge_names(&merger) ?: report_copies(&merger);
    status = status ?: report_deleted_copies(&merger) ?: remove_empty_names(&merger);
    if (status < 0)
        return status;
    for (unsigned i = 0; i < merger.names->len; i++)
        salvage_restamp(repair,
                        decoded(g_array_index(merger.names, struct name, i).bytes).merge.inode);
    log_warning("merged what this node had changed in a history that was given up (%u names); see "
                "'aspenfs conflicts'",
                merger.names->len);
    return 0;
}
