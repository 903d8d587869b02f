/* Making, moving and removing names. The kernel has checked permissions. */
#include <stdio.h>
#include <string.h>

#include "fs/handlers/handlers.h"
#include "fs/journal/change.h"
#include "fs/kernel/dentries.h"

int inode_create(struct caller *caller, uint64_t parent, const char *name, mode_t mode,
                 dev_t device, const char *target, uint64_t *number)
{
    const struct fuse_ctx *user = fuse_req_ctx(caller->request);
    struct inode directory;
    if (strlen(name) > NAME_MAX || (target && strlen(target) >= PATH_MAX))
        return -ENAMETOOLONG;
    int status = await_writable(caller) ?: pending_allocate(caller, number);
    if (status < 0)
        return status;
    status = files_describe(caller->volume, parent, &directory);
    if (status < 0)
        return status == -ESTALE ? -ENOENT : status;

    bool inherits = directory.mode & S_ISGID;
    struct record record = {
        .type = RECORD_CREATE,
        .create =
            {
                .place = place_of(parent, name),
                .inode = *number,
                .mode = (mode & (S_IFMT | ALLPERMS)) | (inherits && S_ISDIR(mode) ? S_ISGID : 0),
                .uid = user->uid,
                .gid = inherits ? directory.gid : user->gid,
                .device = device,
                .target = slice_of_string(target ? target : ""),
            },
    };
    return change_make(caller, &record);
}

static void create_and_reply(fuse_req_t request, uint64_t parent, const char *name, mode_t mode,
                             dev_t device, const char *target)
{
    struct caller caller = caller_of(request);
    uint64_t number = 0;
    int status = inode_create(&caller, parent, name, mode, device, target, &number);
    struct place place = place_of(parent, name);
    if (status == 0 && S_ISDIR(mode))
        dentries_named(caller.volume->dentries, number, &place);
    reply_entry(&caller, status, number);
}

void handle_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                  dev_t device)
{
    create_and_reply(request, parent, name, mode, device, NULL);
}

void handle_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode)
{
    create_and_reply(request, parent, name, S_IFDIR | (mode & ALLPERMS), 0, NULL);
}

void handle_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name)
{
    create_and_reply(request, parent, name, S_IFLNK | ACCESSPERMS, 0, target);
}

/* Commits what has been written to a file, so that no node sees its new name before its content. */
static int flush_if_open(struct caller *caller, uint64_t number)
{
    auto_file struct file *file = file_find(caller->volume->files, number);
    return file ? file_commit(file, caller) : 0;
}

void handle_link(fuse_req_t request, fuse_ino_t inode, fuse_ino_t parent, const char *name)
{
    struct caller caller = caller_of(request);
    struct record record = {.type = RECORD_LINK, .link = {place_of(parent, name), inode}};
    int status = strlen(name) > NAME_MAX ? -ENAMETOOLONG : flush_if_open(&caller, inode);
    reply_entry(&caller, status < 0 ? status : change_make(&caller, &record), inode);
}

static void note_removal(struct volume *volume, uint64_t number)
{
    struct inode inode;
    if (number && files_describe(volume, number, &inode) == 0 && inode.links == 0 &&
        !S_ISREG(inode.mode)) {
        vnodes_unlinked_here(volume->vnodes, number);
        dentries_forget(volume->dentries, number);
    }
}

static void note_move(struct volume *volume, const struct place *from, const struct place *to)
{
    struct inode inode;
    if (files_describe(volume, from->inode, &inode) == 0 && S_ISDIR(inode.mode))
        dentries_named(volume->dentries, inode.number, to);
}

static void remove_and_reply(fuse_req_t request, uint64_t parent, const char *name, bool directory)
{
    struct caller caller = caller_of(request);
    struct record record = {.type = RECORD_REMOVE, .remove = {place_of(parent, name), directory}};
    int status = strlen(name) > NAME_MAX ? -ENAMETOOLONG : change_make(&caller, &record);
    if (status == 0)
        note_removal(caller.volume, record.remove.place.inode);
    caller_reply(&caller, status);
}

void handle_unlink(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    remove_and_reply(request, parent, name, false);
}

void handle_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    remove_and_reply(request, parent, name, true);
}

static int rename_entry(struct caller *caller, struct record *record, const char *name)
{
    uint64_t number;
    if (record->rename.to.name.length > NAME_MAX)
        return -ENAMETOOLONG;
    int status = entry_look_up(caller, record->rename.from.directory, name, &number);
    status = status ?: flush_if_open(caller, number);
    status = status ?: change_make(caller, record);
    if (status < 0)
        return status;
    note_move(caller->volume, &record->rename.from, &record->rename.to);
    if (record->rename.exchange)
        note_move(caller->volume, &record->rename.to, &record->rename.from);
    else
        note_removal(caller->volume, record->rename.to.inode);
    return 0;
}

void handle_rename(fuse_req_t request, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
                   const char *new_name, unsigned flags)
{
    struct caller caller = caller_of(request);
    struct record record = {
        .type = RECORD_RENAME,
        .rename =
            {
                .from = place_of(parent, name),
                .to = place_of(new_parent, new_name),
                .keep_existing = flags & RENAME_NOREPLACE,
                .exchange = flags & RENAME_EXCHANGE,
            },
    };
    bool known = (flags & ~(RENAME_NOREPLACE | RENAME_EXCHANGE)) == 0;
    caller_reply(&caller, known ? rename_entry(&caller, &record, name) : -EINVAL);
}
