/* Records that change one inode: its attributes, extended attributes and content. */
#include <inttypes.h>
#include <string.h>

#include "metadata/apply/internal.h"

/* The kernel lists no more than this, in bytes. */
#define XATTR_NAMES_LIMIT 65536

int apply_attributes(struct apply_context *context)
{
    const struct record *record = context->record;
    uint32_t which = record->attributes.which;
    struct inode inode;
    int status = inode_use(context, record->attributes.inode, &inode);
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
    inode.changed_at = position_to_note(context);
    inode_put(context->view, &inode);
    return 0;
}

static bool add_name_length(struct slice key, struct slice value G_GNUC_UNUSED, void *context)
{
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

int apply_xattr(struct apply_context *context)
{
    const struct record *record = context->record;
    struct slice name = record->xattr.name, old;
    struct inode inode;
    if (name.length == 0 || memchr(name.data, '\0', name.length))
        return -EINVAL;
    int status = inode_use(context, record->xattr.inode, &inode);
    if (status < 0)
        return status;
    struct key key = xattr_key(inode.number, name);
    bool exists = view_get(context->view, &key, &old);
    if (!record->deferred && exists && record->xattr.must_be_new)
        return -EEXIST;
    if (!record->deferred && !exists && (record->xattr.must_exist || record->xattr.remove))
        return -ENODATA;
    if (!exists && !record->xattr.remove && !has_room_for_name(context->view, inode.number, name))
        return -ENOSPC;

    if (record->xattr.remove)
        view_delete(context->view, &key);
    else
        view_put(context->view, &key, record->xattr.value);
    inode.ctime = record->time;
    inode.changed_at = position_to_note(context);
    inode_put(context->view, &inode);
    return 0;
}

static void take_version(struct apply_context *context, struct inode *file)
{
    version_install(context, file, &context->record->commit.version);
    file->mtime = context->record->commit.mtime;
    file->ctime = context->record->time;
    inode_put(context->view, file);
    catalog_note_writer(context, file, context->record->commit.whole);
}

/* Finds the conflict copy that the author's previous late commit made, so that a run of them is one
 * file. */
static bool find_conflict_copy(struct apply_context *context, struct inode *conflict_copy)
{
    g_autoptr(GArray) conflicts = conflict_list(context->view);
    for (unsigned i = conflicts->len; i-- > 0;) {
        const struct conflict *conflict = &g_array_index(conflicts, struct conflict, i);
        if (conflict->kind == CONFLICT_CONTENT && conflict->node == context->author.id &&
            conflict->original == context->record->commit.inode)
            return inode_get(context->view, conflict->inode, conflict_copy) &&
                   conflict_copy->links > 0 &&
                   version_equal(&conflict_copy->version, &context->record->commit.base);
    }
    return false;
}

/* `original` is NULL if it is gone. */
static bool make_conflict_copy(struct apply_context *context, const struct inode *original,
                               struct inode *conflict_copy)
{
    uint64_t number = context->record->commit.inode;
    g_autofree char *name =
        original ? g_strdup(original->name) : g_strdup_printf("inode-%" PRIu64, number);
    struct conflict_path path;
    if (!conflict_path_find(context, original ? original->parent : 0, slice_of_string(name), &path))
        return false;
    const struct inode *owner = original ? original : &path.directory;
    *conflict_copy = (struct inode){
        .number = inode_allocate(context, 1),
        .mode = S_IFREG | (original ? original->mode & ACCESSPERMS : 0600),
        .uid = owner->uid,
        .gid = owner->gid,
    };
    inode_introduce(context, conflict_copy, &path.directory, slice_of_string(path.name));
    conflict_note(context, CONFLICT_CONTENT, conflict_copy->number, number, slice_of_string(name));
    return true;
}

static int keep_as_conflict_copy(struct apply_context *context, const struct inode *original)
{
    const struct record *record = context->record;
    struct inode file;
    if (context->dry_run || !record->deferred ||
        (!find_conflict_copy(context, &file) && !make_conflict_copy(context, original, &file)))
        return -ESTALE;
    take_version(context, &file);
    abandon_note_kept(context, file.number);
    struct conflict_copy conflict_copy = {file.number, record->commit.inode, record->node,
                                          record->commit.version};
    g_array_append_val(context->effects->conflict_copies, conflict_copy);
    return 0;
}

/* A commit without the right to write is late. It still counts if it hurts nobody. */
static bool fits(struct apply_context *context, const struct inode *file)
{
    struct token token;
    /* A lock taken under a claim outlasts that claim, with no token. */
    struct key locks = key_of(TABLE_LOCKS, file->number);
    if (!version_equal(&file->version, &context->record->commit.base))
        return false;
    return author_may_write(context, file) ||
           (file->links > 0 && !token_get(context->view, file->number, &token) &&
            !view_has_prefix(context->view, &locks));
}

/* A replicator changes a conflict copy that was never whole only to replace blocks that are
 * gone. */
static void note_patch(struct apply_context *context, const struct inode *file)
{
    const struct record *record = context->record;
    if (context->dry_run || record->stream != STREAM_REPLICATOR ||
        checksum_equal(record->commit.base.root, record->commit.version.root))
        return;
    struct copies copies;
    copies_get(context->view, file->number, &copies);
    if (copies.peak.number > 0)
        return;
    g_autoptr(GArray) conflicts = conflict_list(context->view);
    for (unsigned i = 0; i < conflicts->len; i++) {
        struct conflict *conflict = &g_array_index(conflicts, struct conflict, i);
        if (conflict->kind == CONFLICT_CONTENT && conflict->inode == file->number) {
            conflict->patched = true;
            conflict_put(context->view, conflict);
        }
    }
}

int apply_commit(struct apply_context *context)
{
    const struct record *record = context->record;
    struct inode file;
    if (record->commit.version.number <= record->commit.base.number)
        return -EINVAL;
    if (record->commit.abandoned)
        return abandon_find_original(context, &file) ?: keep_as_conflict_copy(context, &file);
    int status = inode_use(context, record->commit.inode, &file);
    if (status < 0)
        return status == -ENOENT ? keep_as_conflict_copy(context, NULL) : status;
    if (!S_ISREG(file.mode))
        return -EINVAL;
    if (!fits(context, &file))
        return keep_as_conflict_copy(context, &file);
    note_patch(context, &file);
    take_version(context, &file);
    return 0;
}
