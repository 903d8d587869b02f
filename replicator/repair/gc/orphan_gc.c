#include "replicator/repair/gc/orphan_gc.h"

#include "replicator/repair/recover/missing_pieces.h"
#include "replicator/repair/recover/reverter.h"

#define BATCH 1024
#define GATHER_TIME (50 * MILLISECOND)
#define POLL_TIME (500 * MILLISECOND)
#define IDLE_TIME (10 * SECOND)

/* A file may be renamed before its first commit, which follows within a second. */
#define FIRST_COMMIT_TIME (2 * SECOND)

/* Kept from when an orphan is first seen, so that a successor which is written without pause
 * does not keep it for ever. */
struct successor_wait {
    uint64_t orphan; /* first, as it is the key */
    uint64_t number; /* the successor's first version with data; 0 until there is one */
    int64_t began;
    bool in_vain; /* the successor has been lost, whatever became of it since */
    uint64_t pass;
};

struct orphan_gc {
    struct repair *repair;
    struct worker *worker;
    GHashTable *waits;
    uint64_t pass;
};

enum fate {
    FATE_WAIT,
    FATE_FREE,
    FATE_RESCUE,
};

struct pass {
    struct orphan_gc *orphan_gc;
    struct view *view;
    const struct cluster_view *cluster;
    GArray *conflicts; /* read when first needed */
};

static bool was_reverted(struct pass *pass, uint64_t inode, uint64_t since)
{
    if (!pass->conflicts)
        pass->conflicts = conflict_list(pass->view);
    return reverter_has_reverted(pass->conflicts, inode, since);
}

static struct successor_wait *wait_for_successor(struct orphan_gc *orphan_gc, uint64_t orphan)
{
    struct successor_wait *wait = g_hash_table_lookup(orphan_gc->waits, &orphan);
    if (!wait) {
        wait = g_new(struct successor_wait, 1);
        *wait = (struct successor_wait){.orphan = orphan, .began = clock_now()};
        g_hash_table_add(orphan_gc->waits, wait);
    }
    wait->pass = orphan_gc->pass;
    return wait;
}

static enum fate fate_of(struct pass *pass, uint64_t inode)
{
    struct orphan orphan;
    struct file_state successor;
    struct inode file;
    if (!orphan_is_closed(pass->view, inode) || !orphan_get(pass->view, inode, &orphan))
        return FATE_WAIT;
    struct successor_wait *wait = g_hash_table_lookup(pass->orphan_gc->waits, &inode);
    bool in_vain = wait && wait->in_vain;
    if (!in_vain &&
        (!orphan.successor || !inode_get(pass->view, inode, &file) || file.version.bytes == 0 ||
         !file_state_read(pass->view, orphan.successor, &successor) || successor.discarded))
        return pass->view->status == 0 ? FATE_FREE : FATE_WAIT;

    wait = wait_for_successor(pass->orphan_gc, inode);
    wait->in_vain = in_vain || file_state_is_lost(&successor) ||
                    was_reverted(pass, orphan.successor, orphan.position);
    if (wait->in_vain)
        return FATE_RESCUE;
    if (!file_state_needs_copies(&successor))
        return clock_now() - wait->began > FIRST_COMMIT_TIME ? FATE_FREE : FATE_WAIT;
    if (!wait->number)
        wait->number = successor.file.version.number;
    return file_state_is_safe(&successor, pass->cluster, wait->number) ? FATE_FREE : FATE_WAIT;
}

/* A restored backup may list an orphan whose data was freed long ago. That is worth no name. */
static enum fate confirm_rescue(struct repair *repair, const struct cluster_view *cluster,
                                uint64_t inode)
{
    struct file_state state;
    g_autoptr(GArray) gone = g_array_new(false, false, sizeof(struct piece));
    if (!repair_read(repair, inode, &state) ||
        missing_pieces_seek(repair, cluster, &state.file, 1, gone, NULL) < 0)
        return FATE_WAIT;
    if (gone->len == 0 ||
        g_array_index(gone, struct piece, 0).index != manifest_root_index(state.file.version.size))
        return FATE_RESCUE;
    return file_state_is_lost(&state) ? FATE_FREE : FATE_WAIT;
}

static void add_record(GArray *records, uint64_t inode, enum fate fate)
{
    struct record freeing = {.type = RECORD_FREE, .free.inode = inode};
    struct record rescue = {.type = RECORD_RESCUE, .rescue.inode = inode};
    if (fate != FATE_WAIT)
        g_array_append_vals(records, fate == FATE_FREE ? &freeing : &rescue, 1);
}

/* Decides on the next orphans after `key`. Returns how many it looked at. */
static unsigned judge_some(struct orphan_gc *orphan_gc, struct key *key, GArray *records)
{
    auto_cluster_view struct cluster_view *cluster = peers_view(orphan_gc->repair->node);
    auto_view struct view view = view_read(orphan_gc->repair->node->database);
    g_autoptr(GArray) rescues = g_array_new(false, false, sizeof(uint64_t));
    struct pass pass = {orphan_gc, &view, cluster, NULL};
    struct key prefix = key_of_table(TABLE_ORPHANS);
    unsigned count = 0;
    for (; count < BATCH && view_next(&view, &prefix, key, NULL); count++) {
        uint64_t inode = key_number(key_slice(key), 0);
        enum fate fate = fate_of(&pass, inode);
        if (fate == FATE_RESCUE)
            g_array_append_val(rescues, inode);
        else
            add_record(records, inode, fate);
    }
    g_clear_pointer(&pass.conflicts, g_array_unref);
    view_end(&view);
    for (unsigned i = 0; i < rescues->len; i++) {
        uint64_t inode = g_array_index(rescues, uint64_t, i);
        add_record(records, inode, confirm_rescue(orphan_gc->repair, cluster, inode));
    }
    return count;
}

static int submit(struct node *node, const GArray *records)
{
    return journal_submit_many(node->journal, (const struct record *)records->data, records->len,
                               JOURNAL_APPLIED, deadline_in(5 * SECOND), NULL, NULL);
}

static gboolean is_over(void *wait, void *value G_GNUC_UNUSED, void *orphan_gc)
{
    return ((struct successor_wait *)wait)->pass != ((struct orphan_gc *)orphan_gc)->pass;
}

/* Deleting the file is how people resolve a conflict. That of a dropped removal may be about a file
 * that was gone already, and must still be seen. */
static void dismiss_resolved(struct node *node)
{
    auto_view struct view view = view_read(node->database);
    g_autoptr(GArray) conflicts = conflict_list(&view);
    g_autoptr(GArray) records = g_array_new(false, false, sizeof(struct record));
    for (unsigned i = 0; i < conflicts->len && records->len < BATCH; i++) {
        const struct conflict *conflict = &g_array_index(conflicts, struct conflict, i);
        struct record record = {.type = RECORD_DISMISS, .dismiss.position = conflict->position};
        struct inode inode;
        if (conflict->kind != CONFLICT_DROPPED && !inode_get(&view, conflict->inode, &inode) &&
            view.status == 0)
            g_array_append_val(records, record);
    }
    view_end(&view);
    if (records->len > 0)
        submit(node, records);
}

/* Returns whether some orphan waits for what no record about orphans will announce. */
static bool collect(struct orphan_gc *orphan_gc)
{
    struct node *node = orphan_gc->repair->node;
    g_autoptr(GArray) records = g_array_new(false, false, sizeof(struct record));
    struct key key = {0};
    bool failed = false;
    orphan_gc->pass++;
    for (unsigned count = BATCH; count == BATCH && !failed;) {
        g_array_set_size(records, 0);
        count = judge_some(orphan_gc, &key, records);
        failed = records->len > 0 && submit(node, records) < 0;
    }
    dismiss_resolved(node);
    g_hash_table_foreach_remove(orphan_gc->waits, is_over, orphan_gc);
    return failed || g_hash_table_size(orphan_gc->waits) > 0;
}

static struct deadline run(void *context)
{
    struct orphan_gc *orphan_gc = context;
    bool waiting = journal_is_head(orphan_gc->repair->node->journal) && collect(orphan_gc);
    return deadline_in(waiting ? POLL_TIME : IDLE_TIME);
}

struct orphan_gc *orphan_gc_new(struct repair *repair)
{
    struct orphan_gc *orphan_gc = g_new0(struct orphan_gc, 1);
    orphan_gc->repair = repair;
    orphan_gc->worker = workers_add(repair->node, WORKER_ORPHAN_GC, run, orphan_gc);
    orphan_gc->waits = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
    return orphan_gc;
}

void orphan_gc_free(struct orphan_gc *orphan_gc)
{
    g_hash_table_destroy(orphan_gc->waits);
    g_free(orphan_gc);
}

void orphan_gc_notice(struct orphan_gc *orphan_gc, const struct effects *effects)
{
    if (effects->orphans || effects->members || effects->reloaded)
        worker_schedule(orphan_gc->worker, GATHER_TIME);
}
