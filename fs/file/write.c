/* Changing a file's draft. Whole blocks go straight to the store; parts of blocks gather in
 * buffers. The write lock keeps other writers out, so the mutex is only taken to change what
 * readers see. */
#include "fs/file/file.h"
#include "metadata/mount_calls.h"

/* Buffers of one file, and of all, before a writer must put its own into the store. */
#define FILE_BUFFER_LIMIT 128
#define VOLUME_BUFFER_LIMIT 1024

/* A long write is committed as it goes, so that its second copy is under way before it ends. */
#define COMMIT_AFTER_BYTES (UINT64_C(8) << 20)

#define RUN_LIMIT 16
#define ROOM_ATTEMPTS 16

static uint64_t draft_tag(const struct file *file)
{
    return file->version.number + 1;
}

static int make_room(struct file *file, struct caller *caller, uint64_t bytes)
{
    struct mount_make_room request = {file->inode, bytes};
    return caller_ask(caller, MOUNT_MAKE_ROOM, mount_make_room_pack(request));
}

/* Takes the right to write, and starts a draft unless there is one. */
static int begin(struct file *file, struct caller *caller, bool from_nothing)
{
    auto_manifest struct manifest *base = NULL;
    struct version version;
    int status = file_take_delegation(file, caller);
    if (status < 0 || file->draft)
        return status;
    if (!from_nothing)
        status = file_load_manifest(file, caller, &base, &version);
    if (status < 0)
        return status;

    hold_mutex(&file->mutex);
    struct inode inode;
    /* The wait for the manifest, too, may have ended on the next lock holder's version. */
    status = file_follow(file, &inode) ?: file_check_locks(file, caller, caller->lock_session);
    if (status < 0)
        return status;
    /* Only a fence lets the version move while this node has the right. */
    if (base && !version_equal(&version, &file->version))
        return error_set(&caller->error, EIO, "the right to write was lost during a write");
    file->mtime = inode.mtime;
    file->draft = draft_new(base, &file->volume->buffered_blocks);
    return 0;
}

/* Passes on `status`. A call that changed nothing must make no version: that would count as this
 * history's change in a merge, and rest on blocks that may be gone. */
static int give_up(struct file *file, int status)
{
    hold_mutex(&file->mutex);
    if (file->draft && !file->draft->changed)
        draft_free(g_steal_pointer(&file->draft));
    return status;
}

/* With the mutex. */
static void note_change(struct file *file, uint64_t end, uint64_t bytes)
{
    if (end > draft_size(file->draft))
        draft_resize(file->draft, end);
    file->draft->written += bytes;
    file->draft->changed = true;
    file->mtime = time_now();
}

static int store_blocks(struct file *file, struct caller *caller, uint64_t first, struct slice data,
                        struct checksum *checksums)
{
    for (unsigned attempt = 1;; attempt++) {
        int status = replica_write(file->replica, draft_tag(file), first, data.data, data.length,
                                   checksums, &caller->error);
        if (status != -ENOSPC || attempt == ROOM_ATTEMPTS)
            return status;
        status = make_room(file, caller, data.length + BLOCK_SIZE);
        if (status < 0)
            return status;
    }
}

static int spill_buffer(struct file *file, struct caller *caller, const struct buffer *buffer)
{
    struct checksum checksum = {{0}};
    struct slice data = {buffer->bytes, buffer->length};
    int status = data.length ? store_blocks(file, caller, buffer->index, data, &checksum) : 0;
    if (status == 0) {
        hold_mutex(&file->mutex);
        draft_set_block(file->draft, buffer->index, checksum);
    }
    return status;
}

int file_spill(struct file *file, struct caller *caller)
{
    g_autoptr(GPtrArray) buffers = file->draft ? draft_list_buffers(file->draft) : NULL;
    int status = 0;
    for (unsigned i = 0; buffers && i < buffers->len && status == 0; i++)
        status = spill_buffer(file, caller, buffers->pdata[i]);
    return status;
}

static int load_block(struct file *file, struct caller *caller, struct buffer *buffer)
{
    uint64_t size;
    if (checksum_is_zero(manifest_get(file->draft->manifest, buffer->index)))
        return 0;
    int status = file_read_blocks(file, caller, buffer->index, 1, buffer->bytes, &size);
    if (status == 0)
        buffer->length = MIN(BLOCK_SIZE, size - buffer->index * BLOCK_SIZE);
    return status;
}

/* Yields the buffer of a block. Room for it is seen to now, while there is a caller to tell. */
static int buffer_block(struct file *file, struct caller *caller, uint64_t index, size_t bytes,
                        struct buffer **out)
{
    struct draft *draft = file->draft;
    if ((*out = draft_find_buffer(draft, index)))
        return 0;
    int status = 0;
    if (g_hash_table_size(draft->buffers) >= FILE_BUFFER_LIMIT ||
        *draft->buffered >= VOLUME_BUFFER_LIMIT)
        status = file_spill(file, caller);
    g_autofree struct buffer *buffer = buffer_new(index);
    status = status ?: load_block(file, caller, buffer);
    if (status < 0)
        return status;
    uint64_t needed = g_hash_table_size(draft->buffers) * BLOCK_SIZE + MAX(buffer->length, bytes);
    if (store_usage(file->volume->store).room < needed)
        status = make_room(file, caller, needed);
    if (status < 0)
        return status;
    hold_mutex(&file->mutex);
    *out = buffer;
    draft_add_buffer(draft, g_steal_pointer(&buffer));
    return 0;
}

/* `data` is NULL for zeroes. */
static int write_within_block(struct file *file, struct caller *caller, uint64_t offset,
                              const void *data, size_t length)
{
    struct buffer *buffer;
    int status =
        buffer_block(file, caller, offset / BLOCK_SIZE, offset % BLOCK_SIZE + length, &buffer);
    if (status < 0)
        return status;
    hold_mutex(&file->mutex);
    buffer_write(buffer, offset % BLOCK_SIZE, data, length);
    note_change(file, offset + length, length);
    return 0;
}

static int write_blocks(struct file *file, struct caller *caller, uint64_t offset,
                        struct slice data)
{
    struct checksum checksums[RUN_LIMIT];
    uint64_t first = offset / BLOCK_SIZE;
    int status = store_blocks(file, caller, first, data, checksums);
    if (status < 0)
        return status;
    hold_mutex(&file->mutex);
    note_change(file, offset + data.length, data.length);
    for (size_t i = 0; i < data.length / BLOCK_SIZE; i++)
        draft_set_block(file->draft, first + i, checksums[i]);
    return 0;
}

ssize_t file_write(struct file *file, struct caller *caller, uint64_t *offset, struct slice data)
{
    int status = begin(file, caller, false);
    if (status < 0)
        return status;
    if (*offset == FILE_APPEND)
        *offset = draft_size(file->draft);
    if (data.length > INT64_MAX - *offset)
        return give_up(file, -EFBIG);

    size_t done = 0;
    for (size_t length; done < data.length; done += length) {
        const uint8_t *bytes = (const uint8_t *)data.data + done;
        uint64_t at = *offset + done;
        size_t left = data.length - done;
        if (at % BLOCK_SIZE == 0 && left >= BLOCK_SIZE) {
            length = MIN(left / BLOCK_SIZE, RUN_LIMIT) * BLOCK_SIZE;
            status = write_blocks(file, caller, at, (struct slice){bytes, length});
        } else {
            length = MIN(left, BLOCK_SIZE - at % BLOCK_SIZE);
            status = write_within_block(file, caller, at, bytes, length);
        }
        if (status < 0)
            return done > 0 ? (ssize_t)done : give_up(file, status);
    }
    /* If this fails, so will the commit at close, which has somebody to tell. */
    if (file->draft->written >= MAX(COMMIT_AFTER_BYTES, draft_size(file->draft) / 8))
        file_commit_locked(file, caller);
    return done;
}

static bool has_data(const struct draft *draft, uint64_t index)
{
    return draft_find_buffer(draft, index) ||
           !checksum_is_zero(manifest_get(draft->manifest, index));
}

int file_resize(struct file *file, struct caller *caller, uint64_t size, bool only_grow)
{
    struct buffer *cut;
    int status = begin(file, caller, size == 0 && !only_grow);
    if (status < 0 || (only_grow && size <= draft_size(file->draft)))
        return give_up(file, status);
    if (size < draft_size(file->draft) && size % BLOCK_SIZE &&
        has_data(file->draft, size / BLOCK_SIZE))
        status = buffer_block(file, caller, size / BLOCK_SIZE, 0, &cut);
    if (status < 0)
        return give_up(file, status);
    hold_mutex(&file->mutex);
    draft_resize(file->draft, size);
    note_change(file, size, 0);
    return 0;
}

static int zero_within_block(struct file *file, struct caller *caller, uint64_t start, uint64_t end)
{
    if (start >= end || !has_data(file->draft, start / BLOCK_SIZE))
        return 0;
    return write_within_block(file, caller, start, NULL, end - start);
}

int file_zero(struct file *file, struct caller *caller, uint64_t offset, uint64_t length)
{
    int status = begin(file, caller, false);
    if (status < 0)
        return status;
    uint64_t end = MIN(offset + length, draft_size(file->draft));
    uint64_t first = block_count(offset), last = end / BLOCK_SIZE;
    status = zero_within_block(file, caller, offset, MIN(end, first * BLOCK_SIZE));
    if (status == 0 && first <= last)
        status = zero_within_block(file, caller, last * BLOCK_SIZE, end);
    if (status < 0)
        return give_up(file, status);
    hold_mutex(&file->mutex);
    draft_punch(file->draft, first, last);
    note_change(file, 0, 0);
    return 0;
}
