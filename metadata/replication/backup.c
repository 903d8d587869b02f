#include "metadata/replication/backup.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/io.h"
#include "metadata/journal/set_aside.h"
#include "metadata/replication/internal.h"

/* A restore leaves its own term in a file, for the next restore of the same backup. */
#define TERM_FILE "restored-term"

static bool is_loading(const struct state *node)
{
    g_autofree char *pending = g_build_filename(node->journal, SNAPSHOT_PENDING, NULL);
    return access(pending, F_OK) == 0;
}

int backup_save(const struct state *node, const char *path, struct cluster *saved,
                struct error *error)
{
    struct stat old;
    if (stat(path, &old) == 0 && !S_ISREG(old.st_mode))
        return error_set(error, EINVAL, "%s is not a plain file; name a file for the backup", path);
    auto_database struct database *database = NULL;
    int status = database_open(node->mirror, false, &database, error);
    if (status < 0)
        return status;
    bool loading = is_loading(node);
    auto_view struct view view = view_read(database);
    if (loading || is_loading(node))
        return error_set(error, EBUSY, "this node is loading a snapshot; let it finish first");
    cluster_get(&view, saved);
    return snapshot_save(&view, path, error);
}

/* What a restore must not take back. */
struct present {
    bool whole; /* or else nothing is known */
    struct cluster cluster;
    struct hard_state hard_state;
    GArray *members; /* struct member, removed ones too */
};

static void present_clear(struct present *present)
{
    g_array_unref(present->members);
}

static void read_present(const struct state *node, struct present *present)
{
    auto_database struct database *database = NULL;
    if (database_open(node->mirror, false, &database, NULL) < 0 ||
        database_check(database, NULL) < 0)
        return;
    auto_view struct view view = view_read(database);
    struct member member;
    for (uint32_t id = 1; member_get(&view, id, &member); id++)
        g_array_append_val(present->members, member);
    hard_state_get(&view, &present->hard_state);
    present->whole = cluster_get(&view, &present->cluster) && view.status == 0;
}

static int check_belongs(const struct state *node, const struct present *present, struct view *view,
                         struct error *error)
{
    struct cluster cluster;
    struct member self;
    cluster_get(view, &cluster);
    if (present->whole && !checksum_equal(cluster.id, present->cluster.id))
        return error_set(error, EINVAL,
                         "it is of another cluster; restore it on a node of its own");
    if (!member_get(view, node->id, &self) || strcmp(self.name, node->name) != 0)
        return error_set(error, EINVAL,
                         "it does not know this node; restore it on one that was a member then");
    if (self.state == MEMBER_REMOVED)
        return error_set(error, EPERM, "this node has been removed from the cluster");
    if (self.flags & MEMBER_INELIGIBLE)
        return error_set(error, EPERM, "this node may not be the head; restore it on another");
    return 0;
}

/* No removed node comes back, no id or invitation is used twice, and no outbox is sent again. */
static void keep_membership(struct view *view, const struct present *present)
{
    struct key invitations = key_of(TABLE_NOTES, NOTE_INVITATION);
    view_delete_prefix(view, &invitations);
    if (!present->whole)
        return;
    struct cluster cluster;
    cluster_get(view, &cluster);
    cluster.last_member = MAX(cluster.last_member, present->cluster.last_member);
    cluster_put(view, &cluster);
    for (unsigned i = 0; i < present->members->len; i++) {
        const struct member *member = &g_array_index(present->members, struct member, i);
        struct member then;
        if (!member_get(view, member->id, &then) || then.state != MEMBER_REMOVED)
            member_put(view, member);
    }
}

static int choose_term(const struct state *node, const struct present *present, uint64_t backed_up,
                       uint64_t *term, struct error *error)
{
    g_autofree char *path = g_build_filename(node->journal, TERM_FILE, NULL);
    g_autofree char *last = NULL;
    g_file_get_contents(path, &last, NULL, NULL);
    uint64_t known = present->whole
                         ? MAX(present->cluster.term, present->hard_state.known_head.term)
                         : backed_up + RESTORE_LEAP;
    known = MAX(MAX(known, backed_up), g_ascii_strtoull(last ?: "", NULL, 10));
    *term = role_promoted_term(known, node->id);
    if (known > TERM_LIMIT || *term > TERM_LIMIT)
        return error_set(error, EOVERFLOW, "the cluster has used up its terms");
    g_autofree char *text = g_strdup_printf("%" PRIu64 "\n", *term);
    return io_replace_file(path, slice_of_string(text), error);
}

static void add_state(GByteArray *batch, uint32_t head, uint32_t member, enum member_state state)
{
    batch_add_head_record(batch, head,
                          (struct record){.type = RECORD_STATE, .state = {member, state}});
}

/* Fences everybody. One that was up is up again, since it may still hold a lease. */
static void add_fences(struct view *view, uint32_t head, GByteArray *batch)
{
    struct member member;
    for (uint32_t id = 1; member_get(view, id, &member); id++) {
        enum member_state state = member.state;
        /* The backup's catalog may list the copies of one that was removed since. */
        member.state = state == MEMBER_REMOVED ? MEMBER_DOWN : state;
        member_put(view, &member);
        add_state(batch, head, id, MEMBER_DOWN);
        if (state != MEMBER_DOWN)
            add_state(batch, head, id, state);
    }
}

static int open_new_line(const struct state *node, const struct present *present,
                         struct database *database, struct cluster *restored, struct error *error)
{
    auto_view struct view view = view_write(database);
    uint64_t term = 0;
    keep_membership(&view, present);
    cluster_get(&view, restored);
    int status = check_belongs(node, present, &view, error)
                     ?: choose_term(node, present, restored->term, &term, error);
    if (status < 0)
        return status;

    g_autoptr(GByteArray) batch = g_byte_array_new();
    batch_add_term(batch, node->id, restored->level, term, ORIGIN_RESTORE);
    /* The level never falls: the members are the present ones, and have all reached it. */
    if (present->whole && present->cluster.level > restored->level)
        batch_add_level(batch, node->id, present->cluster.level, ORIGIN_RESTORE);
    add_fences(&view, node->id, batch);
    __attribute__((cleanup(effects_clear))) struct effects effects;
    effects_init(&effects);
    struct tip tip;
    if ((status = entries_apply(&view, slice_of_array(batch), &effects, &tip, error)) < 0)
        return status;
    /* Records alone would not bring a mirror that stands at the backup's tip to this state. */
    entries_restart(&view, tip);
    hard_state_put(&view, &(struct hard_state){.known_head = {.term = term, .head = node->id},
                                               .next_sequence = present->hard_state.next_sequence,
                                               .rewound = last_in_outbox(node->outbox, 0)});
    return view_commit(&view, error);
}

static int seek_approval(const struct state *node, const struct present *present,
                         struct database *database, const struct restore_check *check,
                         struct error *error)
{
    if (!check)
        return 0;
    struct view view = view_write(database);
    keep_membership(&view, present);
    g_autoptr(GArray) members = member_list(&view);
    struct restore_plan plan = {.present = present->whole ? &present->cluster : NULL,
                                .members = members};
    cluster_get(&view, &plan.backup);
    int status = check_belongs(node, present, &view, error);
    view_end(&view);
    return status ?: check->approve(&plan, check->context, error);
}

static int build(const struct state *node, const struct present *present, int fd,
                 const struct restore_check *check, const char *directory, struct cluster *restored,
                 struct error *error)
{
    auto_database struct database *database = NULL;
    atomic_bool torn = false;
    int status = database_open(directory, true, &database, error)
                     ?: snapshot_load(database, fd, &torn, error);
    if (status < 0)
        return status;
    return seek_approval(node, present, database, check, error)
               ?: open_new_line(node, present, database, restored, error);
}

static void remove_in(const char *directory, const char *name)
{
    g_autofree char *path = g_build_filename(directory, name, NULL);
    unlink(path);
}

static int set_present_aside(const struct state *node, int backup, struct error *error)
{
    auto_database struct database *database = NULL;
    int status = database_open(node->mirror, false, &database, error);
    if (status < 0)
        return status;
    g_autofree char *replaced = g_build_filename(node->journal, BACKUP_REPLACED, NULL);
    auto_view struct view view = view_read(database);
    return snapshot_save(&view, replaced, error)
               ?: set_aside(&view,
                            &(struct replacement){
                                node->journal, {.self = node->id}, backup, .is_restore = true},
                            &(enum set_aside_kind){0}, error);
}

static int install(const struct state *node, const struct present *present, int backup,
                   const char *directory, struct error *error)
{
    int status = present->whole && !is_loading(node)
                     ? set_present_aside(node, backup, error)
                     : rewind_mark(node->journal, REWIND_CERTAIN, error);
    if (status < 0)
        return status;
    remove_in(node->journal, SNAPSHOT_PENDING);
    return io_sync_directory(node->journal, error)
               ?: state_upgrade(node, error) ?: database_move(directory, node->mirror, error);
}

int backup_restore(const struct state *node, const char *path, const struct restore_check *check,
                   struct cluster *restored, bool *replaced_whole, struct error *error)
{
    auto_close int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return error_set(error, errno, "%s", g_strerror(errno));
    __attribute__((cleanup(present_clear))) struct present present = {
        .members = g_array_new(false, false, sizeof(struct member))};
    int status = snapshot_verify(fd, &(struct snapshot_header){0}, error);
    if (status < 0)
        return status;
    read_present(node, &present);
    *replaced_whole = present.whole && !is_loading(node);
    g_autofree char *directory = g_build_filename(node->mirror, "restoring", NULL);
    database_remove(directory);
    status = build(node, &present, fd, check, directory, restored, error)
                 ?: install(node, &present, fd, directory, error);
    database_remove(directory);
    return status;
}
