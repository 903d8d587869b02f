/* What the files of the store share, and nobody else needs.
 *
 * Locks, in the order in which they are taken: a replica's `dropping`; its write lock, which is
 * `writing` and then a byte of the usage page file; its `mutex`; the store's `mutex`. A reader
 * takes only the last two, and briefly: what it reads is checked, so it may read from a stale
 * table. */
#pragma once

#include <stdatomic.h>

#include "common/store/map.h"
#include "common/store/replica.h"
#include "common/thread/lock.h"

/* Blocks from this one on are always staged: few filesystems have files of more than 8 TiB. */
#define HOME_LIMIT (UINT64_C(1) << 27)

/* The tag of a block that no record describes. */
#define FIRST_TAG (VERSION_AT_BIRTH + 1)

#define DAMAGE_SLOTS 256
#define USAGE_PAGE_FILE "ledger"

/* The file that every process maps. All zeroes is a valid state. */
struct usage_page {
    _Atomic uint64_t format;
    _Atomic uint64_t capacity;
    _Atomic int64_t used;
    _Atomic uint64_t churn; /* all changes of `used`, without their signs */
    _Atomic uint64_t damaged_blocks, io_errors;
    _Atomic uint64_t damaged[DAMAGE_SLOTS]; /* inodes; 0 is a free slot */
    _Atomic uint64_t failed_syncs;          /* a boot, and in the low half how many failed in it */
};

struct ballast {
    struct mutex mutex;
    GCond wakeup;
    GThread *tender;
    bool closing;
    int fd;
};

/* Calls of one kind that wait for the disk. */
struct disk_wait {
    _Atomic unsigned count;
    _Atomic int64_t since; /* when the first began, or the last ended */
};

struct store {
    char *path;
    int directory;
    int usage_page_fd;
    struct usage_page *usage_page;
    uint32_t boot;
    _Atomic int descriptors; /* that replicas have open */
    struct mutex syncing;    /* as a replica's, for the whole filesystem */
    struct ballast ballast;
    struct disk_wait probes, syncs;
    uint32_t probed_failures; /* the failed syncs after which a probe last wrote and succeeded */
    struct {
        _Atomic int64_t until;
        _Atomic uint64_t reserve; /* what is left free on the disk meanwhile */
    } overdraft;

    struct mutex mutex;
    GHashTable *replicas; /* by inode: the open ones, and the idle */
    GQueue idle;          /* closed replicas whose maps are worth remembering, oldest first */
};

/* Reference counted, so that a file can be replaced under a reader. */
struct descriptor {
    struct store *store;
    int fd;
};

/* Either is NULL if the file does not exist, or is not open now. */
struct replica_files {
    struct descriptor *plain, *map;
};

struct replica {
    uint64_t inode;
    struct store *store;
    unsigned users; /* under the store's mutex */
    struct mutex dropping, writing;
    /* Only one of two syncs would hear of a failure, and the other might go on too soon. */
    struct mutex syncing;

    struct mutex mutex; /* guards the rest, which is as of the last refresh */
    struct replica_files files;
    struct map map;
    bool mapped;
    uint64_t plain_size, map_size;
};

/* store.c */

enum replica_file {
    FILE_PLAIN,
    FILE_MAP,
    FILE_NEXT_MAP,
    FILE_DIRECTORY,
};

/* Relative to the store's directory. */
struct file_name {
    char text[32];
};

struct file_name store_file_name(uint64_t inode, enum replica_file file);

/* Opens for reading, and for writing if the disk allows; with O_CREAT, makes the directory too.
 * Returns -errno. */
int store_open_file(struct store *store, uint64_t inode, enum replica_file file, int flags);
int store_remove_file(struct store *store, uint64_t inode, enum replica_file file);

/* Puts FILE_NEXT_MAP in the map's place. */
int store_install_map(struct store *store, uint64_t inode);

/* Passes on `status`. If that is a failure, words it, and counts it if the disk is to blame. */
int replica_report(struct replica *replica, int status, const char *action, struct error *error);

/* space.c */

int store_check_room(struct store *store, uint64_t bytes, struct error *error);
void ballast_init(struct ballast *ballast);
void ballast_destroy(struct ballast *ballast);

/* Whether other programs have taken most of the inodes that are left free for the metadata. */
bool store_lacks_inodes(struct store *store);

/* probe.c */

void disk_wait_begin(struct disk_wait *wait);
void disk_wait_end(struct disk_wait *wait);

/* replica.c */

/* One operation's hold on a replica's files. */
struct replica_access {
    struct replica *replica;
    struct replica_files files;
    /* The rest is for the holder of the write lock. */
    bool locked;
    uint64_t used; /* what the usage page has been told that the replica takes */
    struct map_writer writer;
};

/* `auto_access struct replica_access access = {.replica = replica};` */
#define auto_access __attribute__((cleanup(access_end)))
void access_end(struct replica_access *access);

/* Takes hold of the files that the replica has open. Call it with the replica's mutex. */
void access_take_files(struct replica_access *access);

/* Brings the table up to date with the disk, and takes hold of the files. */
int access_refresh(struct replica_access *access);

/* Refreshes, and clears up after a loss of power or a hand that cut the plain file short. */
int access_refresh_trusted(struct replica_access *access);

/* Takes the write lock, with a table that is up to date and can be trusted. */
int access_lock(struct replica_access *access);
void access_unlock(struct replica_access *access);

/* Under the write lock: queues a record, and appends those queued. */
void access_record(struct replica_access *access, enum map_kind kind, const struct piece *piece,
                   uint64_t tag);
void access_record_drop(struct replica_access *access, const struct map_entry *entry);
int access_commit(struct replica_access *access);

/* Under the write lock: creates the file unless it exists. */
int access_create(struct replica_access *access, enum replica_file file);

/* Each copies from the table as it is. */
bool replica_find(struct replica *replica, const struct piece *piece, struct map_entry *entry);
bool replica_find_home(struct replica *replica, uint64_t index, struct map_entry *entry);
GArray *replica_map_entries(struct replica *replica);

uint64_t replica_used(struct replica *replica);
void replica_free(void *replica);

/* read.c */

/* Reads an entry, which fits `buffer`. Returns -EBADMSG if the bytes are not the right ones. */
int access_read(struct replica_access *access, const struct map_entry *entry, void *buffer);

/* Under the write lock: reads each copy of the piece until one is good, and forgets the others.
 * Returns -ENOENT if none is. */
int access_confirm(struct replica_access *access, const struct piece *piece,
                   struct map_entry *entry);

/* Under the write lock: forgets what a loss of power has taken, or a short plain file lacks. */
int access_recover(struct replica_access *access);

/* check.c */

/* replica_check() that also yields the manifest, which the caller releases in any case. */
int replica_load_whole(struct replica *replica, const struct version *version,
                       struct manifest **manifest, struct error *error);

/* sync.c */

/* How many syncs have failed since the machine was booted, in either process. Each of the functions
 * below counts its own. */
uint32_t store_failed_syncs(const struct store *store);

/* What a record that is written now has for its boot: see map.h. */
uint32_t store_stamp(const struct store *store);

/* These sync a replica's directory, the store's own, and a file of the replica. */
int store_sync_directory(struct store *store, uint64_t inode);
int store_sync_top(struct store *store);
int replica_sync_file(struct replica *replica, int fd);

/* Syncs the plain file, if there is one, and the replica's names. -EAGAIN if that proves nothing.
 */
int access_sync_plain(struct replica_access *access);

/* Likewise with the map. */
int replica_sync(struct replica *replica);

/* rewrite.c */

/* Whether a sync has failed, anywhere in the store, since something in the table was written. */
bool replica_is_unproven(struct replica *replica);

/* If it is unproven, writes anew what was not synced. Returns -EAGAIN if some of that is gone. Call
 * it with `dropping`. */
int replica_rewrite(struct replica *replica);

/* settle.c */

/* Under the write lock: gives back the room of homes that are free. */
int access_clear_homes(struct replica_access *access, uint64_t first, uint64_t count);

/* compact.c */

/* Rewrites the map, if most of it is void. Call it with `dropping`. */
int replica_compact(struct replica *replica);
