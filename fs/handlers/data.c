/* The content of open files. */
#include <fcntl.h>
#include <unistd.h>

#include "fs/handlers/handlers.h"

static uint64_t last_known_size(struct file *file)
{
    hold_mutex(&file->mutex);
    return file->draft ? draft_size(file->draft) : file->version.size;
}

/* The kernel learns from a short read that a file has shrunk. But if it was told to drop the file's
 * attributes meanwhile, it keeps the old size and makes up zeroes. Such a read is refused: the
 * kernel then repeats it, a page at a time. */
static bool would_show_zeroes(struct file *file, unsigned notices_before, uint64_t file_size,
                              off_t offset, size_t size)
{
    hold_mutex(&file->mutex);
    if (offset + size <= file_size || file_size >= file->kernel_size)
        return false;
    unsigned notices = file->notices;
    bool overtaken = notices != notices_before || file->being_invalidated;
    bool is_repeat = file->refused_after == notices && size <= (size_t)sysconf(_SC_PAGESIZE);
    if (overtaken && !is_repeat) {
        file->refused_after = notices;
        return true;
    }
    file->kernel_size = file_size;
    return false;
}

static void read_and_reply(struct caller *caller, struct file *file, bool cached, off_t offset,
                           size_t size)
{
    uint64_t first = offset / BLOCK_SIZE, count = block_count(offset + size) - first, file_size;
    unsigned notices = file->notices;
    int status = count > READ_BLOCKS_LIMIT ? -EINVAL : 0;
    g_autofree char *buffer = g_malloc(CLAMP(count, 1, READ_BLOCKS_LIMIT) * BLOCK_SIZE);
    if (status == 0 && caller->volume->shared_page->loading)
        status = await_readable(caller);
    status = status ?: file_read_blocks(file, caller, first, count, buffer, &file_size);
    if (status < 0)
        caller_reply(caller, status);
    else if (cached && would_show_zeroes(file, notices, file_size, offset, size))
        fuse_reply_err(caller->request, EIO);
    else
        fuse_reply_buf(caller->request, buffer + offset % BLOCK_SIZE,
                       MIN(size, file_size - MIN(file_size, (uint64_t)offset)));
}

void handle_read(fuse_req_t request, fuse_ino_t inode G_GNUC_UNUSED, size_t size, off_t offset,
                 struct fuse_file_info *info)
{
    struct caller caller = caller_of(request);
    struct volume *volume = caller.volume;
    struct handle *handle = handle_of(info);
    /* The handle may be released as soon as the kernel has its answer. */
    auto_file struct file *file = file_ref(handle->file);
    access_counter_use(volume->counter, &handle->open_count, last_known_size(file), false);

    file->reads++;
    read_and_reply(&caller, file, !handle->uncached && !(info->flags & O_DIRECT), offset, size);
    file->reads--;
}

int writer_begin(struct caller *caller, struct file *file, struct handle *handle)
{
    int status = await_writable(caller);
    if (status < 0)
        return status;
    if (handle) {
        caller->lock_session = handle->lock_session;
        access_counter_use(caller->volume->counter, &handle->open_count, last_known_size(file),
                           true);
    }
    return file_lock_writes(file, caller);
}

int truncate_file(struct caller *caller, struct file *file, struct handle *handle, uint64_t size)
{
    int status = writer_begin(caller, file, handle);
    if (status < 0)
        return status;
    status = file_resize(file, caller, size, false);
    if (status == 0) {
        hold_mutex(&file->mutex);
        file->kernel_size = size;
    }
    file_unlock_writes(file);
    return status;
}

/* Tells the kernel of bytes that went elsewhere than it thinks, or past its cache. */
static void correct_kernel(struct handle *handle, uint64_t offset, bool misplaced)
{
    struct file *file = handle->file;
    /* A cached write holds its pages locked until it is answered: the background thread sees to
     * those. */
    if (handle->uncached && file->reading_handles > 0) {
        file_notify(file, offset);
        return;
    }
    vnodes_cache_spoilt(file->volume->vnodes, file->inode);
    if (misplaced)
        file_notify(file, -1);
}

static ssize_t write_data(struct caller *caller, const struct fuse_file_info *info, uint64_t offset,
                          struct slice data)
{
    struct handle *handle = handle_of(info);
    uint64_t at = (info->flags & O_APPEND) && !info->writepage ? FILE_APPEND : offset;
    ssize_t result = handle->uncached ? drop_privileges(caller, handle->file->inode) : 0;
    result = result ?: writer_begin(caller, handle->file, handle);
    if (result < 0)
        return result;
    result = file_write(handle->file, caller, &at, data);
    file_unlock_writes(handle->file);
    if (result > 0 && (handle->uncached || at != offset))
        correct_kernel(handle, at, at != offset);
    /* The kernel follows only a cached synchronous write with an fsync. */
    if (result > 0 && handle->uncached && (info->flags & O_DSYNC)) {
        int status = file_fsync(handle->file, caller, &handle->losses_known);
        return status < 0 ? status : result;
    }
    return result;
}

void handle_write(fuse_req_t request, fuse_ino_t inode G_GNUC_UNUSED, const char *data, size_t size,
                  off_t offset, struct fuse_file_info *info)
{
    struct caller caller = caller_of(request);
    ssize_t result = write_data(&caller, info, offset, (struct slice){data, size});
    if (result < 0)
        caller_reply(&caller, result);
    else
        fuse_reply_write(request, result);
}

void handle_fsync(fuse_req_t request, fuse_ino_t inode G_GNUC_UNUSED, int only_data G_GNUC_UNUSED,
                  struct fuse_file_info *info)
{
    struct caller caller = caller_of(request);
    struct handle *handle = handle_of(info);
    int status = check_locks_kept(&caller, handle);
    status = status ?: file_fsync(handle->file, &caller, &handle->losses_known);
    status = status ?: check_locks_kept(&caller, handle);
    caller_reply(&caller, status);
}

/* No block is ever overwritten in place, so space cannot be set aside. But a caller that asks for
 * more than the store could ever give is told so now. */
static int check_space(struct file *file, uint64_t length)
{
    struct store_usage usage = store_usage(file->volume->store);
    return length > usage.room + usage.used ? -ENOSPC : 0;
}

static int allocate(struct caller *caller, struct file *file, int mode, uint64_t offset,
                    uint64_t length)
{
    int status = mode & FALLOC_FL_PUNCH_HOLE ? 0 : check_space(file, length);
    if (status == 0 && (mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE)))
        status = file_zero(file, caller, offset, length);
    if (status == 0 && !(mode & FALLOC_FL_KEEP_SIZE))
        status = file_resize(file, caller, offset + length, true);
    return status;
}

void handle_fallocate(fuse_req_t request, fuse_ino_t inode G_GNUC_UNUSED, int mode, off_t offset,
                      off_t length, struct fuse_file_info *info)
{
    struct caller caller = caller_of(request);
    struct handle *handle = handle_of(info);
    int status = mode & ~(FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE)
                     ? -EOPNOTSUPP
                     : writer_begin(&caller, handle->file, handle);
    if (status == 0) {
        status = allocate(&caller, handle->file, mode, offset, length);
        file_unlock_writes(handle->file);
    }
    caller_reply(&caller, status);
}

static int64_t seek_in(const struct manifest *manifest, uint64_t offset, int whence)
{
    uint64_t size = manifest_size(manifest);
    if (offset >= size)
        return -ENXIO;
    uint64_t block = (whence == SEEK_DATA ? manifest_next_data
                                          : manifest_next_hole)(manifest, offset / BLOCK_SIZE);
    if (block == NO_BLOCK)
        return -ENXIO;
    return CLAMP(block * BLOCK_SIZE, offset, size);
}

static int64_t seek_locked(struct caller *caller, struct file *file, uint64_t offset, int whence)
{
    auto_manifest struct manifest *manifest = NULL;
    struct version version;
    int status = file->draft ? file_spill(file, caller)
                             : file_load_manifest(file, caller, &manifest, &version);
    return status < 0 ? status
                      : seek_in(manifest ? manifest : file->draft->manifest, offset, whence);
}

void handle_lseek(fuse_req_t request, fuse_ino_t inode G_GNUC_UNUSED, off_t offset, int whence,
                  struct fuse_file_info *info)
{
    struct caller caller = caller_of(request);
    struct file *file = handle_of(info)->file;
    int64_t result =
        whence == SEEK_DATA || whence == SEEK_HOLE ? file_lock_writes(file, &caller) : -EINVAL;
    if (result == 0) {
        result = seek_locked(&caller, file, offset, whence);
        file_unlock_writes(file);
    }
    if (result < 0)
        caller_reply(&caller, result);
    else
        fuse_reply_lseek(request, result);
}
