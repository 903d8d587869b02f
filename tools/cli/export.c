#include "tools/cli/export.h"

#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "common/io.h"
#include "common/store/replica.h"
#include "metadata/apply.h"
#include "metadata/db/layer.h"
#include "metadata/journal/losses.h"
#include "metadata/tables/namespace.h"

struct exporter {
    const struct state *state;
    struct view view;
    struct store *store;
    int root;
    GArray *conflicts;
    GHashTable *linked; /* from an inode with several names to the path that it was written at */
    GString *path;      /* of the entry at hand, from the root */
    GString *losses;
    export_observer *observe;
    void *context;
    struct error *error;
};

static int fail(struct exporter *exporter)
{
    return error_from_errno(exporter->error, "cannot write %s", exporter->path->str);
}

static bool replay(const struct outbox_entry *entry, void *context)
{
    struct exporter *exporter = context;
    struct record record;
    struct effects effects;
    effects_init(&effects);
    if (outbox_decode(entry, &record))
        record_apply(&exporter->view, &record, &effects);
    else
        losses_describe(exporter->losses, &exporter->view, entry);
    effects_clear(&effects);
    return true;
}

/* In memory only: the node may yet be started again. */
static int replay_outbox(struct exporter *exporter)
{
    struct member self = {0};
    member_get(&exporter->view, exporter->state->id, &self);
    return outbox_read_once(exporter->state->outbox, self.sequence[STREAM_MOUNT], replay, exporter,
                            exporter->error);
}

static bool copy_xattr(struct slice key, struct slice value, void *fd)
{
    struct slice rest = key_rest(key, 1);
    g_autofree char *name = g_strndup(rest.data, rest.length);
    fsetxattr(*(int *)fd, name, value.data, value.length, 0);
    return true;
}

/* The content is what matters: a target that takes no owners or attributes is no failure. But a
 * file that could not be given to its owner must not run as whoever exported it. */
static void copy_attributes(struct exporter *exporter, int fd, const struct inode *inode)
{
    bool owned = fchown(fd, inode->uid, inode->gid) == 0;
    struct key prefix = key_of(TABLE_XATTRS, inode->number);
    view_scan(&exporter->view, &prefix, NULL, copy_xattr, &fd);
    fchmod(fd, inode->mode & (owned ? ALLPERMS : ACCESSPERMS | S_ISVTX));
    futimens(fd, (struct timespec[]){inode->atime, inode->mtime});
}

struct source {
    uint64_t replica;
    struct version version;
};

static bool is_whole(struct exporter *exporter, const struct source *source)
{
    auto_replica struct replica *replica = replica_open(exporter->store, source->replica);
    return replica_check(replica, &source->version, NULL) == 0;
}

static enum export_outcome find_source(struct exporter *exporter, const struct inode *file,
                                       struct source *source)
{
    *source = (struct source){file->number, file->version};
    if (is_whole(exporter, source))
        return EXPORT_WHOLE;
    for (unsigned i = 0; i < exporter->conflicts->len; i++) {
        const struct conflict *conflict = &g_array_index(exporter->conflicts, struct conflict, i);
        struct source conflict_copy = {conflict->original, file->version};
        if (conflict->kind == CONFLICT_CONTENT && conflict->inode == file->number &&
            is_whole(exporter, &conflict_copy)) {
            *source = conflict_copy;
            return EXPORT_WHOLE;
        }
    }

    struct copies copies;
    copies_get(&exporter->view, file->number, &copies);
    const struct copy *own = copies_find(&copies, exporter->state->id);
    if (own && own->held.bytes && is_whole(exporter, &(struct source){file->number, own->held})) {
        source->version = own->held;
        return EXPORT_OLDER;
    }
    bool owed = own && ((own->role == ROLE_PRIMARY && own->held.number) ||
                        own->written > copies.peak.number);
    return owed ? EXPORT_DAMAGED : EXPORT_ELSEWHERE;
}

/* Returns how many blocks could not be read, or a negative errno. */
static int64_t copy_blocks(struct exporter *exporter, struct replica *replica,
                           const struct manifest *manifest, int fd)
{
    g_autofree void *block = g_malloc(BLOCK_SIZE);
    uint64_t size = manifest_size(manifest);
    int64_t bad = 0;
    for (uint64_t index = 0; (index = manifest_next_data(manifest, index)) != NO_BLOCK; index++) {
        uint64_t offset = index * BLOCK_SIZE;
        int status = 0;
        if (replica_read(replica, index, manifest_get(manifest, index), block, NULL) < 0)
            bad++;
        else
            status = io_write_at(fd, block, MIN(BLOCK_SIZE, size - offset), offset);
        if (status < 0) {
            errno = -status;
            return fail(exporter);
        }
    }
    return ftruncate(fd, size) < 0 ? fail(exporter) : bad;
}

/* Wrong bytes never stand under the right name. */
static int set_aside(struct exporter *exporter, int directory, const char *name)
{
    g_autofree char *aside = g_strdup_printf("%.*s.damaged", NAME_MAX - 8, name);
    if (renameat2(directory, name, directory, aside, RENAME_NOREPLACE) == 0 ||
        unlinkat(directory, name, 0) == 0)
        return EXPORT_DAMAGED;
    return fail(exporter);
}

/* Returns an outcome, or a negative errno. */
static int write_file(struct exporter *exporter, int directory, const char *name,
                      const struct inode *file)
{
    struct source source;
    enum export_outcome outcome = find_source(exporter, file, &source);
    auto_replica struct replica *replica = replica_open(exporter->store, source.replica);
    auto_manifest struct manifest *manifest = NULL;
    if (outcome == EXPORT_ELSEWHERE)
        return outcome;
    if (manifest_load(replica, &source.version, &manifest, NULL) < 0)
        return EXPORT_DAMAGED;

    auto_close int fd = openat(directory, name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    int64_t bad = fd < 0 ? fail(exporter) : copy_blocks(exporter, replica, manifest, fd);
    if (bad < 0 && fd >= 0)
        unlinkat(directory, name, 0);
    if (bad < 0)
        return bad;
    copy_attributes(exporter, fd, file);
    return bad > 0 ? set_aside(exporter, directory, name) : (int)outcome;
}

static int export_file(struct exporter *exporter, int directory, const char *name,
                       const struct inode *file)
{
    const char *first = g_hash_table_lookup(exporter->linked, &file->number);
    int outcome = first && linkat(exporter->root, first + 1, directory, name, 0) == 0
                      ? EXPORT_WHOLE
                      : write_file(exporter, directory, name, file);
    if (outcome < 0)
        return outcome;
    if (outcome == EXPORT_WHOLE && file->links > 1 && !first)
        g_hash_table_insert(exporter->linked, g_memdup2(&file->number, sizeof file->number),
                            g_strdup(exporter->path->str));
    exporter->observe(exporter->path->str, outcome, file->version.size, exporter->context);
    return 0;
}

static int export_special(struct exporter *exporter, int directory, const char *name,
                          const struct inode *inode)
{
    struct slice target = {"", 0};
    target_get(&exporter->view, inode->number, &target);
    g_autofree char *text = g_strndup(target.data, target.length);
    if (S_ISLNK(inode->mode) ? symlinkat(text, directory, name) < 0
                             : mknodat(directory, name, inode->mode, inode->device) < 0)
        return errno == EPERM ? 0 : fail(exporter); /* devices are for root to make */
    if (fchownat(directory, name, inode->uid, inode->gid, AT_SYMLINK_NOFOLLOW) < 0 &&
        errno != EPERM)
        return fail(exporter);
    utimensat(directory, name, (struct timespec[]){inode->atime, inode->mtime},
              AT_SYMLINK_NOFOLLOW);
    return 0;
}

static int export_entries(struct exporter *exporter, int directory, const struct inode *inode);

static int export_entry(struct exporter *exporter, int directory, const char *name,
                        const struct inode *inode)
{
    if (S_ISREG(inode->mode))
        return export_file(exporter, directory, name, inode);
    if (!S_ISDIR(inode->mode))
        return export_special(exporter, directory, name, inode);
    auto_close int fd =
        mkdirat(directory, name, 0700) < 0
            ? -1
            : openat(directory, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    int status = fd < 0 ? fail(exporter) : export_entries(exporter, fd, inode);
    if (status == 0)
        copy_attributes(exporter, fd, inode);
    return status;
}

static int export_entries(struct exporter *exporter, int directory, const struct inode *inode)
{
    struct key prefix = key_of(TABLE_ENTRIES, inode->number), key = {0};
    size_t length = exporter->path->len;
    int status = 0;
    while (status == 0 && view_next(&exporter->view, &prefix, &key, NULL)) {
        struct slice bytes = key_rest(key_slice(&key), 1);
        g_autofree char *name = g_strndup(bytes.data, bytes.length);
        g_autofree struct inode *child = g_new(struct inode, 1);
        struct entry entry;
        if (!entry_name_is_valid(bytes) ||
            !entry_get(&exporter->view, inode->number, bytes, &entry) ||
            !inode_get(&exporter->view, entry.inode, child))
            continue;
        g_string_append_printf(exporter->path, "/%s", name);
        status = export_entry(exporter, directory, name, child);
        g_string_truncate(exporter->path, length);
    }
    return status;
}

static int open_target(const char *target, struct error *error)
{
    if (g_mkdir_with_parents(target, 0755) < 0)
        return error_from_errno(error, "cannot make %s", target);
    g_autoptr(GDir) listing = g_dir_open(target, 0, NULL);
    if (listing && g_dir_read_name(listing))
        return error_set(error, ENOTEMPTY, "%s is not empty; name a new directory", target);
    int fd = open(target, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    return fd < 0 ? error_from_errno(error, "cannot open %s", target) : fd;
}

static int export_tree(struct exporter *exporter, const char *target)
{
    struct inode root;
    if (!inode_get(&exporter->view, ROOT_INODE, &root))
        return error_set(exporter->error, ENOENT,
                         "the node's mirror is %s, so its files have no names",
                         exporter->view.damage ? "damaged" : "empty");
    auto_close int fd = open_target(target, exporter->error);
    if (fd < 0)
        return fd;
    g_autoptr(GArray) conflicts = exporter->conflicts = conflict_list(&exporter->view);
    g_autoptr(GString) path = exporter->path = g_string_new("");
    g_autoptr(GHashTable) linked = exporter->linked =
        g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free, g_free);
    exporter->root = fd;
    int status = export_entries(exporter, fd, &root);
    if (status == 0 && (exporter->view.status || exporter->view.damage))
        return error_set(exporter->error, EIO,
                         "the node's mirror is damaged, so some files are left out");
    return status == 0 && syncfs(fd) < 0
               ? error_from_errno(exporter->error, "cannot sync %s", target)
               : status;
}

int export_node(const struct state *state, const char *target, export_observer *observe,
                void *context, GString *losses, struct error *error)
{
    auto_close int lock = state_lock(state, PROCESS_REPLICATOR, error);
    if (lock == -EBUSY || state_holder(state, PROCESS_MOUNT))
        return error_set(error, EBUSY,
                         "node %s is running; copy from its mount, or run 'aspenfs stop' first",
                         state->name);
    struct exporter exporter = {
        .state = state, .observe = observe, .context = context, .losses = losses, .error = error};
    struct database *database = NULL;
    int status = lock < 0 ? lock : database_open(state->mirror, false, &database, error);
    if (status == 0)
        status = store_open(state->store, &exporter.store, error);
    if (status == 0) {
        exporter.view = view_salvage(database);
        exporter.view.tolerant = true;
        view_check_state(&exporter.view);
        struct layer *unsent = exporter.view.scratch = layer_new();
        status = replay_outbox(&exporter);
        if (status == 0)
            status = export_tree(&exporter, target);
        view_end(&exporter.view);
        layer_free(unsent);
    }
    g_clear_pointer(&exporter.store, store_close);
    g_clear_pointer(&database, database_close);
    return status;
}
