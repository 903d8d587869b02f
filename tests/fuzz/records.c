/* A batch of journal records: decoded, encoded again, tried and applied. Whatever they ask for, the
 * namespace must stay one tree, and what a dry run allowed must succeed. */
#include "metadata/db/layer.h"
#include "metadata/tables/namespace.h"
#include "metadata/tables/terms.h"
#include "tests/fuzz/target.h"
#include "tests/fuzz/world.h"

#define FIRST_ALLOCATED (UINT64_C(1) << INODE_COUNT_BITS)

struct monitor {
    struct view *view;
    uint64_t inode, directory;
    unsigned names, subdirectories;
};

static bool count_entry(const struct entry *entry, void *context)
{
    struct monitor *monitor = context;
    struct inode inode;
    g_assert_true(inode_get(monitor->view, entry->inode, &inode));
    g_assert_cmpuint(inode.mode & S_IFMT, ==, entry->type);
    monitor->names += entry->inode == monitor->inode;
    monitor->subdirectories += monitor->directory == monitor->inode && S_ISDIR(entry->type);
    return true;
}

static void check_inode(struct view *view, const struct inode *inode)
{
    struct monitor monitor = {.view = view, .inode = inode->number};
    for (struct inode other = {0}; inode_next(view, other.number, &other);) {
        monitor.directory = other.number;
        if (S_ISDIR(other.mode))
            directory_scan(view, other.number, NAME(""), count_entry, &monitor);
    }
    g_assert_cmpint(orphan_get(view, inode->number, &(struct orphan){0}), ==, inode->links == 0);
    if (!S_ISDIR(inode->mode)) {
        g_assert_cmpuint(inode->links, ==, monitor.names);
    } else if (inode->links > 0) {
        g_assert_cmpuint(inode->links, ==, 2 + monitor.subdirectories);
        g_assert_cmpuint(monitor.names, ==, inode->number != ROOT_INODE);
    }
    if (inode->links == 0) {
        g_assert_true(directory_is_empty(view, inode->number));
        return;
    }
    g_autofree char *path = inode_path(view, inode->number);
    struct inode found;
    g_assert_true(path && inode_resolve(view, path, &found) && found.number == inode->number);
}

static void check_tree(struct view *view)
{
    struct cluster cluster;
    cluster_get(view, &cluster);
    for (struct inode inode = {0}; inode_next(view, inode.number, &inode);) {
        check_inode(view, &inode);
        cluster.inodes--;
        cluster.bytes -= S_ISREG(inode.mode) ? inode.version.bytes : 0;
    }
    g_assert_cmpuint(cluster.inodes, ==, 0);
    g_assert_cmpuint(cluster.bytes, ==, 0);
}

static void check_encoding(const struct record *record)
{
    g_autoptr(GByteArray) first = g_byte_array_new();
    g_autoptr(GByteArray) second = g_byte_array_new();
    struct record again;
    record_encode(first, record);
    g_assert_true(record_decode(slice_of_array(first), &again));
    record_encode(second, &again);
    g_assert_true(slice_equal(slice_of_array(first), slice_of_array(second)));
}

/* Whether a mount would have told its caller that the record has succeeded. */
static bool is_promised(struct view *view, const struct record *record)
{
    struct member author;
    struct dry_run dry_run;
    if (!record->deferred || !member_get(view, record->node, &author) ||
        author.state != MEMBER_UP || record->sequence != 0)
        return false;
    view->scratch = layer_new();
    int status = record_try(view, record, &dry_run);
    g_clear_pointer(&view->scratch, layer_free);
    return status == 0 && dry_run.covered;
}

/* Members trust each other to keep to their own inode numbers. */
static bool is_honest(const struct record *record)
{
    return !(record->type == RECORD_CREATE && record->create.inode >= FIRST_ALLOCATED) &&
           !(record->type == RECORD_RESCUE && record->rescue.inode >= FIRST_ALLOCATED);
}

static void run(struct slice input)
{
    auto_view struct view view = view_write(world());
    __attribute__((cleanup(effects_clear))) struct effects effects;
    effects_init(&effects);
    bool honest = true;
    struct record record;
    for (struct slice bytes; batch_next(&input, &bytes);) {
        if (!record_decode(bytes, &record))
            continue;
        check_encoding(&record);
        honest &= is_honest(&record);
        bool promised = is_promised(&view, &record);
        int status = record_apply(&view, &record, &effects);
        g_assert_cmpint(view.status, ==, 0);
        g_assert_true(status == 0 || !promised);
    }
    if (honest)
        check_tree(&view);
    world_read(&view);
    g_assert_cmpint(view.status, ==, 0);
}

static struct place place(uint64_t directory, const char *name, uint64_t inode)
{
    return (struct place){directory, slice_of_string(name), inode, inode ? VERSION_AT_BIRTH : 0};
}

static void add_names(GByteArray *batch, bool deferred)
{
    ADD(batch, 2, CREATE, .deferred = deferred, .create.place = place(WORLD_D, "n", 0),
        .create.inode = WORLD_FREE, .create.mode = S_IFDIR);
    ADD(batch, 2, LINK, .deferred = deferred, .link = {place(WORLD_E, "k", 0), WORLD_H});
    ADD(batch, 2, RENAME, .deferred = deferred, .rename.from = place(WORLD_D, "e", WORLD_E),
        .rename.to = place(WORLD_FREE, "e", 0));
    ADD(batch, 2, RENAME, .deferred = deferred, .rename.from = place(ROOT_INODE, "h", WORLD_H),
        .rename.to = place(WORLD_D, "f", WORLD_F));
    ADD(batch, 2, REMOVE, .deferred = deferred, .remove.place = place(ROOT_INODE, "g", WORLD_F));
}

static void add_content(GByteArray *batch)
{
    struct version first = {.number = 1}, second = {.number = 2, .size = 9, .bytes = 9};
    ADD(batch, 2, TOKEN, .token = {WORLD_F, true});
    ADD(batch, 2, LOCK, .lock = {WORLD_F, {.owner = 1, .kind = LOCK_SHARED, .last = 9}});
    ADD(batch, 2, LOCK, .lock = {WORLD_F, {.owner = 1, .first = 3, .last = 5}});
    ADD(batch, 2, COMMIT, .deferred = true, .commit = {WORLD_F, first, second, .whole = true});
    ADD(batch, 3, COMMIT, .deferred = true, .commit = {WORLD_F, first, second, .whole = true});
    ADD(batch, 1, PLACE, .place = {WORLD_F, 3, ROLE_PRIMARY, 0});
    ADD(batch, 3, HELD, .held = {WORLD_F, first, false});
    ADD(batch, 1, REVERT, .revert = {WORLD_F, 2, first});
    ADD(batch, 2, XATTR, .xattr.inode = WORLD_F, .xattr.name = NAME("user.x"));
    ADD(batch, 2, ATTRIBUTES, .attributes.inode = WORLD_F, .attributes.which = ATTRIBUTE_MODE);
}

static void add_endings(GByteArray *batch)
{
    ADD(batch, 1, REMOVE, .remove.place = place(ROOT_INODE, "h", WORLD_H));
    ADD(batch, 1, REMOVE, .remove = {place(WORLD_D, "e", WORLD_E), true});
    ADD(batch, 1, CLOSED, .closed = {100, NAME("\5")});
    ADD(batch, 2, UNMOUNT);
    ADD(batch, 1, STATE, .state = {3, MEMBER_REMOVED});
    ADD(batch, 1, FREE, .free.inode = WORLD_E);
    ADD(batch, 1, RESCUE, .rescue.inode = WORLD_H);
    ADD(batch, 1, DISMISS, .dismiss.position = 24);
}

static void add_merges(GByteArray *seed)
{
    auto_lineage struct lineage lineage = lineage_new();
    lineage.end = (struct stamp){9, 900};
    g_array_append_vals(lineage.terms, &(struct term){9, 7, 500, 2, ORIGIN_RESTART}, 1);
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    lineage_encode(bytes, &lineage);
    ADD(seed, 1, LEVEL, .level = {2, 7, ORIGIN_LEVEL});
    ADD(seed, 1, READMIT, .readmit = {5, {.name = NAME("e")}});
    ADD(seed, 2, LOST_HISTORY, .lost_history.lineage = slice_of_array(bytes));
    struct merge merge = {.end = lineage.end,
                          .at = {600, 601, 602},
                          .directory = ROOT_INODE,
                          .path = NAME("/old/place"),
                          .name = NAME("merged"),
                          .inode = WORLD_D,
                          .mode = S_IFDIR | 0755,
                          .version.number = 1,
                          .insist = true};
    ADD(seed, 2, MERGE, .merge = merge);
    merge.directory = merge.inode = 777;
    merge.mode = S_IFREG | 0644;
    merge.extent = EXTENT_WHOLE;
    ADD(seed, 2, MERGE, .merge = merge);
}

static void sow(GPtrArray *seeds)
{
    add_names(seed_add(seeds, ""), false);
    add_content(seed_add(seeds, ""));
    add_merges(seed_add(seeds, ""));

    GByteArray *claimed = seed_add(seeds, "");
    ADD(claimed, 2, CLAIM, .claim = {99, WORLD_D, ROOT_INODE});
    add_names(claimed, true);
    ADD(claimed, 3, RECALL, .claim = {99, WORLD_D, 0});
    ADD(claimed, 2, RELEASE, .claim.id = 99);

    GByteArray *late = seed_add(seeds, "");
    add_endings(late);
    add_names(late, true);

    GByteArray *members = seed_add(seeds, "");
    ADD(members, 2, TERM, .term.number = 2);
    ADD(members, 2, RANGE, .sequence = 1);
    ADD(members, 2, PROFILE, .profile.location = NAME("eu/lyon"));
    ADD(members, 2, FLAGS, .flags = {3, MEMBER_DRAINING, 0});
    ADD(members, 2, STATE, .state = {1, MEMBER_DOWN});
    ADD(members, 2, SETTING, .setting = {NAME("links"), NAME("eu us cost=5")});
    ADD(members, 2, NOTE, .note = {NOTE_INVITATION, 0, NAME("i"), NAME("i")});
    ADD(members, 2, ADMIT, .profile = {.name = NAME("d"), .invitation = NAME("i")});
}

const struct target target_records = {"records", run, sow};
