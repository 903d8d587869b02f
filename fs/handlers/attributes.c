/* Attributes of inodes, and of the whole. */
#include "fs/handlers/handlers.h"
#include "fs/journal/change.h"
#include "metadata/tables/settings.h"

static void reply_attributes(struct caller *caller, int status, uint64_t number)
{
    struct inode inode;
    status = status ?: files_describe(caller->volume, number, &inode);
    if (status < 0) {
        caller_reply(caller, status);
        return;
    }
    struct stat attributes = stat_of(&inode);
    fuse_reply_attr(caller->request, &attributes, ATTRIBUTE_SECONDS);
}

void handle_getattr(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *info G_GNUC_UNUSED)
{
    struct caller caller = caller_of(request);
    reply_attributes(&caller, caller.volume->shared_page->loading ? await_readable(&caller) : 0,
                     inode);
}

static int drop_capabilities(struct caller *caller, uint64_t number)
{
    struct slice name = slice_of_string(CAPABILITY_XATTR), value;
    struct key key = xattr_key(number, name);
    auto_txn struct pending_txn txn = txn_begin(caller->volume->pending);
    if (!view_get(&txn.view, &key, &value))
        return 0;
    txn_end(&txn);
    struct record record = {.type = RECORD_XATTR,
                            .xattr = {.inode = number, .name = name, .remove = true}};
    int status = change_make(caller, &record);
    return status == -ENODATA ? 0 : status;
}

int drop_privileges(struct caller *caller, uint64_t number)
{
    struct inode inode;
    int status = drop_capabilities(caller, number);
    if (status < 0 || fuse_req_ctx(caller->request)->uid == 0)
        return status;
    status = files_describe(caller->volume, number, &inode);
    if (status < 0)
        return status;
    uint32_t mode = inode.mode & ~(S_ISUID | (inode.mode & S_IXGRP ? S_ISGID : 0));
    if (mode == inode.mode)
        return 0;
    struct record record = {
        .type = RECORD_ATTRIBUTES,
        .attributes = {.inode = number, .which = ATTRIBUTE_MODE, .mode = mode},
    };
    status = change_make(caller, &record);
    if (status == 0)
        fuse_lowlevel_notify_inval_inode(caller->volume->session, number, -1, 0);
    return status;
}

static struct record attributes_record(uint64_t number, const struct stat *wanted, int which)
{
    struct timespec now = time_now();
    return (struct record){
        .type = RECORD_ATTRIBUTES,
        .attributes =
            {
                .inode = number,
                .which = (which & FUSE_SET_ATTR_MODE ? ATTRIBUTE_MODE : 0) |
                         (which & FUSE_SET_ATTR_UID ? ATTRIBUTE_UID : 0) |
                         (which & FUSE_SET_ATTR_GID ? ATTRIBUTE_GID : 0) |
                         (which & FUSE_SET_ATTR_ATIME ? ATTRIBUTE_ATIME : 0) |
                         (which & FUSE_SET_ATTR_MTIME ? ATTRIBUTE_MTIME : 0),
                .mode = wanted->st_mode,
                .uid = wanted->st_uid,
                .gid = wanted->st_gid,
                .atime = which & FUSE_SET_ATTR_ATIME_NOW ? now : wanted->st_atim,
                .mtime = which & FUSE_SET_ATTR_MTIME_NOW ? now : wanted->st_mtim,
            },
    };
}

static int set_size(struct caller *caller, uint64_t number, struct handle *handle, uint64_t size)
{
    auto_file struct file *file = file_get(caller->volume->files, number);
    int status = truncate_file(caller, file, handle, size);
    /* With no handle, no close will follow. */
    return status < 0 || handle ? status : file_publish(file, caller);
}

static int set_attributes(struct caller *caller, uint64_t number, const struct stat *wanted,
                          int which, struct handle *handle)
{
    int status = 0;
    if (which & FUSE_SET_ATTR_SIZE) {
        status = set_size(caller, number, handle, wanted->st_size);
        if (which & FUSE_SET_ATTR_MTIME_NOW)
            which &= ~FUSE_SET_ATTR_MTIME;
    }
    struct record record = attributes_record(number, wanted, which);
    if (status < 0 || ((which & FUSE_SET_ATTR_SIZE) && !record.attributes.which))
        return status;
    /* Writes that came before go first, or their commit would replace the time. */
    auto_file struct file *file = file_find(caller->volume->files, number);
    if (file && (which & FUSE_SET_ATTR_MTIME))
        status = file_commit(file, caller);
    if (status < 0)
        return status;
    status = change_make(caller, &record);
    return status == -ENOENT ? -ESTALE : status;
}

void handle_setattr(fuse_req_t request, fuse_ino_t inode, struct stat *wanted, int which,
                    struct fuse_file_info *info)
{
    struct caller caller = caller_of(request);
    struct handle *handle = info && (which & FUSE_SET_ATTR_SIZE) ? handle_of(info) : NULL;
    reply_attributes(&caller, set_attributes(&caller, inode, wanted, which, handle), inode);
}

/* The size is what the nodes that are up could hold at the default floor; one copy of each file
 * counts as used. Ordinary copies make way, and so count as free. */
static struct statvfs measure(struct view *view)
{
    enum {
        UNIT = 4096
    };
    struct cluster cluster;
    struct settings settings;
    cluster_get(view, &cluster);
    settings_load(view, &settings);
    g_autoptr(GArray) members = member_list(view);
    uint64_t units = 0, up = 0;
    for (unsigned i = 0; i < members->len; i++) {
        const struct member *member = &g_array_index(members, struct member, i);
        up += member->state == MEMBER_UP;
        units += member->state == MEMBER_UP ? member->capacity / UNIT : 0;
    }
    uint64_t used = (cluster.bytes + UNIT - 1) / UNIT;
    uint64_t size = MAX(units / MAX(MIN(settings.copies, up), 1), used), free = size - used;
    return (struct statvfs){
        .f_bsize = UNIT,
        .f_frsize = UNIT,
        .f_blocks = size,
        .f_bfree = free,
        .f_bavail = free,
        .f_files = cluster.inodes + free,
        .f_ffree = free,
        .f_favail = free,
        .f_namemax = NAME_MAX,
    };
}

void handle_statfs(fuse_req_t request, fuse_ino_t inode G_GNUC_UNUSED)
{
    struct volume *volume = fuse_req_userdata(request);
    auto_view struct view view = view_read(volume->database);
    struct statvfs figures = measure(&view);
    fuse_reply_statfs(request, &figures);
}
