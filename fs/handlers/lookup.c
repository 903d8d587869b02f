/* From names to inodes. */
#include <string.h>

#include "fs/handlers/handlers.h"
#include "fs/journal/delegation.h"
#include "fs/kernel/dentries.h"

struct place place_of(uint64_t directory, const char *name)
{
    return (struct place){.directory = directory, .name = slice_of_string(name)};
}

struct stat stat_of(const struct inode *inode)
{
    bool directory = S_ISDIR(inode->mode);
    uint64_t bytes = directory ? 4096 : inode->version.bytes;
    return (struct stat){
        .st_ino = inode->number,
        .st_mode = inode->mode,
        .st_nlink = inode->links,
        .st_uid = inode->uid,
        .st_gid = inode->gid,
        .st_rdev = inode->device,
        .st_size = directory ? bytes : inode->version.size,
        .st_blksize = BLOCK_SIZE,
        .st_blocks = (bytes + 511) / 512,
        .st_atim = inode->atime,
        .st_mtim = inode->mtime,
        .st_ctim = inode->ctime,
    };
}

int entry_describe(struct caller *caller, uint64_t number, struct fuse_entry_param *entry)
{
    struct inode inode;
    int status = files_describe(caller->volume, number, &inode);
    if (status < 0)
        return status;
    *entry = (struct fuse_entry_param){
        .ino = number, .attr = stat_of(&inode), .attr_timeout = ATTRIBUTE_SECONDS};
    vnodes_looked_up(caller->volume->vnodes, number, content_mark(&inode.version));
    return 0;
}

static void forget(struct volume *volume, uint64_t number, uint64_t lookups)
{
    if (vnodes_forget(volume->vnodes, number, lookups))
        dentries_forget(volume->dentries, number);
}

static void send_entry(struct caller *caller, const struct fuse_entry_param *entry)
{
    if (fuse_reply_entry(caller->request, entry) < 0)
        forget(caller->volume, entry->ino, 1);
}

void reply_entry(struct caller *caller, int status, uint64_t number)
{
    struct fuse_entry_param entry;
    status = status ?: entry_describe(caller, number, &entry);
    if (status < 0)
        caller_reply(caller, status);
    else
        send_entry(caller, &entry);
}

/* The directory whose claim another node must release before the inode is known, or 0. */
static uint64_t foreign_directory(struct pending_txn *txn, uint64_t number)
{
    struct inode inode;
    struct claim claim;
    uint64_t directory;
    return inode_get(&txn->view, number, &inode) &&
                   delegation_is_foreign(txn, &inode, &claim, &directory) &&
                   !is_cut_off(txn->pending->volume)
               ? directory
               : 0;
}

int await_current(struct caller *caller, uint64_t number)
{
    int status = await_readable(caller);
    if (status < 0)
        return status;
    auto_txn struct pending_txn txn = txn_begin(caller->volume->pending);
    uint64_t directory = foreign_directory(&txn, number);
    txn_end(&txn);
    return directory ? delegation_recall(caller, directory) : 0;
}

/* Returns -EAGAIN if the answer could be in another node's overlay, unless `recalled`. */
static int find_entry(struct pending_log *pending, uint64_t directory, struct slice name,
                      bool recalled, uint64_t *number)
{
    auto_txn struct pending_txn txn = txn_begin(pending);
    struct entry entry;
    bool found = entry_get(&txn.view, directory, name, &entry);
    /* A claimant moves or removes a directory only if it has claimed that too. So a path can lead
     * through a claimed directory without disturbing it. */
    if (!recalled && foreign_directory(&txn, directory) &&
        (!found || !S_ISDIR(entry.type) || foreign_directory(&txn, entry.inode)))
        return -EAGAIN;
    *number = entry.inode;
    return txn_status(&txn, found ? 0 : -ENOENT);
}

int entry_look_up(struct caller *caller, uint64_t directory, const char *name, uint64_t *number)
{
    struct pending_log *pending = caller->volume->pending;
    struct slice bytes = slice_of_string(name);
    if (bytes.length > NAME_MAX)
        return -ENAMETOOLONG;
    int status = await_readable(caller);
    if (status < 0)
        return status;
    status = find_entry(pending, directory, bytes, false, number);
    if (status != -EAGAIN)
        return status;
    /* One recall is enough: what is done under a later claim came after this lookup began. */
    status = delegation_recall(caller, directory);
    return status < 0 ? status : find_entry(pending, directory, bytes, true, number);
}

/* Whether the directory has this name still, and no other node could take it away unseen. */
static bool is_steady(struct pending_log *pending, uint64_t number, const struct place *place)
{
    auto_txn struct pending_txn txn = txn_begin(pending);
    struct inode inode;
    struct claim claim;
    uint64_t directory;
    return pending_has_lease(pending) && inode_get(&txn.view, number, &inode) && inode.links > 0 &&
           inode.parent == place->directory &&
           slice_equal(slice_of_string(inode.name), place->name) &&
           !delegation_is_foreign(&txn, &inode, &claim, &directory);
}

void handle_lookup(fuse_req_t request, fuse_ino_t parent, const char *name)
{
    struct caller caller = caller_of(request);
    struct volume *volume = caller.volume;
    struct place place = place_of(parent, name);
    struct fuse_entry_param entry;
    uint64_t number, steady = 0;
    int status =
        entry_look_up(&caller, parent, name, &number) ?: entry_describe(&caller, number, &entry);
    if (status == 0 && S_ISDIR(entry.attr.st_mode)) {
        dentries_found(volume->dentries, number, &place);
        steady = is_steady(volume->pending, number, &place) ? number : 0;
    }
    if (dentries_trust(volume->dentries, fuse_req_ctx(request)->pid, steady))
        entry.entry_timeout = (double)DENTRY_TRUST / SECOND;
    if (status < 0)
        caller_reply(&caller, status);
    else
        send_entry(&caller, &entry);
}

void handle_forget(fuse_req_t request, fuse_ino_t inode, uint64_t lookups)
{
    forget(fuse_req_userdata(request), inode, lookups);
    fuse_reply_none(request);
}

void handle_readlink(fuse_req_t request, fuse_ino_t inode)
{
    struct caller caller = caller_of(request);
    auto_txn struct pending_txn txn = txn_begin(caller.volume->pending);
    struct slice target;
    g_autofree char *text =
        target_get(&txn.view, inode, &target) ? g_strndup(target.data, target.length) : NULL;
    int status = txn_status(&txn, -ESTALE);
    txn_end(&txn);
    if (text)
        fuse_reply_readlink(request, text);
    else
        caller_reply(&caller, status);
}
