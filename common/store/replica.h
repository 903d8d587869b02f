/* What this node has of one file: a set of pieces, each named by its index and checksum, that may
 * belong to several versions.
 *
 * Every piece has a tag: the highest version number that it was written or fetched for. Whatever
 * drops pieces spares those tagged above a number, and so spares the mount's draft and its unsent
 * versions. A put never overwrites a piece. Nothing is durable before store_sync().
 *
 * Any thread may call any function at any time. Reads wait for no writer. */
#pragma once

#include "common/stamp.h"
#include "common/store/manifest.h"
#include "common/store/store.h"

struct replica;

/* A piece takes at most this much of the store beside its bytes. */
#define PIECE_OVERHEAD 96

/* Does no I/O and cannot fail: the replica need not exist. However many are open, the store keeps
 * a bounded number of descriptors. */
struct replica *replica_open(struct store *store, uint64_t inode);
void replica_close(struct replica *replica);

/* `auto_replica struct replica *replica = replica_open(store, inode);` */
#define auto_replica __attribute__((cleanup(replica_clear)))
void replica_clear(struct replica **replica);

/* Reading. Each piece is verified. One that is damaged is forgotten, noted for
 * store_take_damaged(), and from then on missing. Missing is -ENOENT. */

/* Fills all of `buffer`, which has BLOCK_SIZE bytes; with zeroes, for a hole. */
int replica_read(struct replica *replica, uint64_t index, struct checksum checksum, void *buffer,
                 struct error *error);

/* Fills `count` * BLOCK_SIZE bytes with the blocks from `first` on. Fails if any is missing. */
int replica_read_run(struct replica *replica, uint64_t first, size_t count,
                     const struct checksum *checksums, void *buffer, struct error *error);

/* Appends a piece of any kind to `out`, without its trailing zeroes. */
int replica_read_piece(struct replica *replica, uint64_t index, struct checksum checksum,
                       GByteArray *out, struct error *error);

/* Writing. Each returns -ENOSPC if the store has no room, and may then be repeated. */

/* Puts `length` bytes as the blocks from `first` on, the last of which may be short, and yields
 * the checksum of each. */
int replica_write(struct replica *replica, uint64_t tag, uint64_t first, const void *data,
                  size_t length, struct checksum *checksums, struct error *error);

/* Puts pieces whose checksums the caller has computed or verified. */
int replica_put(struct replica *replica, uint64_t tag, const struct piece *pieces, size_t count,
                struct error *error);

/* Puts the only block of a committed version. If the replica is new it needs no map, and the
 * block then counts as tagged 2. */
int replica_put_sole(struct replica *replica, uint64_t tag, const struct piece *block,
                     struct error *error);

/* Starts to write what has been put to the disk, so that a later store_sync() has less to do. */
void replica_write_behind(struct replica *replica);

/* Asking. These trust the map, and do not read the blocks. */

/* Removes from `pieces`, an array of struct piece, those that the replica has. */
int replica_filter_missing(struct replica *replica, GArray *pieces, struct error *error);

/* Appends to `missing` a struct piece, with no data, for each of the manifest's blocks in
 * [first, first + count) that the replica lacks. */
int replica_list_missing(struct replica *replica, const struct manifest *manifest, uint64_t first,
                         uint64_t count, GArray *missing, struct error *error);

/* 0 if the replica has the manifest and every block of `version`, else -ENOENT. */
int replica_check(struct replica *replica, const struct version *version, struct error *error);

/* Whether it had no files when it was last asked about, read or written. No I/O. */
bool replica_is_empty(struct replica *replica);

struct replica_summary {
    uint64_t used;        /* its share of store_usage.used; 0 if there is no replica */
    uint64_t block_bytes; /* in blocks, of whichever versions */
    uint64_t highest_tag;
};

/* Cheap enough to ask after every put, however large the replica. */
int replica_summarize(struct replica *replica, struct replica_summary *summary,
                      struct error *error);

/* replica_check() by reading: of the manifest and the blocks in [first, first + count), so that a
 * scrub can pace itself. Pass 0 and UINT64_MAX for all. It goes on past damage, to find it all. */
int replica_verify(struct replica *replica, const struct version *version, uint64_t first,
                   uint64_t count, struct error *error);

/* Notes which version the replica holds, and where in which history that was committed. The next
 * store_sync() makes it durable. It is a hint: check the version before relying on it. */
void replica_set_stamp(struct replica *replica, const struct version *version, struct stamp stamp);
void replica_clear_stamp(struct replica *replica);
bool replica_get_stamp(struct replica *replica, struct version *version, struct stamp *stamp);

/* With no catalog to name one: the newest version that is whole, by reading, or -ENOENT. Its number
 * is its tag. Its size is exact if the replica was settled to it; else trailing zeroes are lost. */
int replica_find_version(struct replica *replica, struct version *version, struct error *error);

/* Dropping: for one process only, the replicator.
 *
 * A tag is only a number. If this node was cut off, its unsent version 5 may not be the cluster's
 * version 5: drop nothing up to 5 before the mount's records have been applied. */

/* Keeps `version` and all that is tagged above its number, drops the rest, and makes the plain
 * file equal to the version. Syncs the version first, if anything is to go. Nearly free if there is
 * nothing to do. Returns -ENOENT, and changes nothing, unless the version is whole. */
int replica_settle(struct replica *replica, const struct version *version, struct error *error);

/* Drops blocks tagged up to `tag`, those put longest ago first, until `bytes` are freed or none is
 * left. Manifests stay. Returns the bytes freed, or a negative errno. */
int64_t replica_shed(struct replica *replica, uint64_t tag, uint64_t bytes, struct error *error);

/* Removes the replica, if there is one. Returns -EBUSY, and changes nothing, if anything in it is
 * tagged above `tag`; UINT64_MAX removes it regardless. */
int replica_remove(struct replica *replica, uint64_t tag, struct error *error);
