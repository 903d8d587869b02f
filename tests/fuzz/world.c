#include "tests/fuzz/world.h"

#include "metadata/tables/delegations.h"
#include "metadata/tables/health.h"
#include "metadata/tables/settings.h"
#include "replicator/demand/link_costs.h"
#include "replicator/demand/round/summary.h"
#include "replicator/repair/decide/rule.h"
#include "tests/fuzz/target.h"

struct database *world_open(const char *name)
{
    g_autofree char *path = scratch_path(name);
    struct database *database;
    g_assert_cmpint(database_open(path, true, &database, NULL), ==, 0);
    mdb_env_set_flags(database_environment(database), MDB_NOSYNC, 1);
    return database;
}

void world_add(GByteArray *batch, uint32_t node, struct record record)
{
    record.node = node;
    batch_add(batch, &record);
}

void world_apply(struct view *view, const GByteArray *batch)
{
    __attribute__((cleanup(effects_clear))) struct effects effects;
    effects_init(&effects);
    struct tip tip;
    g_assert_cmpint(entries_apply(view, slice_of_array(batch), &effects, &tip, NULL), ==, 0);
}

static void add_members(GByteArray *batch)
{
    ADD(batch, 1, GENESIS, .genesis.founder = {.name = NAME("a"), .location = NAME("eu/paris")});
    ADD(batch, 1, TERM, .term.number = 1);
    for (uint32_t node = 2; node <= 3; node++) {
        struct slice name = node == 2 ? NAME("b") : NAME("c");
        ADD(batch, 1, NOTE, .note = {NOTE_INVITATION, 0, name, name});
        ADD(batch, 1, ADMIT,
            .profile = {.name = name, .location = NAME("us/austin"), .invitation = name});
        ADD(batch, 1, STATE, .state = {node, MEMBER_UP});
    }
    for (uint32_t node = 1; node <= 3; node++)
        ADD(batch, node, MOUNT);
}

static void add_inode(GByteArray *batch, uint64_t directory, const char *name, uint64_t inode,
                      uint32_t type)
{
    ADD(batch, 1, CREATE, .create.place = {.directory = directory, .name = slice_of_string(name)},
        .create.inode = inode, .create.mode = type | 0700,
        .create.target = type == S_IFLNK ? NAME("d/f") : NAME(""));
}

struct database *world(void)
{
    static struct database *database;
    if (database)
        return database;
    g_autoptr(GByteArray) batch = g_byte_array_new();
    add_members(batch);
    add_inode(batch, ROOT_INODE, "d", WORLD_D, S_IFDIR);
    add_inode(batch, WORLD_D, "e", WORLD_E, S_IFDIR);
    add_inode(batch, WORLD_D, "f", WORLD_F, S_IFREG);
    add_inode(batch, ROOT_INODE, "h", WORLD_H, S_IFREG);
    add_inode(batch, ROOT_INODE, "l", WORLD_L, S_IFLNK);
    ADD(batch, 1, LINK, .link = {{.directory = ROOT_INODE, .name = NAME("g")}, WORLD_F});

    database = world_open("world");
    auto_view struct view view = view_write(database);
    world_apply(&view, batch);
    g_assert_cmpint(view_commit(&view, NULL), ==, 0);
    return database;
}

static bool go_on(G_GNUC_UNUSED const struct entry *entry, G_GNUC_UNUSED void *context)
{
    return true;
}

static void read_inode(struct view *view, const struct inode *inode)
{
    struct copies copies;
    struct lock found;
    uint32_t node;
    uint64_t directory;
    g_free(inode_path(view, inode->number));
    directory_scan(view, inode->number, NAME(""), go_on, NULL);
    copies_get(view, inode->number, &copies);
    orphan_is_closed(view, inode->number);
    claim_covering(view, inode, &(struct claim){0}, &directory);
    rule_in_force(view, inode, &(struct rule){0});
    locks_find_conflict(view, inode->number, 1,
                        &(struct lock){.kind = LOCK_EXCLUSIVE, .last = UINT64_MAX}, &found, &node);
}

void world_read(struct view *view)
{
    struct settings settings;
    struct round_summary round_summary;
    struct health health;
    for (struct inode inode = {0}; inode_next(view, inode.number, &inode);)
        read_inode(view, &inode);
    settings_load(view, &settings);
    round_summary_get(view, &round_summary);
    health_get(view, 1, &health);
    topology_free(link_costs_topology(view));
    g_array_unref(conflict_list(view));
}
