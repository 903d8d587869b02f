/* Listing directories. An offset stands for "after this name", so a listing keeps its place
 * whatever is added or removed meanwhile. */
#include <string.h>

#include "fs/handlers/handlers.h"
#include "fs/journal/skipped.h"

/* Offsets 1 and 2 are after "." and "..". */
#define FIRST_NAMED_OFFSET 3

/* An open directory: the names that it has handed out offsets for. The kernel sends one request
 * at a time for it. */
struct listing {
    struct opened opened;
    GStringChunk *text;
    GPtrArray *names;    /* by offset */
    GHashTable *offsets; /* by name */
};

static void listing_free(void *pointer)
{
    struct listing *listing = pointer;
    g_hash_table_unref(listing->offsets);
    g_ptr_array_unref(listing->names);
    g_string_chunk_free(listing->text);
    g_free(listing);
}

static off_t offset_after(struct listing *listing, const char *name)
{
    off_t offset = GPOINTER_TO_SIZE(g_hash_table_lookup(listing->offsets, name));
    if (offset == 0) {
        char *kept = g_string_chunk_insert(listing->text, name);
        offset = FIRST_NAMED_OFFSET + listing->names->len;
        g_ptr_array_add(listing->names, kept);
        g_hash_table_insert(listing->offsets, kept, GSIZE_TO_POINTER(offset));
    }
    return offset;
}

void handle_opendir(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *info)
{
    struct caller caller = caller_of(request);
    struct volume *volume = caller.volume;
    int status = await_current(&caller, inode);
    if (status < 0) {
        caller_reply(&caller, status);
        return;
    }
    /* The open may have come by a trusted name, or have recalled a claim. */
    fuse_lowlevel_notify_inval_inode(volume->session, inode, -1, 0);
    struct listing *listing = g_new(struct listing, 1);
    *listing = (struct listing){
        .opened = {.inode = inode, .free = listing_free},
        .text = g_string_chunk_new(1024),
        .names = g_ptr_array_new(),
        .offsets = g_hash_table_new(g_str_hash, g_str_equal),
    };
    info->fh = (uintptr_t)listing;
    vnodes_open(volume->vnodes, &listing->opened);
    if (fuse_reply_open(request, info) < 0)
        vnodes_close(volume->vnodes, &listing->opened);
}

struct page {
    fuse_req_t request;
    struct listing *listing;
    char *bytes;
    size_t used, size;
};

static bool add(struct page *page, const char *name, uint64_t inode, mode_t type, off_t next)
{
    struct stat attributes = {.st_ino = inode, .st_mode = type};
    size_t room = page->size - page->used;
    size_t length =
        fuse_add_direntry(page->request, page->bytes + page->used, room, name, &attributes, next);
    if (length <= room)
        page->used += length;
    return length <= room;
}

static bool add_entry(const struct entry *entry, void *context)
{
    struct page *page = context;
    char name[NAME_MAX + 1];
    size_t length = MIN(entry->name.length, NAME_MAX);
    memcpy(name, entry->name.data, length);
    name[length] = '\0';
    return add(page, name, entry->inode, entry->type, offset_after(page->listing, name));
}

static int fill(struct pending_log *pending, struct page *page, uint64_t number, uint64_t offset)
{
    const GPtrArray *names = page->listing->names;
    auto_txn struct pending_txn txn = txn_begin(pending);
    struct inode directory;
    if (!inode_get(&txn.view, number, &directory) || directory.links == 0)
        return txn_status(&txn, -ENOENT);
    if (offset >= FIRST_NAMED_OFFSET + names->len)
        return 0;
    if ((offset < 1 && !add(page, ".", number, S_IFDIR, 1)) ||
        (offset < 2 && !add(page, "..", directory.parent ? directory.parent : number, S_IFDIR, 2)))
        return 0;
    const char *after =
        offset < FIRST_NAMED_OFFSET ? "" : names->pdata[offset - FIRST_NAMED_OFFSET];
    directory_scan(&txn.view, number, slice_of_string(after), add_entry, page);
    return txn_status(&txn, 0);
}

void handle_readdir(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset,
                    struct fuse_file_info *info)
{
    struct caller caller = caller_of(request);
    g_autofree char *bytes = g_malloc(size);
    struct page page = {request, (struct listing *)(uintptr_t)info->fh, bytes, 0, size};
    /* rewinddir() begins a listing too. */
    int status = offset == 0 ? await_current(&caller, inode) : 0;
    status = status ?: fill(caller.volume->pending, &page, inode, offset);
    if (status < 0)
        caller_reply(&caller, status);
    else
        fuse_reply_buf(request, bytes, page.used);
}

void handle_releasedir(fuse_req_t request, fuse_ino_t inode G_GNUC_UNUSED,
                       struct fuse_file_info *info)
{
    struct volume *volume = fuse_req_userdata(request);
    vnodes_close(volume->vnodes, (struct opened *)(uintptr_t)info->fh);
    fuse_reply_err(request, 0);
}

static int fsync_names(struct caller *caller, uint64_t directory)
{
    struct pending_log *pending = caller->volume->pending;
    uint64_t position = pending_position(pending);
    unsigned skips = skipped_count(pending);
    int status = await_current(caller, directory) ?: await_durable(caller, pending->appended);
    if (status < 0)
        return status;
    if (skipped_count(pending) != skips)
        return skipped_explain(&caller->error);
    if (pending_last_conflict(pending, position, 0))
        return error_set(&caller->error, EIO,
                         "names were changed elsewhere while this node was cut off; see "
                         "`aspenfs conflicts`");
    return 0;
}

void handle_fsyncdir(fuse_req_t request, fuse_ino_t inode, int only_data G_GNUC_UNUSED,
                     struct fuse_file_info *info G_GNUC_UNUSED)
{
    struct caller caller = caller_of(request);
    caller_reply(&caller, fsync_names(&caller, inode));
}
