/* Records that change one inode: its attributes, extended attributes and content. */
#include <string.h>

#include "metadata/apply/application.h"

/* The kernel lists no more than this, in bytes. */
#define XATTR_NAMES_LIMIT 65536

int apply_attributes(struct application *app)
{
    const struct record *record = app->record;
    uint32_t which = record->attributes.which;
    struct inode inode;
    int status = inode_use(app, record->attributes.inode, &inode);
    if (status < 0)
        return status;
    if (which & ATTRIBUTE_MODE)
        inode.mode = (inode.mode & S_IFMT) | (record->attributes.mode & ALLPERMS);
    if (which & ATTRIBUTE_UID)
        inode.uid = record->attributes.uid;
    if (which & ATTRIBUTE_GID)
        inode.gid = record->attributes.gid;
    if (which & ATTRIBUTE_ATIME)
        inode.atime = record->attributes.atime;
    if (which & ATTRIBUTE_MTIME)
        inode.mtime = record->attributes.mtime;
    inode.ctime = record->time;
    inode_put(app->view, &inode);
    return 0;
}

static bool add_name_length(struct slice key, struct slice value, void *context)
{
    (void)value;
    *(size_t *)context += key_rest(key, 1).length + 1;
    return true;
}

static bool has_room_for_name(struct view *view, uint64_t inode, struct slice name)
{
    struct key prefix = key_of(TABLE_XATTRS, inode);
    size_t total = name.length + 1;
    view_scan(view, &prefix, NULL, add_name_length, &total);
    return total <= XATTR_NAMES_LIMIT;
}

int apply_xattr(struct application *app)
{
    const struct record *record = app->record;
    struct slice name = record->xattr.name, old;
    struct inode inode;
    if (name.length == 0 || memchr(name.data, '\0', name.length))
        return -EINVAL;
    int status = inode_use(app, record->xattr.inode, &inode);
    if (status < 0)
        return status;
    struct key key = xattr_key(inode.number, name);
    bool exists = view_get(app->view, &key, &old);
    if (!record->deferred && exists && record->xattr.must_be_new)
        return -EEXIST;
    if (!record->deferred && !exists && (record->xattr.must_exist || record->xattr.remove))
        return -ENODATA;
    if (!exists && !record->xattr.remove && !has_room_for_name(app->view, inode.number, name))
        return -ENOSPC;

    if (record->xattr.remove)
        view_delete(app->view, &key);
    else
        view_put(app->view, &key, record->xattr.value);
    inode.ctime = record->time;
    inode_put(app->view, &inode);
    return 0;
}

static void take_version(struct application *app, struct inode *file)
{
    version_install(app, file, &app->record->commit.version);
    file->mtime = app->record->commit.mtime;
    file->ctime = app->record->time;
    inode_put(app->view, file);
    catalog_note_writer(app, file, app->record->commit.whole);
}

/* Finds the fork that the author's previous late commit made, so that a run of them is one file. */
static bool find_fork(struct application *app, struct inode *fork)
{
    g_autoptr(GArray) conflicts = conflict_list(app->view);
    for (unsigned i = conflicts->len; i-- > 0;) {
        const struct conflict *conflict = &g_array_index(conflicts, struct conflict, i);
        if (conflict->kind == CONFLICT_CONTENT && conflict->node == app->author.id &&
            conflict->original == app->record->commit.inode)
            return inode_get(app->view, conflict->inode, fork) && fork->links > 0 &&
                   version_equal(&fork->version, &app->record->commit.base);
    }
    return false;
}

/* `original` is NULL if it is gone. */
static bool make_fork(struct application *app, const struct inode *original, struct inode *fork)
{
    uint64_t number = app->record->commit.inode;
    g_autofree char *name =
        original ? g_strdup(original->name) : g_strdup_printf("inode-%" G_GUINT64_FORMAT, number);
    struct refuge refuge;
    if (!refuge_find(app, original ? original->parent : 0, slice_of_string(name), &refuge))
        return false;
    const struct inode *owner = original ? original : &refuge.directory;
    *fork = (struct inode){
        .number = inode_allocate(app, 1),
        .mode = S_IFREG | (original ? original->mode & ACCESSPERMS : 0600),
        .uid = owner->uid,
        .gid = owner->gid,
    };
    inode_introduce(app, fork, &refuge.directory, slice_of_string(refuge.name));
    conflict_note(app, CONFLICT_CONTENT, fork->number, number, slice_of_string(name));
    return true;
}

static int keep_as_fork(struct application *app, const struct inode *original)
{
    const struct record *record = app->record;
    struct inode file;
    if (app->trial || !record->deferred ||
        (!find_fork(app, &file) && !make_fork(app, original, &file)))
        return -ESTALE;
    take_version(app, &file);
    struct fork fork = {file.number, record->commit.inode, record->node, record->commit.version};
    g_array_append_val(app->effects->forks, fork);
    return 0;
}

/* A commit without the right to write is late. It still counts if it hurts nobody. */
static bool fits(struct application *app, const struct inode *file)
{
    struct token token;
    /* A lock taken under a claim outlasts that claim, with no token. */
    struct key locks = key_of(TABLE_LOCKS, file->number);
    if (!version_equal(&file->version, &app->record->commit.base))
        return false;
    return author_may_write(app, file) ||
           (file->links > 0 && !token_get(app->view, file->number, &token) &&
            !view_has_prefix(app->view, &locks));
}

/* A replicator changes a fork that was never whole only to replace blocks that are gone. */
static void note_patch(struct application *app, const struct inode *file)
{
    const struct record *record = app->record;
    if (app->trial || record->stream != STREAM_REPLICATOR ||
        checksum_equal(record->commit.base.root, record->commit.version.root))
        return;
    struct copies copies;
    copies_get(app->view, file->number, &copies);
    if (copies.peak.number > 0)
        return;
    g_autoptr(GArray) conflicts = conflict_list(app->view);
    for (unsigned i = 0; i < conflicts->len; i++) {
        struct conflict *conflict = &g_array_index(conflicts, struct conflict, i);
        if (conflict->kind == CONFLICT_CONTENT && conflict->inode == file->number) {
            conflict->patched = true;
            conflict_put(app->view, conflict);
        }
    }
}

int apply_commit(struct application *app)
{
    const struct record *record = app->record;
    struct inode file;
    if (record->commit.version.number <= record->commit.base.number)
        return -EINVAL;
    int status = inode_use(app, record->commit.inode, &file);
    if (status < 0)
        return status == -ENOENT ? keep_as_fork(app, NULL) : status;
    if (!S_ISREG(file.mode))
        return -EINVAL;
    if (!fits(app, &file))
        return keep_as_fork(app, &file);
    note_patch(app, &file);
    take_version(app, &file);
    return 0;
}
