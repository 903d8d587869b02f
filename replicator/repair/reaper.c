#include "replicator/repair/reaper.h"

#include "replicator/repair/inquest.h"

#define BATCH 1024
#define GATHER_TIME (50 * MILLISECOND)
#define POLL_TIME (500 * MILLISECOND)

/* A file may be renamed before its first commit, which follows within a second. */
#define FIRST_COMMIT_TIME (2 * SECOND)

/* Kept from when an orphan is first seen, so that a successor which is written without pause
 * does not keep it for ever. */
struct vigil {
    uint64_t orphan; /* first, as it is the key */
    uint64_t number; /* the successor's first version with data; 0 until there is one */
    int64_t began;
    uint64_t pass;
};

struct reaper {
    struct repair *repair;
    GThread *thread;
    struct agenda *bell; /* holds one item, 0, when a pass is wanted */
    GHashTable *vigils;
    uint64_t pass;
};

enum fate {
    FATE_WAIT,
    FATE_FREE,
    FATE_RESCUE,
};

struct pass {
    struct reaper *reaper;
    struct view *view;
    const struct roster *roster;
    GArray *conflicts; /* read when first needed */
};

static bool was_reverted(struct pass *pass, uint64_t inode, uint64_t since)
{
    if (!pass->conflicts)
        pass->conflicts = conflict_list(pass->view);
    return inquest_has_reverted(pass->conflicts, inode, since);
}

static struct vigil *vigil_for(struct reaper *reaper, uint64_t orphan)
{
    struct vigil *vigil = g_hash_table_lookup(reaper->vigils, &orphan);
    if (!vigil) {
        vigil = g_new(struct vigil, 1);
        *vigil = (struct vigil){.orphan = orphan, .began = clock_now()};
        g_hash_table_add(reaper->vigils, vigil);
    }
    vigil->pass = reaper->pass;
    return vigil;
}

static enum fate fate_of(struct pass *pass, uint64_t inode)
{
    struct orphan orphan;
    struct holding successor;
    struct inode file;
    if (!orphan_is_closed(pass->view, inode) || !orphan_get(pass->view, inode, &orphan))
        return FATE_WAIT;
    if (!orphan.successor || !inode_get(pass->view, inode, &file) || file.version.bytes == 0 ||
        !holding_read(pass->view, orphan.successor, &successor) || successor.discarded)
        return pass->view->status == 0 ? FATE_FREE : FATE_WAIT;
    if (was_reverted(pass, orphan.successor, orphan.position))
        return FATE_RESCUE;

    struct vigil *vigil = vigil_for(pass->reaper, inode);
    if (!holding_needs_copies(&successor))
        return clock_now() - vigil->began > FIRST_COMMIT_TIME ? FATE_FREE : FATE_WAIT;
    if (!vigil->number)
        vigil->number = successor.file.version.number;
    return holding_is_safe(&successor, pass->roster, vigil->number) ? FATE_FREE : FATE_WAIT;
}

/* Decides on the next orphans after `key`. Returns how many it looked at. */
static unsigned judge_some(struct reaper *reaper, struct key *key, GArray *records)
{
    auto_roster struct roster *roster = repair_roster(reaper->repair);
    auto_view struct view view = view_read(reaper->repair->node->database);
    struct pass pass = {reaper, &view, roster, NULL};
    struct key prefix = key_of_table(TABLE_ORPHANS);
    unsigned count = 0;
    for (; count < BATCH && view_next(&view, &prefix, key, NULL); count++) {
        uint64_t inode = key_number(key_slice(key), 0);
        enum fate fate = fate_of(&pass, inode);
        struct record freeing = {.type = RECORD_FREE, .free.inode = inode};
        struct record rescue = {.type = RECORD_RESCUE, .rescue.inode = inode};
        if (fate != FATE_WAIT)
            g_array_append_vals(records, fate == FATE_FREE ? &freeing : &rescue, 1);
    }
    g_clear_pointer(&pass.conflicts, g_array_unref);
    return count;
}

static int submit(struct node *node, const GArray *records)
{
    return journal_submit_many(node->journal, (const struct record *)records->data, records->len,
                               JOURNAL_APPLIED, deadline_in(5 * SECOND), NULL, NULL);
}

static gboolean is_over(void *vigil, void *value G_GNUC_UNUSED, void *reaper)
{
    return ((struct vigil *)vigil)->pass != ((struct reaper *)reaper)->pass;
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
static bool reap(struct reaper *reaper)
{
    struct node *node = reaper->repair->node;
    g_autoptr(GArray) records = g_array_new(false, false, sizeof(struct record));
    struct key key = {0};
    bool failed = false;
    reaper->pass++;
    for (unsigned count = BATCH; count == BATCH && !failed;) {
        g_array_set_size(records, 0);
        count = judge_some(reaper, &key, records);
        failed = records->len > 0 && submit(node, records) < 0;
    }
    dismiss_resolved(node);
    g_hash_table_foreach_remove(reaper->vigils, is_over, reaper);
    return failed || g_hash_table_size(reaper->vigils) > 0;
}

static void *run(void *context)
{
    struct reaper *reaper = context;
    g_autoptr(GArray) rings = g_array_new(false, false, sizeof(uint64_t));
    while (agenda_take(reaper->bell, rings, 1, deadline_in(10 * SECOND)))
        if (journal_is_head(reaper->repair->node->journal) && reap(reaper))
            agenda_add(reaper->bell, 0, clock_now() + POLL_TIME);
    return NULL;
}

struct reaper *reaper_new(struct repair *repair)
{
    struct reaper *reaper = g_new0(struct reaper, 1);
    reaper->repair = repair;
    reaper->bell = agenda_new();
    reaper->vigils = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, NULL);
    return reaper;
}

void reaper_start(struct reaper *reaper)
{
    reaper->thread = g_thread_new("reaper", run, reaper);
}

void reaper_stop(struct reaper *reaper)
{
    agenda_close(reaper->bell);
    g_thread_join(reaper->thread);
}

void reaper_free(struct reaper *reaper)
{
    g_hash_table_destroy(reaper->vigils);
    agenda_free(reaper->bell);
    g_free(reaper);
}

void reaper_notice(struct reaper *reaper, const struct effects *effects)
{
    if (effects->orphans || effects->members || effects->reloaded)
        agenda_add(reaper->bell, 0, clock_now() + GATHER_TIME);
}
