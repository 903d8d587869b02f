#include "metadata/journal/set_aside.h"

#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/io.h"
#include "common/log.h"
#include "metadata/journal/entries.h"
#include "metadata/journal/merge_plan.h"
#include "metadata/journal/snapshot.h"
#include "metadata/tables/cluster.h"
#include "metadata/tables/namespace.h"

#define SAVED_PREFIX "set-aside-"
#define PLAN_PREFIX "merge-"
#define FREED_FILE "freed"
#define REWIND_FILE "rewound"
/* Release 0.1.0 left the mark empty, and meant REWIND_CERTAIN. */
#define MIRROR_LOST_TEXT "stamps"

/* The least or the greatest N of the files PREFIX-N; 0 if there is none. */
static uint64_t find_number(const char *directory, const char *prefix, bool greatest)
{
    g_autoptr(GDir) listing = g_dir_open(directory, 0, NULL);
    uint64_t found = 0, number;
    for (const char *name; listing && (name = g_dir_read_name(listing));)
        if (g_str_has_prefix(name, prefix) &&
            g_ascii_string_to_unsigned(name + strlen(prefix), 10, 1, INT64_MAX, &number, NULL) &&
            (found == 0 || (number > found) == greatest))
            found = number;
    return found;
}

static char *path_of(const char *directory, const char *prefix, uint64_t number)
{
    return g_strdup_printf("%s/%s%" PRIu64, directory, prefix, number);
}

static char *next_path(const char *directory, const char *prefix)
{
    return path_of(directory, prefix, find_number(directory, prefix, true) + 1);
}

char *merge_plan_next(const char *directory)
{
    uint64_t number = find_number(directory, PLAN_PREFIX, false);
    return number ? path_of(directory, PLAN_PREFIX, number) : NULL;
}

void set_aside_expire(const char *directory)
{
    g_autofree char *path =
        path_of(directory, SAVED_PREFIX, find_number(directory, SAVED_PREFIX, false));
    struct stat file;
    if (stat(path, &file) == 0 && clock_wall() / SECOND - file.st_mtime > SET_ASIDE_KEPT / SECOND)
        unlink(path);
}

GArray *freed_list_read(const char *directory)
{
    GArray *inodes = g_array_new(false, false, sizeof(uint64_t));
    g_autofree char *path = g_build_filename(directory, FREED_FILE, NULL);
    g_autoptr(GByteArray) list = io_read_checked(path);
    for (struct decoder in = decoder_of(list ? slice_of_array(list) : (struct slice){0});
         in.left > 0 && !in.failed;)
        g_array_append_vals(inodes, &(uint64_t){decode_number(&in, UINT64_MAX)}, 1);
    return inodes;
}

void freed_list_clear(const char *directory)
{
    g_autofree char *path = g_build_filename(directory, FREED_FILE, NULL);
    unlink(path);
}

int rewind_mark(const char *directory, enum rewind rewind, struct error *error)
{
    g_autofree char *path = g_build_filename(directory, REWIND_FILE, NULL);
    if (rewind_marked(directory) >= rewind)
        return 0;
    return io_replace_file(path, slice_of_string(rewind == REWIND_CERTAIN ? "" : MIRROR_LOST_TEXT),
                           error);
}

enum rewind rewind_marked(const char *directory)
{
    g_autofree char *path = g_build_filename(directory, REWIND_FILE, NULL);
    struct stat file;
    if (stat(path, &file) < 0)
        return REWIND_NONE;
    return file.st_size > 0 ? REWIND_MIRROR_LOST : REWIND_CERTAIN;
}

int rewind_unmark(const char *directory, struct error *error)
{
    g_autofree char *path = g_build_filename(directory, REWIND_FILE, NULL);
    return unlink(path) == 0 || errno == ENOENT ? 0
                                                : error_from_errno(error, "cannot delete %s", path);
}

/* The snapshot, as far as it matters here. */
struct comparison {
    struct view *mirror;
    uint32_t self;
    struct cluster cluster;
    GArray *members; /* struct member, in order of id */
    struct lineage lineage;
    struct inode next; /* the mirror's first that the walk has not passed */
    bool has_next;
    GArray *only_ours, *only_theirs; /* uint64_t */
};

static void comparison_clear(struct comparison *comparison)
{
    lineage_clear(&comparison->lineage);
    g_array_unref(comparison->members);
    g_array_unref(comparison->only_ours);
    g_array_unref(comparison->only_theirs);
}

/* Both list their inodes in order. */
static void pass_inodes_before(struct comparison *comparison, uint64_t theirs)
{
    struct inode *next = &comparison->next;
    for (; comparison->has_next && next->number < theirs;
         comparison->has_next = inode_next(comparison->mirror, next->number, next))
        if (S_ISREG(next->mode))
            g_array_append_val(comparison->only_ours, next->number);
}

static void compare_inode(struct comparison *comparison, uint64_t theirs)
{
    struct inode *next = &comparison->next;
    pass_inodes_before(comparison, theirs);
    bool shared = comparison->has_next && next->number == theirs;
    if (!shared || next->links == 0)
        g_array_append_val(comparison->only_theirs, theirs);
    if (shared)
        comparison->has_next = inode_next(comparison->mirror, theirs, next);
}

static bool compare_row(struct slice key, struct slice value, void *context)
{
    struct comparison *comparison = context;
    enum table table = *(const uint8_t *)key.data;
    struct term term;
    struct member member;
    if (table == TABLE_CLUSTER)
        cluster_decode(value, &comparison->cluster);
    else if (table == TABLE_MEMBERS && member_decode(value, &member))
        g_array_append_val(comparison->members, member);
    else if (table == TABLE_INODES)
        compare_inode(comparison, key_number(key, 0));
    else if (table == TABLE_TERMS && term_decode(key, value, &term))
        g_array_append_val(comparison->lineage.terms, term);
    return true;
}

static int compare(struct comparison *comparison, int snapshot, struct error *error)
{
    comparison->has_next = inode_next(comparison->mirror, 0, &comparison->next);
    int status = snapshot_scan(snapshot, compare_row, comparison, error);
    pass_inodes_before(comparison, UINT64_MAX);
    comparison->lineage.end =
        (struct stamp){comparison->cluster.term_id, comparison->cluster.position};
    return status;
}

static int check_identity(const struct comparison *comparison, struct error *error)
{
    struct member self;
    if (!member_get(comparison->mirror, comparison->self, &self) ||
        self.id > comparison->members->len)
        return 0;
    const char *theirs = g_array_index(comparison->members, struct member, self.id - 1).name;
    if (!theirs[0] || strcmp(self.name, theirs) == 0)
        return 0;
    return error_set(error, EPERM,
                     "this node joined a history that the cluster has given up, and its id is now "
                     "%s's; stop it, save its files with 'aspenfs export', and join anew",
                     theirs);
}

/* Lists those of the mirror's files that the other history had as they are, and has deleted. */
static int note_freed(const struct comparison *comparison, const char *directory, uint64_t fork,
                      struct error *error)
{
    g_autoptr(GArray) earlier = freed_list_read(directory);
    g_autoptr(GByteArray) list = g_byte_array_new();
    for (unsigned i = 0; i < earlier->len && fork == UINT64_MAX; i++)
        encode_number(list, g_array_index(earlier, uint64_t, i));
    for (unsigned i = 0; i < comparison->only_ours->len; i++) {
        struct inode file;
        if (inode_get(comparison->mirror, g_array_index(comparison->only_ours, uint64_t, i),
                      &file) &&
            (file.links == 0 || MAX(file.written_at, 1) <= fork))
            encode_number(list, file.number);
    }
    g_autofree char *path = g_build_filename(directory, FREED_FILE, NULL);
    return list->len > 0 || earlier->len > 0 ? io_write_checked(path, list, error) : 0;
}

static int save_mirror(struct view *mirror, const struct replacement *replacement,
                       struct error *error)
{
    if (replacement->is_restore)
        return 0;
    g_autofree char *path = next_path(replacement->directory, SAVED_PREFIX);
    int status = snapshot_save(mirror, path, error);
    if (status == 0)
        log_warning("this node has changes that the cluster's history lacks; its metadata is saved "
                    "in %s, and its files will be merged back",
                    path);
    return status;
}

static int plan_merge(const struct comparison *comparison, const struct replacement *replacement,
                      const struct lineage *ours, uint64_t fork, struct error *error)
{
    struct view *mirror = comparison->mirror;
    g_autoptr(GByteArray) plan = g_byte_array_new();
    unsigned changes =
        merge_plan_make(mirror, ours, comparison->self, fork, comparison->only_theirs, plan);
    g_autofree char *path = next_path(replacement->directory, PLAN_PREFIX);
    int status = mirror->status ?: changes ? save_mirror(mirror, replacement, error) : 0;
    if (status < 0)
        return status;
    return io_write_checked(path, plan, error)
               ?: note_freed(comparison, replacement->directory, fork, error);
}

/* With no term in common there are only numbers. Within one line of heads terms rise by one and
 * nothing is undone. */
static bool seems_behind(const struct cluster *ours, const struct cluster *theirs)
{
    return !ours->term_id && theirs->term >= ours->term &&
           theirs->term < ours->term + PROMOTION_LEAP / 2 && theirs->position > ours->position;
}

static enum set_aside_kind choose_kind(const struct comparison *comparison, const struct fork *fork,
                                       const struct replacement *replacement)
{
    struct cluster ours;
    cluster_get(comparison->mirror, &ours);
    if (fork->kinship != KINSHIP_UNKNOWN)
        return fork->kinship == KINSHIP_BEHIND ? SET_ASIDE_NOTHING : SET_ASIDE_PLAN;
    /* A restore may go back to before terms had ids. Every file then counts as changed since. */
    if (replacement->is_restore || fork_is_restore(fork))
        return ours.term_id ? SET_ASIDE_PLAN : SET_ASIDE_REWIND;
    return !replacement->first_own.position && seems_behind(&ours, &comparison->cluster)
               ? SET_ASIDE_NOTHING
               : SET_ASIDE_REWIND;
}

static struct tip find_first_own(const struct comparison *comparison, const struct fork *fork,
                                 const struct replacement *replacement)
{
    if (replacement->first_own.position || replacement->is_restore)
        return replacement->first_own;
    struct other_history other = {&comparison->lineage, *fork, comparison->members};
    return (struct tip){.position =
                            two_lives_first_doubt(comparison->mirror, &replacement->life, &other),
                        .digest = entries_tip(comparison->mirror).digest};
}

static int keep_what_differs(const struct comparison *comparison,
                             const struct replacement *replacement, enum set_aside_kind *kind,
                             struct error *error)
{
    struct fork fork = lineage_compare(comparison->mirror, &comparison->lineage);
    auto_lineage struct lineage ours = lineage_read(comparison->mirror);
    struct tip first_own = find_first_own(comparison, &fork, replacement);
    /* The digest gives every node that had this branch the same id for it. */
    if (first_own.position && first_own.position <= fork.position &&
        lineage_branch(&ours, first_own.position, first_own.digest)) {
        fork.kinship = KINSHIP_DIVERGED;
        fork.position = first_own.position - 1;
    }
    *kind = choose_kind(comparison, &fork, replacement);
    if (*kind == SET_ASIDE_PLAN)
        return plan_merge(comparison, replacement, &ours, fork.position, error);
    if (*kind == SET_ASIDE_NOTHING)
        return note_freed(comparison, replacement->directory, UINT64_MAX, error);
    freed_list_clear(replacement->directory);
    return save_mirror(comparison->mirror, replacement, error)
               ?: rewind_mark(replacement->directory, REWIND_CERTAIN, error);
}

int set_aside(struct view *mirror, const struct replacement *replacement, enum set_aside_kind *kind,
              struct error *error)
{
    *kind = SET_ASIDE_NOTHING;
    if (!cluster_get(mirror, &(struct cluster){0}) && mirror->status == 0)
        return rewind_mark(replacement->directory, REWIND_MIRROR_LOST, error);
    __attribute__((cleanup(comparison_clear))) struct comparison comparison = {
        .mirror = mirror,
        .self = replacement->life.self,
        .members = g_array_new(false, false, sizeof(struct member)),
        .lineage = lineage_new(),
        .only_ours = g_array_new(false, false, sizeof(uint64_t)),
        .only_theirs = g_array_new(false, false, sizeof(uint64_t)),
    };
    int status =
        compare(&comparison, replacement->snapshot, error) ?: check_identity(&comparison, error);
    if (status == 0 && !mirror->status)
        status = keep_what_differs(&comparison, replacement, kind, error);
    return mirror->status ? error_set(error, EIO, "cannot read this node's metadata") : status;
}
