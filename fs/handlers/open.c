/* Opening and closing regular files. */
#include <fcntl.h>

#include "fs/handlers/handlers.h"

struct handle *handle_of(const struct fuse_file_info *info)
{
    struct handle *handle = (struct handle *)(uintptr_t)info->fh;
    if (handle->dropped_cache && atomic_exchange(&handle->dropped_cache, false))
        vnodes_cache_dropped(handle->file->volume->vnodes, handle->file->inode, handle->mark);
    return handle;
}

static void handle_free(void *pointer)
{
    struct handle *handle = pointer;
    struct file *file = handle->file;
    file->reading_handles -= handle->readable;
    file->handles--;
    file_unref(file);
    g_clear_pointer(&handle->lock_owners, g_array_unref);
    g_free(handle);
}

static struct handle *handle_new(struct volume *volume, uint64_t number, int flags)
{
    struct handle *handle = g_new0(struct handle, 1);
    handle->file = file_get(volume->files, number);
    handle->readable = (flags & O_ACCMODE) != O_WRONLY;
    handle->writable = (flags & O_ACCMODE) != O_RDONLY;
    /* The kernel would split a write at page boundaries, and put it at an offset of its own. */
    handle->uncached = handle->writable && (flags & O_APPEND);
    handle->losses_known = handle->file->losses;
    handle->file->handles++;
    handle->file->reading_handles += handle->readable;
    handle->opened = (struct opened){.inode = number, .free = handle_free};
    vnodes_open(volume->vnodes, &handle->opened);
    return handle;
}

static void handle_close(struct handle *handle)
{
    vnodes_close(handle->file->volume->vnodes, &handle->opened);
}

/* Decides whether the kernel may keep the pages that it has. */
static void review_cache(struct handle *handle, const struct inode *inode,
                         struct fuse_file_info *info)
{
    struct volume *volume = handle->file->volume;
    handle->mark = content_mark(&inode->version);
    info->direct_io = handle->uncached;
    info->keep_cache = vnodes_cache_matches(volume->vnodes, inode->number, handle->mark);
    handle->dropped_cache = !info->keep_cache;
    /* The answer to an open carries no size. Dropping attributes alone never blocks. */
    if (!info->keep_cache)
        file_notify(handle->file, -1);
}

static int open_file(struct caller *caller, uint64_t number, bool created,
                     struct fuse_file_info *info)
{
    struct inode inode;
    struct handle *handle = handle_new(caller->volume, number, info->flags);
    bool truncate = !created && (info->flags & O_TRUNC);
    int status = created ? 0 : await_current(caller, number);
    if (status == 0 && truncate)
        status = drop_privileges(caller, number) ?: truncate_file(caller, handle->file, NULL, 0);
    status = status ?: files_describe(caller->volume, number, &inode);
    if (status < 0) {
        handle_close(handle);
        return status;
    }
    review_cache(handle, &inode, info);
    handle->writable |= truncate;
    handle->open_count = (struct open_count){.inode = number, .directory = inode.parent};
    access_counter_open(caller->volume->counter, &handle->open_count, inode.version.size,
                        created || truncate || !handle->readable,
                        fuse_req_ctx(caller->request)->pid);
    info->fh = (uintptr_t)handle;
    return 0;
}

void handle_open(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *info)
{
    struct caller caller = caller_of(request);
    int status = open_file(&caller, inode, false, info);
    if (status < 0)
        caller_reply(&caller, status);
    else if (fuse_reply_open(request, info) < 0)
        handle_close((struct handle *)(uintptr_t)info->fh);
}

static bool is_in_group(fuse_req_t request, gid_t group)
{
    gid_t groups[256];
    int count = fuse_req_getgroups(request, G_N_ELEMENTS(groups), groups);
    for (int i = 0; i < MIN(count, (int)G_N_ELEMENTS(groups)); i++)
        if (groups[i] == group)
            return true;
    return fuse_req_ctx(request)->gid == group;
}

static bool may_open(fuse_req_t request, const struct inode *inode, int flags)
{
    uid_t user = fuse_req_ctx(request)->uid;
    unsigned wanted = ((flags & O_ACCMODE) != O_WRONLY ? S_IROTH : 0) |
                      ((flags & O_ACCMODE) != O_RDONLY || (flags & O_TRUNC) ? S_IWOTH : 0);
    unsigned shift = user == inode->uid ? 6 : is_in_group(request, inode->gid) ? 3 : 0;
    return user == 0 || ((inode->mode >> shift) & wanted) == wanted;
}

/* Another node has made the name since the kernel looked. The kernel takes the file for new and
 * checks no permission, so that is done here. Anything unusual goes back to it as ESTALE. */
static int find_rival(struct caller *caller, uint64_t parent, const char *name, int flags,
                      uint64_t *number)
{
    struct inode inode;
    int status = entry_look_up(caller, parent, name, number)
                     ?: files_describe(caller->volume, *number, &inode);
    if (status < 0)
        return status == -ESTALE ? -ENOENT : status;
    return S_ISREG(inode.mode) && may_open(caller->request, &inode, flags) ? 0 : -ESTALE;
}

static int create_or_find(struct caller *caller, uint64_t parent, const char *name, mode_t mode,
                          int flags, uint64_t *number, bool *created)
{
    for (;;) {
        int status =
            inode_create(caller, parent, name, S_IFREG | (mode & ALLPERMS), 0, NULL, number);
        *created = status == 0;
        if (status != -EEXIST || (flags & O_EXCL))
            return status;
        status = find_rival(caller, parent, name, flags, number);
        if (status != -ENOENT)
            return status;
        status = caller_check(caller);
        if (status < 0)
            return status;
    }
}

void handle_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                   struct fuse_file_info *info)
{
    struct caller caller = caller_of(request);
    struct vnodes *vnodes = caller.volume->vnodes;
    struct fuse_entry_param entry;
    uint64_t number;
    bool created;
    int status = create_or_find(&caller, parent, name, mode, info->flags, &number, &created)
                     ?: entry_describe(&caller, number, &entry);
    if (status < 0) {
        caller_reply(&caller, status);
        return;
    }
    if (info->flags & O_TRUNC)
        entry.attr.st_size = 0;
    status = open_file(&caller, number, created, info);
    if (status < 0) {
        vnodes_forget(vnodes, number, 1);
        caller_reply(&caller, status);
    } else if (fuse_reply_create(request, &entry, info) < 0) {
        handle_close((struct handle *)(uintptr_t)info->fh);
        vnodes_forget(vnodes, number, 1);
    }
}

void handle_flush(fuse_req_t request, fuse_ino_t inode G_GNUC_UNUSED, struct fuse_file_info *info)
{
    struct caller caller = caller_of(request);
    struct handle *handle = handle_of(info);
    int status = handle->writable ? file_publish(handle->file, &caller) : 0;
    int unlocked = unlock_all(&caller, handle, info->lock_owner, false);
    caller_reply(&caller, status < 0 ? status : unlocked);
}

/* Nobody waits for the answer, and nobody hears of a failure: the background thread tries again. */
void handle_release(fuse_req_t request, fuse_ino_t inode G_GNUC_UNUSED, struct fuse_file_info *info)
{
    struct caller caller = caller_of(request);
    struct handle *handle = handle_of(info);
    /* Stores through a mapping come after the last close. */
    if (handle->writable)
        file_commit(handle->file, &caller);
    if (info->flock_release)
        unlock_all(&caller, handle, flock_owner(handle), true);
    /* Those that no close has dropped belong to the open file itself. */
    g_autoptr(GArray) owners = g_steal_pointer(&handle->lock_owners);
    for (unsigned i = 0; owners && i < owners->len; i++)
        unlock_all(&caller, handle, g_array_index(owners, uint64_t, i), false);
    handle_close(handle);
    fuse_reply_err(request, 0);
}
