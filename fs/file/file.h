/* A regular file that is open here, or was lately: the version that it shows, and the draft of the
 * next. file.c keeps them and follows new versions, read.c and write.c move their bytes, and
 * commit.c turns drafts into versions.
 *
 * Whoever changes a file's content or its rights takes the file's write lock, which may be held
 * while waiting. Readers never need it. */
#pragma once

#include "common/store/replica.h"
#include "common/thread/timed_mutex.h"
#include "fs/file/draft.h"
#include "fs/journal/pending.h"

/* A token stays this long after the last close, for the next writer on this node. */
#define TOKEN_LINGER (2 * SECOND)

struct file {
    uint64_t inode;
    struct volume *volume;
    struct replica *replica;
    unsigned references; /* under the table's mutex */
    _Atomic unsigned handles, reading_handles;
    _Atomic bool has_job, being_invalidated; /* by one of the pools of background.c */
    _Atomic unsigned reads;                  /* that the kernel is waiting for */
    _Atomic unsigned notices;                /* how often it was told to drop attributes */
    _Atomic unsigned losses;                 /* how often writes to it were found to be lost */
    _Atomic int64_t gave_up;                 /* when a fetch last timed out */

    struct timed_mutex write_lock;

    struct mutex mutex; /* over all that follows; changing `draft` needs the write lock too */
    /* The right to write. Once the write lock is dropped, it is kept only for a draft. */
    bool has_delegation;
    struct version version;
    uint64_t kernel_size;      /* the greatest that the kernel may believe in */
    unsigned refused_after;    /* the count of notices when a read was last refused */
    struct manifest *manifest; /* of `version`, or NULL until it is needed */
    struct draft *draft;       /* NULL if nothing has been written since */
    struct timespec mtime;     /* of the draft, or of an unconfirmed version */
    /* The commit of `version`, if it went past the overlay. Until it is applied, this file knows
     * better than the mirror. */
    uint64_t unconfirmed;
    uint64_t session;     /* in which the right to write was last taken */
    int64_t last_used;    /* of that right */
    int64_t behind_since; /* when background.c, which alone uses it, saw old pages */
    int64_t wanted_since; /* when another node was first seen to want the token, or 0 */
    /* Its writers need not be told of conflicts up to this position. 0 until it has any. */
    uint64_t conflicts_known;
    unsigned skips_known; /* skipped_count() at that time */
};

/* file.c */

struct files *files_new(struct volume *volume);
void files_free(struct files *files);

/* Each returns a reference. file_find() returns NULL unless the file is there already. */
struct file *file_get(struct files *files, uint64_t inode);
struct file *file_find(struct files *files, uint64_t inode);
struct file *file_ref(struct file *file);
void file_unref(struct file *file);
#define auto_file __attribute__((cleanup(file_clear)))
void file_clear(struct file **file);

/* References to them all, which the array owns. */
GPtrArray *files_list(struct files *files);

int file_lock_writes(struct file *file, struct caller *caller);
void file_unlock_writes(struct file *file);

/* With the mutex held: moves on to the mirror's version unless this file knows better, and yields
 * the inode as programs here should see it. -ESTALE if it is gone. */
int file_follow(struct file *file, struct inode *inode);

/* The same for any inode, open or not, with no lock held. */
int files_describe(struct volume *volume, uint64_t number, struct inode *inode);

/* Tells the kernel to drop the file's attributes, and its pages from `offset` on unless that is
 * negative. With pages it may wait, as below. */
int file_notify(struct file *file, off_t offset);

/* Makes the kernel drop the file's pages if they are not those of its version. This waits for the
 * kernel, which may wait for other requests: hold nothing, not even the write lock. */
void file_refresh_kernel(struct file *file);

/* read.c */

/* Yields a reference to the manifest of the file's version, fetching it if need be. */
int file_load_manifest(struct file *file, struct caller *caller, struct manifest **manifest,
                       struct version *version);

/* Fills `buffer` with `count` whole blocks from `first` on, as far as they are within the file,
 * and yields the file's size. */
#define READ_BLOCKS_LIMIT 17
int file_read_blocks(struct file *file, struct caller *caller, uint64_t first, size_t count,
                     void *buffer, uint64_t *size);

/* write.c. These need the write lock, and take the right to write. */

#define FILE_APPEND UINT64_MAX

/* `*offset` may be FILE_APPEND, and is then set. Returns the bytes written, fewer only if the rest
 * failed. */
ssize_t file_write(struct file *file, struct caller *caller, uint64_t *offset, struct slice data);
int file_resize(struct file *file, struct caller *caller, uint64_t size, bool only_grow);
int file_zero(struct file *file, struct caller *caller, uint64_t offset, uint64_t length);

/* Puts the draft's buffered blocks into the store, so that its manifest says it all. */
int file_spill(struct file *file, struct caller *caller);

/* commit.c */

/* -EIO if locks that were taken in `session`, which is 0 for none, have been lost. */
int file_check_locks(struct file *file, struct caller *caller, uint64_t session);

/* With the write lock: takes the right to write or lock, and follows what others wrote before. */
int file_take_delegation(struct file *file, struct caller *caller);

/* With the write lock: makes the draft, if there is one, a version. Does not wait for the head. */
int file_commit_locked(struct file *file, struct caller *caller);

/* With the write lock: commits, and gives up the token. */
int file_hand_over(struct file *file, struct caller *caller);

/* Waits until the last commit is applied. -EIO, once, if it had to be kept as a conflict. */
int file_await_commit(struct file *file, struct caller *caller);

/* Without the write lock: commits. */
int file_commit(struct file *file, struct caller *caller);

/* Without the write lock: commits, and waits until any node's next open will see it. */
int file_publish(struct file *file, struct caller *caller);

/* Without the write lock: publishes, and waits until the version is on enough disks. Each
 * descriptor keeps its own `*losses_known`, and so gets -EIO once for lost writes, whoever found
 * out first. */
int file_fsync(struct file *file, struct caller *caller, _Atomic unsigned *losses_known);
