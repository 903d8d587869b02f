#include "replicator/repair/recover/quarantine.h"

#include <inttypes.h>

#include "common/id_table.h"
#include "common/io.h"
#include "common/order.h"
#include "metadata/journal/entries.h"
#include "replicator/repair/gc/drop_guard.h"
#include "replicator/repair/gc/replica_gc.h"
#include "replicator/repair/recover/recovery.h"
#include "replicator/repair/recover/salvage.h"

#define LIST_FILE "quarantine"

struct quarantine {
    struct repair *repair;
    char *path;
    struct mutex mutex;
    GHashTable *held; /* struct quarantined */
};

/* If the file is lost, the week starts again. */
static void load(struct quarantine *quarantine)
{
    g_autoptr(GByteArray) bytes = io_read_checked(quarantine->path);
    for (struct decoder in = decoder_of(bytes ? slice_of_array(bytes) : (struct slice){0});
         in.left > 0 && !in.failed;) {
        struct quarantined *entry =
            id_table_obtain(quarantine->held, decode_number(&in, UINT64_MAX), sizeof *entry);
        entry->since = decode_number(&in, INT64_MAX);
        entry->bytes = decode_number(&in, INT64_MAX);
    }
}

static void save(struct quarantine *quarantine)
{
    g_autoptr(GArray) list = quarantine_list(quarantine);
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    for (unsigned i = 0; i < list->len; i++) {
        const struct quarantined *entry = &g_array_index(list, struct quarantined, i);
        encode_number(bytes, entry->inode);
        encode_number(bytes, MAX(entry->since, 0));
        encode_number(bytes, entry->bytes);
    }
    io_write_checked(quarantine->path, bytes, NULL);
}

struct quarantine *quarantine_new(struct repair *repair)
{
    struct quarantine *quarantine = g_new0(struct quarantine, 1);
    quarantine->repair = repair;
    quarantine->path = g_build_filename(repair->node->state->journal, LIST_FILE, NULL);
    quarantine->held = id_table_new(g_free);
    mutex_init(&quarantine->mutex);
    load(quarantine);
    return quarantine;
}

void quarantine_free(struct quarantine *quarantine)
{
    g_hash_table_destroy(quarantine->held);
    mutex_clear(&quarantine->mutex);
    g_free(quarantine->path);
    g_free(quarantine);
}

GArray *quarantine_list(struct quarantine *quarantine)
{
    GArray *list = g_array_new(false, false, sizeof(struct quarantined));
    hold_mutex(&quarantine->mutex);
    GHashTableIter each;
    g_hash_table_iter_init(&each, quarantine->held);
    for (void *entry; g_hash_table_iter_next(&each, &entry, NULL);)
        g_array_append_vals(list, entry, 1);
    g_array_sort(list, by_number);
    return list;
}

static bool release(struct quarantine *quarantine, uint64_t inode)
{
    hold_mutex(&quarantine->mutex);
    return g_hash_table_remove(quarantine->held, &inode);
}

void quarantine_discard(struct quarantine *quarantine, uint64_t inode)
{
    release(quarantine, inode);
    replica_gc_condemn(quarantine->repair->replica_gc, inode);
}

int quarantine_rescue(struct quarantine *quarantine, uint64_t inode, struct error *error)
{
    int status = salvage_unknown(quarantine->repair, inode, error);
    if (status == 0)
        release(quarantine, inode);
    return status;
}

struct review {
    struct quarantine *quarantine;
    GArray *unknown; /* uint64_t */
    GArray *freed;   /* likewise, rising */
    bool changed;
};

static bool note_if_unknown(uint64_t inode, void *context)
{
    struct review *review = context;
    struct node *node = review->quarantine->repair->node;
    auto_view struct view view = view_read(node->database);
    if (!inode_get(&view, inode, &(struct inode){0}))
        g_array_append_val(review->unknown, inode);
    return !node->stopping;
}

static bool note_if_freeing(G_GNUC_UNUSED uint64_t position, struct slice bytes, void *freed)
{
    struct record record;
    if (record_decode(bytes, &record) && record.type == RECORD_FREE)
        g_array_append_val(freed, record.free.inode);
    return true;
}

static GArray *list_freed(struct node *node)
{
    GArray *freed = freed_list_read(node->state->journal);
    auto_view struct view view = view_read(node->database);
    entries_visit(&view, note_if_freeing, freed);
    g_array_sort(freed, by_number);
    return freed;
}

static bool was_freed(struct review *review, uint64_t inode)
{
    struct node *node = review->quarantine->repair->node;
    auto_replica struct replica *replica = replica_open(node->store, inode);
    struct stamp stamp;
    bool stamped = replica_get_stamp(replica, &(struct version){0}, &stamp);
    auto_view struct view view = view_read(node->database);
    return (stamped && stamp_is_ours(&view, stamp)) ||
           g_array_binary_search(review->freed, &inode, by_number, NULL);
}

/* Whether the mirror has the last word on it: the mount may just have made the file. */
static bool is_surely_unknown(struct repair *repair, uint64_t inode)
{
    struct view view = drop_guard_view(repair->guard);
    bool unknown = !inode_get(&view, inode, &(struct inode){0}) &&
                   drop_guard_allows(repair->guard, &view, inode);
    view_end(&view);
    return unknown && !recovery_is_due(repair);
}

/* Returns since when it has been held. */
static int64_t hold(struct review *review, uint64_t inode, uint64_t bytes, int64_t now)
{
    hold_mutex(&review->quarantine->mutex);
    struct quarantined *entry = id_table_obtain(review->quarantine->held, inode, sizeof *entry);
    /* A clock that was wrong may have been set right. */
    if (entry->since < QUARANTINE_SECONDS * 52 || entry->since > now) {
        review->changed |= entry->since != now;
        entry->since = now;
    }
    entry->bytes = bytes;
    return entry->since;
}

static void judge(struct review *review, uint64_t inode)
{
    struct repair *repair = review->quarantine->repair;
    auto_replica struct replica *replica = replica_open(repair->node->store, inode);
    struct replica_summary summary;
    if (!is_surely_unknown(repair, inode) || replica_summarize(replica, &summary, NULL) < 0)
        return;
    int64_t now = clock_wall() / SECOND;
    bool freed = summary.block_bytes == 0 || was_freed(review, inode);
    if (!freed && salvage_if_foreign(repair, inode))
        return;
    if (!freed && now - hold(review, inode, summary.block_bytes, now) < QUARANTINE_SECONDS)
        return;
    if (!freed)
        log_warning("no node has named the replica of inode %" PRIu64
                    " in a week, so it is deleted",
                    inode);
    review->changed |= release(review->quarantine, inode);
    replica_gc_condemn(repair->replica_gc, inode);
}

void quarantine_review(struct quarantine *quarantine)
{
    struct node *node = quarantine->repair->node;
    g_autoptr(GArray) unknown = g_array_new(false, false, sizeof(uint64_t));
    struct review review = {.quarantine = quarantine, .unknown = unknown};
    uint64_t replacements = journal_replacements(node->journal);
    if (store_list(node->store, note_if_unknown, &review, NULL) < 0 || node->stopping)
        return;
    g_array_sort(unknown, by_number);
    g_autoptr(GArray) held = quarantine_list(quarantine);
    for (unsigned i = 0; i < held->len; i++) {
        uint64_t inode = g_array_index(held, struct quarantined, i).inode;
        if (!g_array_binary_search(unknown, &inode, by_number, NULL))
            review.changed |= release(quarantine, inode);
    }

    /* After the listing, so that a file which was freed meanwhile is among them. */
    g_autoptr(GArray) freed = review.freed = unknown->len ? list_freed(node) : NULL;
    for (unsigned i = 0; i < unknown->len && journal_replacements(node->journal) == replacements;
         i++)
        judge(&review, g_array_index(unknown, uint64_t, i));
    if (unknown->len == 0 && journal_is_connected(node->journal) &&
        journal_replacements(node->journal) == replacements)
        freed_list_clear(node->state->journal);
    if (review.changed)
        save(quarantine);
}
