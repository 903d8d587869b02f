/* The block store: a directory of replicas, which the mount and the replicator use at the same
 * time, each from any number of threads. This header has what concerns all replicas; replica.h has
 * what concerns one. */
#pragma once

#include "common/error.h"
#include "common/version.h"

struct store;

/* Opens the directory `path`, and creates it if need be. A new store has no limit of capacity. */
int store_open(const char *path, struct store **out, struct error *error);

/* Every replica must have been closed. */
void store_close(struct store *store);

/* For every process that uses the store, and remembered. 0 and UINT64_MAX stand for no limit. */
void store_set_capacity(struct store *store, uint64_t capacity);

struct store_usage {
    uint64_t capacity; /* UINT64_MAX if there is no limit */
    uint64_t used;     /* by blocks, manifests and maps */
    /* What may still be put: the rest of the capacity, or if that is less, what the disk has free
     * beside a reserve for metadata. None, if it is short of inodes. */
    uint64_t room;
    uint64_t writers_room; /* the same without the overdraft, which is only for readers */
    uint64_t disk_size;
    /* Since the store was made. */
    uint64_t damaged_blocks, io_errors;
};

struct store_usage store_usage(struct store *store);

/* For a reader's blocks, when no room can be made: adds a few MiB to `room` for a few seconds, in
 * this process only. Put nothing meanwhile that cannot be evicted. */
void store_overdraw(struct store *store);
bool store_is_overdrawn(struct store *store);

/* For one process. Until the store is closed it holds up to 16 MiB of the disk, and frees them if
 * other programs fill it, so that metadata and readers still have room. */
void store_keep_ballast(struct store *store);

/* Corrects `used`, which drifts when a process is killed or a file is removed by hand, and clears
 * away what a crash left. It looks at every replica: run it in the background at start.
 * Returns -ECANCELED as soon as `*stop`, if given, is set. */
int store_recount(struct store *store, const _Atomic bool *stop, struct error *error);

/* Visits every inode that has a replica, whole or not, in no order. The visitor returns false to
 * stop, and may use the store. */
typedef bool store_visitor(uint64_t inode, void *context);
int store_list(struct store *store, store_visitor *visit, void *context, struct error *error);

/* Makes durable all that was put into these replicas before the call. Many cost little more than
 * one. An inode with no replica is no failure: ask replica_check() what there is.
 * After a failure it may be called again: it then trusts nothing that was unsynced, in any replica,
 * but writes it anew. What the cache no longer has is dropped, which fails that call too. */
int store_sync(struct store *store, const uint64_t *inodes, size_t count, struct error *error);

/* Tries the disk. Returns -EROFS, -ENFILE if it has no inodes left, or another errno if it refuses
 * writes. It hangs if the disk does. It writes only after a sync has failed, until that works
 * again. */
int store_probe(struct store *store);

/* For how long this process's probes, or its syncs, have been waiting with none of them ending. */
int64_t store_stall(struct store *store);

/* Takes an inode off the list of those in which either process has met damage; false if there is
 * none. It costs no system call, so poll it. The list is short: what overflows is only counted. */
bool store_take_damaged(struct store *store, uint64_t *inode);

/* Counts damage and lists the inode. Reads do so themselves, but for what only the catalog can
 * tell: a replica that is gone altogether, or a lone block with the wrong content. */
void store_note_damage(struct store *store, uint64_t inode);
