/* A state machine of three mounted members in a scratch directory, for tests of record_apply(). */
#pragma once

#include <glib/gstdio.h>

#include "metadata/apply.h"
#include "metadata/tables/delegations.h"
#include "tests/unit/unit.h"

enum {
    A = 1,
    B,
    C
};

struct machine {
    char *path;
    struct database *database;
    struct view view; /* one write transaction, never committed */
    struct effects effects;
    uint64_t next_inode;
};

static inline int apply(struct machine *machine, uint32_t node, struct record record)
{
    /* By way of its encoding, so that every test checks that too. */
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    record.node = node;
    record_encode(bytes, &record);
    struct record decoded;
    assert_true(record_decode(slice_of_array(bytes), &decoded));
    int status = record_apply(&machine->view, &decoded, &machine->effects);
    assert_int_equal(machine->view.status, 0);
    return status;
}

#define APPLY(node, kind, ...)                                                                     \
    apply(machine, node, (struct record){.type = RECORD_##kind, __VA_ARGS__})

static inline int set_state(struct machine *machine, uint32_t node, enum member_state state)
{
    return APPLY(A, STATE, .state = {node, state});
}

static inline int machine_start(void **state)
{
    struct machine *machine = *state = g_new0(struct machine, 1);
    machine->path = g_dir_make_tmp("aspenfs-XXXXXX", NULL);
    machine->next_inode = 1000;
    assert_int_equal(database_open(machine->path, true, &machine->database, NULL), 0);
    machine->view = view_write(machine->database);
    effects_init(&machine->effects);
    assert_int_equal(APPLY(A, GENESIS, .genesis.founder.name = {"a", 1}), 0);
    for (uint32_t node = B; node <= C; node++) {
        struct slice name = {node == B ? "b" : "c", 1};
        assert_int_equal(APPLY(A, NOTE, .note = {NOTE_INVITATION, 0, name, name}), 0);
        assert_int_equal(APPLY(A, ADMIT, .profile = {.name = name, .invitation = name}), 0);
        assert_int_equal(set_state(machine, node, MEMBER_UP), 0);
    }
    for (uint32_t node = A; node <= C; node++)
        assert_int_equal(APPLY(node, MOUNT), 0);
    return 0;
}

static inline int machine_stop(void **state)
{
    struct machine *machine = *state;
    view_end(&machine->view);
    database_close(machine->database);
    effects_clear(&machine->effects);
    g_autofree char *data = g_build_filename(machine->path, "data.mdb", NULL);
    g_autofree char *lock = g_build_filename(machine->path, "lock.mdb", NULL);
    int status = g_remove(data) | g_remove(lock) | g_remove(machine->path);
    g_free(machine->path);
    g_free(machine);
    return status;
}

#define MACHINE_TEST(name)                                                                         \
    static void name##_on(struct machine *machine);                                                \
    static void name(void **state)                                                                 \
    {                                                                                              \
        name##_on(*state);                                                                         \
    }                                                                                              \
    static void name##_on(struct machine *machine)

#define machine_test(name) cmocka_unit_test_setup_teardown(name, machine_start, machine_stop)

static inline struct inode inode_at(struct machine *machine, const char *path)
{
    struct inode inode;
    if (!inode_resolve(&machine->view, path, &inode))
        fail_msg("%s is missing", path);
    return inode;
}

static inline bool exists(struct machine *machine, const char *path)
{
    struct inode inode;
    return inode_resolve(&machine->view, path, &inode);
}

/* The place of a path as it is now, with what a deferred record would expect there. */
static inline struct place place_at(struct machine *machine, const char *path)
{
    g_autofree char *parent = g_path_get_dirname(path);
    struct place place = {.directory = inode_at(machine, parent).number,
                          .name = slice_of_string(strrchr(path, '/') + 1)};
    struct inode inode;
    if (inode_resolve(&machine->view, path, &inode)) {
        place.inode = inode.number;
        place.content = content_mark(&inode.version);
    }
    return place;
}

static inline uint64_t make(struct machine *machine, uint32_t node, const char *path, mode_t type)
{
    uint64_t number = machine->next_inode++;
    assert_int_equal(APPLY(node, CREATE, .create.place = place_at(machine, path),
                           .create.inode = number, .create.mode = type | 0700),
                     0);
    return number;
}

static inline struct version version_after(struct version base, const char *content)
{
    size_t size = strlen(content);
    return (struct version){base.number + 1, checksum_of(content, size), size, size};
}

static inline int commit(struct machine *machine, uint32_t node, uint64_t inode,
                         struct version base, const char *content)
{
    return APPLY(node, COMMIT, .deferred = true,
                 .commit = {inode, base, version_after(base, content), {0, 0}, true});
}

static inline void assert_content(struct machine *machine, const char *path, const char *content)
{
    assert_true(checksum_equal(inode_at(machine, path).version.root,
                               checksum_of(content, strlen(content))));
}
