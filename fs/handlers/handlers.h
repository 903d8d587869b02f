/* The handlers of FUSE's requests, and what they share. Each answers its request exactly once. */
#pragma once

#include "fs/access_counter.h"
#include "fs/file/file.h"
#include "fs/journal/await.h"
#include "fs/kernel/vnodes.h"

/* How long the kernel may keep attributes. The promise is a second. */
#define ATTRIBUTE_SECONDS 0.9

#define CAPABILITY_XATTR "security.capability"

/* An open regular file. */
struct handle {
    struct opened opened;
    struct file *file;
    bool readable, writable;
    bool uncached; /* its reads and writes pass the kernel's cache by */
    struct open_count open_count;
    /* The kernel was told at open to drop the file's pages, when its content had this mark. It
     * has done so by the time of any request on the handle. */
    _Atomic bool dropped_cache;
    uint64_t mark;
    _Atomic unsigned losses_known; /* for file_fsync() */
    /* The session in which locks were taken through it, or 0. Once that ends, it cannot write. */
    _Atomic uint64_t lock_session;
    GArray *lock_owners; /* uint64_t, of fcntl() locks; under the file's mutex */
};

/* lookup.c */

struct place place_of(uint64_t directory, const char *name);
struct stat stat_of(const struct inode *inode);

/* Fills in an entry, and counts the kernel's reference to it. */
int entry_describe(struct caller *caller, uint64_t number, struct fuse_entry_param *entry);

/* Answers with the inode's entry, or with `status` if that is negative. */
void reply_entry(struct caller *caller, int status, uint64_t number);

/* Waits until what this node has of the inode is what the cluster has. */
int await_current(struct caller *caller, uint64_t number);

/* -ENOENT if there is none. */
int entry_look_up(struct caller *caller, uint64_t directory, const char *name, uint64_t *number);

void handle_lookup(fuse_req_t request, fuse_ino_t parent, const char *name);
void handle_forget(fuse_req_t request, fuse_ino_t inode, uint64_t lookups);
void handle_readlink(fuse_req_t request, fuse_ino_t inode);

/* names.c */

/* Makes an inode of the caller's. `target` is NULL but for a symbolic link. */
int inode_create(struct caller *caller, uint64_t parent, const char *name, mode_t mode,
                 dev_t device, const char *target, uint64_t *number);

void handle_mknod(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                  dev_t device);
void handle_mkdir(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode);
void handle_symlink(fuse_req_t request, const char *target, fuse_ino_t parent, const char *name);
void handle_link(fuse_req_t request, fuse_ino_t inode, fuse_ino_t parent, const char *name);
void handle_unlink(fuse_req_t request, fuse_ino_t parent, const char *name);
void handle_rmdir(fuse_req_t request, fuse_ino_t parent, const char *name);
void handle_rename(fuse_req_t request, fuse_ino_t parent, const char *name, fuse_ino_t new_parent,
                   const char *new_name, unsigned flags);

/* attributes.c */

/* Clears capabilities and, unless root asks, set-id bits, as a write must, where the kernel leaves
 * that to us. */
int drop_privileges(struct caller *caller, uint64_t number);

void handle_getattr(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *info);
void handle_setattr(fuse_req_t request, fuse_ino_t inode, struct stat *wanted, int which,
                    struct fuse_file_info *info);
void handle_statfs(fuse_req_t request, fuse_ino_t inode);

/* xattrs.c */

void handle_getxattr(fuse_req_t request, fuse_ino_t inode, const char *name, size_t size);
void handle_listxattr(fuse_req_t request, fuse_ino_t inode, size_t size);
void handle_setxattr(fuse_req_t request, fuse_ino_t inode, const char *name, const char *value,
                     size_t size, int flags);
void handle_removexattr(fuse_req_t request, fuse_ino_t inode, const char *name);

/* directories.c */

void handle_opendir(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *info);
void handle_readdir(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset,
                    struct fuse_file_info *info);
void handle_releasedir(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *info);
void handle_fsyncdir(fuse_req_t request, fuse_ino_t inode, int only_data,
                     struct fuse_file_info *info);

/* open.c */

struct handle *handle_of(const struct fuse_file_info *info);

void handle_open(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *info);
void handle_create(fuse_req_t request, fuse_ino_t parent, const char *name, mode_t mode,
                   struct fuse_file_info *info);
void handle_flush(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *info);
void handle_release(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *info);

/* data.c */

/* Takes the write lock to write through a handle, which may be NULL. */
int writer_begin(struct caller *caller, struct file *file, struct handle *handle);

int truncate_file(struct caller *caller, struct file *file, struct handle *handle, uint64_t size);

void handle_read(fuse_req_t request, fuse_ino_t inode, size_t size, off_t offset,
                 struct fuse_file_info *info);
void handle_write(fuse_req_t request, fuse_ino_t inode, const char *data, size_t size, off_t offset,
                  struct fuse_file_info *info);
void handle_fsync(fuse_req_t request, fuse_ino_t inode, int only_data, struct fuse_file_info *info);
void handle_fallocate(fuse_req_t request, fuse_ino_t inode, int mode, off_t offset, off_t length,
                      struct fuse_file_info *info);
void handle_lseek(fuse_req_t request, fuse_ino_t inode, off_t offset, int whence,
                  struct fuse_file_info *info);

/* locks.c */

/* -EIO if a lock taken through the handle has been lost. */
int check_locks_kept(struct caller *caller, const struct handle *handle);

/* The kernel's own name for it is an address, which the next open may get before the release of
 * this one has arrived. */
uint64_t flock_owner(const struct handle *handle);

/* Drops an owner's locks of one family on the handle's file. */
int unlock_all(struct caller *caller, struct handle *handle, uint64_t owner, bool whole_file);

void handle_getlk(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *info,
                  struct flock *range);
void handle_setlk(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *info,
                  struct flock *range, int blocking);
void handle_flock(fuse_req_t request, fuse_ino_t inode, struct fuse_file_info *info, int operation);
