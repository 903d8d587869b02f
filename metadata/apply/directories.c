/* Records that change directories: create, link, remove and rename.
 *
 * A deferred one that no longer fits was made by a node that has since been fenced. It may not
 * destroy what its author never saw, nor may what it brings be lost. */
#include "metadata/apply/internal.h"

#define LINK_LIMIT 65000

/* A place, looked up. */
struct slot {
    struct slice name;
    struct inode directory, inode;
    bool exists; /* the directory does, and has not been removed */
    bool taken;  /* `inode` has the name */
};

/* Fails only on what is not a matter of the place's state. */
static int slot_find(struct apply_context *context, const struct place *place, struct slot *slot)
{
    struct entry entry;
    slot->name = place->name;
    slot->exists = slot->taken = false;
    if (!entry_name_is_valid(place->name))
        return -EINVAL;
    int status = inode_use(context, place->directory, &slot->directory);
    if (status < 0)
        return status == -ENOENT ? 0 : status;
    if (!S_ISDIR(slot->directory.mode))
        return -ENOTDIR;
    slot->exists = slot->directory.links > 0;
    slot->taken = entry_get(context->view, place->directory, place->name, &entry);
    slot->inode.number = entry.inode;
    return 0;
}

/* Like slot_find(), for a record that will change the inode that is there. */
static int slot_use(struct apply_context *context, const struct place *place, struct slot *slot)
{
    int status = slot_find(context, place, slot);
    return status == 0 && slot->taken ? inode_use(context, slot->inode.number, &slot->inode)
                                      : status;
}

static bool as_expected(const struct slot *slot, const struct place *place)
{
    return slot->taken && slot->inode.number == place->inode &&
           content_mark(&slot->inode.version) == place->content;
}

/* Moves a slot to a free name, for a deferred record that cannot have its own. */
static int slot_divert(struct apply_context *context, const struct place *place, uint64_t inode,
                       struct slot *slot, struct conflict_path *path)
{
    if (!context->record->deferred ||
        !conflict_path_find(context, place->directory, place->name, path))
        return slot->exists ? -EEXIST : -ENOENT;
    conflict_note(context, CONFLICT_NAME, inode, slot->taken ? slot->inode.number : 0, place->name);
    *slot = (struct slot){
        .name = slice_of_string(path->name), .directory = path->directory, .exists = true};
    return 0;
}

/* Finds the free slot in which `inode` will get a new name. */
static int slot_for_new_name(struct apply_context *context, const struct place *place,
                             uint64_t inode, struct slot *slot, struct conflict_path *path)
{
    int status = slot_find(context, place, slot);
    if (status == 0 && (!slot->exists || slot->taken))
        return slot_divert(context, place, inode, slot, path);
    return status;
}

/* Fails a removal or a rename, leaving word of it if its caller was told otherwise. */
static int drop(struct apply_context *context, const struct place *place, int status)
{
    if (context->record->deferred)
        conflict_note(context, CONFLICT_DROPPED, place->inode, 0, place->name);
    return status;
}

int apply_create(struct apply_context *context)
{
    const struct record *record = context->record;
    struct inode inode;
    struct slot slot;
    struct conflict_path path;
    if (!inode_type_is_valid(record->create.mode) || record->create.inode == 0 ||
        inode_get(context->view, record->create.inode, &inode))
        return -EINVAL;
    int status =
        slot_for_new_name(context, &record->create.place, record->create.inode, &slot, &path);
    if (status < 0)
        return status;

    inode = (struct inode){
        .number = record->create.inode,
        .mode = record->create.mode,
        .uid = record->create.uid,
        .gid = record->create.gid,
        .device = record->create.device,
        .mtime = record->time,
        .version.number = VERSION_AT_BIRTH,
        .writer = record->node,
    };
    if (S_ISLNK(inode.mode)) {
        struct key target = key_of(TABLE_TARGETS, inode.number);
        view_put(context->view, &target, record->create.target);
        inode.version.size = record->create.target.length;
    }
    struct claim claim;
    if (S_ISDIR(inode.mode) && record->deferred &&
        claim_get(context->view, slot.directory.claim, &claim) && claim.node == record->node)
        inode.claim = claim.id;
    inode_introduce(context, &inode, &slot.directory, slot.name);
    if (S_ISREG(inode.mode))
        catalog_note_writer(context, &inode, true);
    return 0;
}

int apply_link(struct apply_context *context)
{
    const struct place *place = &context->record->link.place;
    struct inode inode;
    struct slot slot;
    struct conflict_path path;
    int status = inode_use(context, context->record->link.inode, &inode);
    if (status < 0)
        return status;
    if (S_ISDIR(inode.mode))
        return -EPERM;
    if (inode.links == 0)
        return drop(context, place, -ENOENT);
    if (inode.links >= LINK_LIMIT)
        return -EMLINK;
    if ((status = slot_for_new_name(context, place, inode.number, &slot, &path)) < 0)
        return status;
    /* No claim will cover it from here on, so every node must know before it changes again. */
    if (context->dry_run && slot.directory.number != inode.parent)
        context->dry_run->uncoverable = true;
    name_attach(context, &inode, &slot.directory, slot.name);
    return 0;
}

/* Whether `old` may be removed by something that is, or asks for, a directory or not. */
static int check_removable(struct apply_context *context, const struct inode *old, bool directory)
{
    if (S_ISDIR(old->mode) != directory)
        return directory ? -ENOTDIR : -EISDIR;
    return directory && !directory_is_empty(context->view, old->number) ? -ENOTEMPTY : 0;
}

int apply_remove(struct apply_context *context)
{
    const struct place *place = &context->record->remove.place;
    struct slot slot;
    int status = slot_use(context, place, &slot);
    if (status < 0)
        return status;
    if (!slot.taken)
        return -ENOENT;
    if (context->record->deferred && !as_expected(&slot, place))
        return drop(context, place, -ESTALE);
    if ((status = check_removable(context, &slot.inode, context->record->remove.directory)) < 0)
        return drop(context, place, status);
    name_remove(context, &slot.inode, &slot.directory, slot.name, 0);
    return 0;
}

/* Whether the inode in `from` may go to the directory of `to`. */
static int check_movable(struct apply_context *context, const struct slot *from,
                         const struct slot *to)
{
    if (from->directory.number == to->directory.number)
        return 0;
    bool directory = S_ISDIR(from->inode.mode);
    /* Whether a directory's move makes a loop depends on ancestors, which no claim covers. */
    if (context->dry_run && (directory || from->inode.links > 1))
        context->dry_run->uncoverable = true;
    return directory && inode_lies_within(context->view, &to->directory, from->inode.number)
               ? -EINVAL
               : 0;
}

static void report_move(struct apply_context *context, const struct slot *from,
                        const struct slot *to)
{
    if (context->dry_run || from->directory.number == to->directory.number)
        return;
    report_file(context, &from->inode);
    if (S_ISDIR(from->inode.mode))
        g_array_append_val(context->effects->moved, from->inode.number);
}

/* The one copy of the directory to change, when both slots are in the same. */
static struct inode *destination(struct slot *from, struct slot *to)
{
    return from->directory.number == to->directory.number ? &from->directory : &to->directory;
}

static int exchange(struct apply_context *context, struct slot *from, struct slot *to)
{
    const struct record *record = context->record;
    int status = 0;
    if (!to->taken || (record->deferred && to->inode.number != record->rename.to.inode))
        status = -ENOENT;
    if (status < 0 || (status = check_movable(context, from, to)) < 0 ||
        (status = check_movable(context, to, from)) < 0)
        return drop(context, &record->rename.from, status);
    struct inode *other = destination(from, to);
    name_detach(context, &from->inode, &from->directory, from->name);
    name_detach(context, &to->inode, other, to->name);
    name_attach(context, &from->inode, other, to->name);
    name_attach(context, &to->inode, &from->directory, from->name);
    report_move(context, from, to);
    report_move(context, to, from);
    return 0;
}

static int check_replaceable(struct apply_context *context, const struct slot *from,
                             const struct slot *to)
{
    if (!to->exists)
        return -ENOENT;
    if (!to->taken)
        return 0;
    if (context->record->deferred && !as_expected(to, &context->record->rename.to))
        return -EEXIST;
    return check_removable(context, &to->inode, S_ISDIR(from->inode.mode));
}

static int move(struct apply_context *context, struct slot *from, struct slot *to)
{
    const struct record *record = context->record;
    struct conflict_path path;
    int status = to->exists ? check_movable(context, from, to) : 0;
    if (status < 0)
        return drop(context, &record->rename.from, status);
    if ((status = check_replaceable(context, from, to)) < 0) {
        /* The conflict path may be lost+found, and a directory could be an ancestor of that. */
        if (!record->deferred || (!to->exists && S_ISDIR(from->inode.mode)))
            return drop(context, &record->rename.from, status);
        if (slot_divert(context, &record->rename.to, from->inode.number, to, &path) < 0)
            return status;
        inode_get(context->view, from->directory.number, &from->directory);
    }
    struct inode *other = destination(from, to);
    if (to->taken)
        name_remove(context, &to->inode, other, to->name,
                    S_ISREG(from->inode.mode) ? from->inode.number : 0);
    name_detach(context, &from->inode, &from->directory, from->name);
    name_attach(context, &from->inode, other, to->name);
    report_move(context, from, to);
    return 0;
}

int apply_rename(struct apply_context *context)
{
    const struct record *record = context->record;
    struct slot from, to;
    int status = slot_use(context, &record->rename.from, &from);
    if (status < 0 || (status = slot_use(context, &record->rename.to, &to)) < 0)
        return status;
    if (!from.taken || (record->deferred && from.inode.number != record->rename.from.inode))
        return drop(context, &record->rename.from, -ENOENT);
    if (to.taken && record->rename.keep_existing && !record->deferred)
        return -EEXIST;
    if (to.taken && to.inode.number == from.inode.number)
        return 0;
    return record->rename.exchange ? exchange(context, &from, &to) : move(context, &from, &to);
}
