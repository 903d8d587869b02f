/* The names of an inode: its entries, its link count, and the way back from it to them. */
#include <string.h>

#include "metadata/apply/internal.h"

#define DEPTH_LIMIT 65536

static struct key alias_key(uint64_t inode, uint64_t directory, struct slice name)
{
    struct key key = key_of(TABLE_ALIASES, inode);
    key_add_number(&key, directory);
    key_add_bytes(&key, name);
    return key;
}

static void set_name(struct inode *inode, uint64_t directory, struct slice name)
{
    g_assert(name.length <= NAME_MAX);
    inode->parent = directory;
    memmove(inode->name, name.data, name.length);
    inode->name[name.length] = '\0';
}

static void store_both(struct apply_context *context, struct inode *inode, struct inode *directory)
{
    inode->ctime = directory->mtime = directory->ctime = context->record->time;
    inode_put(context->view, inode);
    inode_put(context->view, directory);
}

void name_attach(struct apply_context *context, struct inode *inode, struct inode *directory,
                 struct slice name)
{
    if (S_ISDIR(inode->mode)) {
        set_name(inode, directory->number, name);
        inode->links = MAX(inode->links, 2);
        directory->links++;
    } else if (inode->links++ == 0) {
        set_name(inode, directory->number, name);
    } else {
        struct key alias = alias_key(inode->number, directory->number, name);
        view_put(context->view, &alias, (struct slice){"", 0});
        inode->scattered |= directory->number != inode->parent;
    }
    entry_put(
        context->view, directory->number,
        &(struct entry){inode->number, inode->mode & S_IFMT, name, position_to_note(context)});
    store_both(context, inode, directory);
}

/* Forgets one name of a file that has others. If it was the inode's own, an alias takes over. */
static void drop_one_of_many(struct view *view, struct inode *inode, uint64_t directory,
                             struct slice name)
{
    struct key alias = alias_key(inode->number, directory, name);
    if (directory == inode->parent && slice_equal(name, slice_of_string(inode->name))) {
        struct key prefix = key_of(TABLE_ALIASES, inode->number);
        alias.length = 0;
        if (!view_next(view, &prefix, &alias, NULL))
            return;
        set_name(inode, key_number(key_slice(&alias), 1), key_rest(key_slice(&alias), 2));
    }
    view_delete(view, &alias);
}

void name_detach(struct apply_context *context, struct inode *inode, struct inode *directory,
                 struct slice name)
{
    struct key entry = entry_key(directory->number, name);
    view_delete(context->view, &entry);
    if (S_ISDIR(inode->mode))
        directory->links--;
    else if (--inode->links > 0)
        drop_one_of_many(context->view, inode, directory->number, name);
    if (inode->links <= 1)
        inode->scattered = false;
    inode->moves++;
    store_both(context, inode, directory);
}

void name_remove(struct apply_context *context, struct inode *inode, struct inode *directory,
                 struct slice name, uint64_t successor)
{
    if (S_ISDIR(inode->mode))
        inode->links = 0;
    name_detach(context, inode, directory, name);
    if (context->dry_run)
        return;
    report_file(context, inode);
    if (inode->links == 0) {
        orphan_put(context->view, inode->number,
                   &(struct orphan){context->cluster.position, successor});
        context->effects->orphans = true;
    }
}

void inode_introduce(struct apply_context *context, struct inode *inode, struct inode *directory,
                     struct slice name)
{
    inode->atime = context->record->time;
    inode->written_at = inode->changed_at = position_to_note(context);
    context->cluster.inodes++;
    name_attach(context, inode, directory, name);
}

bool inode_type_is_valid(uint32_t mode)
{
    return S_ISREG(mode) || S_ISDIR(mode) || S_ISLNK(mode) || S_ISFIFO(mode) || S_ISSOCK(mode) ||
           S_ISCHR(mode) || S_ISBLK(mode);
}

bool inode_lies_within(struct view *view, const struct inode *directory, uint64_t ancestor)
{
    struct inode at = *directory;
    for (unsigned depth = 0; depth < DEPTH_LIMIT; depth++) {
        if (at.number == ancestor)
            return true;
        if (!inode_get(view, at.parent, &at))
            return false;
    }
    return true;
}
