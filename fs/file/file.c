#include "fs/file/file.h"

#include "common/id_table.h"
#include "common/thread/lock.h"
#include "fs/journal/delegation.h"
#include "fs/kernel/shutdown.h"
#include "fs/kernel/vnodes.h"

struct files {
    struct volume *volume;
    struct mutex mutex;
    GHashTable *table;
};

static void file_free(void *pointer)
{
    struct file *file = pointer;
    draft_free(file->draft);
    manifest_clear(&file->manifest);
    replica_close(file->replica);
    mutex_clear(&file->mutex);
    timed_mutex_clear(&file->write_lock);
    g_free(file);
}

struct files *files_new(struct volume *volume)
{
    struct files *files = g_new0(struct files, 1);
    files->volume = volume;
    mutex_init(&files->mutex);
    files->table = id_table_new(file_free);
    return files;
}

void files_free(struct files *files)
{
    if (files)
        g_hash_table_unref(files->table);
    g_free(files);
}

static struct file *look_up(struct files *files, uint64_t inode, bool create)
{
    hold_mutex(&files->mutex);
    struct file *file = g_hash_table_lookup(files->table, &inode);
    if (!file && create) {
        file = g_new0(struct file, 1);
        file->inode = inode;
        file->volume = files->volume;
        file->replica = replica_open(files->volume->store, inode);
        mutex_init(&file->mutex);
        timed_mutex_init(&file->write_lock);
        g_hash_table_add(files->table, file);
    }
    if (file)
        file->references++;
    return file;
}

struct file *file_get(struct files *files, uint64_t inode)
{
    return look_up(files, inode, true);
}

struct file *file_find(struct files *files, uint64_t inode)
{
    return look_up(files, inode, false);
}

struct file *file_ref(struct file *file)
{
    return file_find(file->volume->files, file->inode);
}

/* Whether the file, which nobody else refers to, knows nothing that the mirror does not. */
static bool is_spent(const struct file *file)
{
    return !file->draft && file->unconfirmed <= file->volume->shared_page->published &&
           (file->unconfirmed == 0 || clock_now() - file->last_used >= TOKEN_LINGER);
}

void file_unref(struct file *file)
{
    struct files *files = file->volume->files;
    mutex_lock(&files->mutex);
    bool spent = --file->references == 0 && is_spent(file);
    if (spent)
        g_hash_table_steal(files->table, file);
    mutex_unlock(&files->mutex);
    if (spent)
        file_free(file);
}

void file_clear(struct file **file)
{
    if (*file)
        file_unref(g_steal_pointer(file));
}

static void unref_pointer(void *file)
{
    file_unref(file);
}

GPtrArray *files_list(struct files *files)
{
    hold_mutex(&files->mutex);
    GPtrArray *list = g_ptr_array_new_full(g_hash_table_size(files->table), unref_pointer);
    GHashTableIter at;
    g_hash_table_iter_init(&at, files->table);
    for (void *file; g_hash_table_iter_next(&at, &file, NULL);) {
        ((struct file *)file)->references++;
        g_ptr_array_add(list, file);
    }
    return list;
}

int file_lock_writes(struct file *file, struct caller *caller)
{
    for (;;) {
        struct deadline check = deadline_earlier(caller->deadline, deadline_in(100 * MILLISECOND));
        if (timed_mutex_lock(&file->write_lock, check))
            return 0;
        int status = caller_check(caller);
        if (status < 0)
            return status;
    }
}

void file_unlock_writes(struct file *file)
{
    hold_mutex(&file->mutex);
    if (file->has_delegation && !file->draft) {
        delegation_let_go(file->volume->pending, file->inode);
        file->has_delegation = false;
    }
    timed_mutex_unlock(&file->write_lock);
}

int file_follow(struct file *file, struct inode *inode)
{
    struct pending_log *pending = file->volume->pending;
    auto_txn struct pending_txn txn = txn_begin(pending);
    if (!inode_get(&txn.view, file->inode, inode))
        return txn_status(&txn, -ESTALE);

    if (file->draft || file->unconfirmed > txn.view.applied) {
        inode->version = file->version;
        inode->mtime = file->mtime;
        if (file->mtime.tv_sec > inode->ctime.tv_sec ||
            (file->mtime.tv_sec == inode->ctime.tv_sec &&
             file->mtime.tv_nsec > inode->ctime.tv_nsec))
            inode->ctime = file->mtime;
    } else if (!version_equal(&inode->version, &file->version)) {
        file->version = inode->version;
        manifest_clear(&file->manifest);
    }
    if (file->draft) {
        inode->version.size = draft_size(file->draft);
        inode->version.bytes = draft_bytes(file->draft);
    }
    file->kernel_size = MAX(file->kernel_size, inode->version.size);
    return 0;
}

int files_describe(struct volume *volume, uint64_t number, struct inode *inode)
{
    auto_file struct file *file = file_find(volume->files, number);
    if (file) {
        hold_mutex(&file->mutex);
        return file_follow(file, inode);
    }
    auto_txn struct pending_txn txn = txn_begin(volume->pending);
    return inode_get(&txn.view, number, inode) ? 0 : txn_status(&txn, -ESTALE);
}

int file_notify(struct file *file, off_t offset)
{
    file->notices++;
    struct fuse_session *session = file->volume->session;
    return offset < 0 ? fuse_lowlevel_notify_inval_inode(session, file->inode, offset, 0)
                      : notify_pages(session, file->inode, offset);
}

void file_refresh_kernel(struct file *file)
{
    struct volume *volume = file->volume;
    struct inode inode;
    if (files_describe(volume, file->inode, &inode) < 0)
        return;
    uint64_t mark = content_mark(&inode.version);
    if (!vnodes_cache_matches(volume->vnodes, file->inode, mark) && file_notify(file, 0) == 0)
        vnodes_cache_dropped(volume->vnodes, file->inode, mark);
}
