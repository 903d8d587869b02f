/* What the mount asks of its replicator, over the control socket. Both ends use this header: the
 * mount to pack a request, and the replicator to unpack it. An unpack fails with -EINVAL.
 *
 * A call that may take long is answered within about a second, by mount_reply_pack(). The mount
 * asks again until it is done, and goes on waiting for as long as the progress changes. */
#pragma once

#include "common/control/control.h"
#include "common/version.h"

struct mount_reply {
    bool done;
    uint64_t progress;
};

json_t *mount_reply_pack(struct mount_reply reply);
struct mount_reply mount_reply_unpack(const json_t *reply);

/* Notes in a request, which is about to be made again, for how long it has been made. */
void mount_request_repeat(json_t *request, int64_t waited);

/* Brings the version's manifest and these blocks into the store. Fails with -ESTALE if the file has
 * a newer version, -ENOSPC, or -EIO. Answered in replicator/transfer/readahead.c. */
#define MOUNT_FETCH "fetch"

struct mount_fetch {
    uint64_t inode;
    struct version version; /* `bytes` is not sent, and arrives as the size */
    uint64_t first, count;
};

json_t *mount_fetch_pack(const struct mount_fetch *fetch);
int mount_fetch_unpack(const struct control_call *call, struct mount_fetch *fetch,
                       struct error *error);

/* Is done once this version, or a later one, is on enough disks. Fails with -ENOSPC if nodes are up
 * but have no room, and -EIO if the version is lost. Answered in replicator/repair/pull/fsync.c. */
#define MOUNT_FSYNC "secure"

struct mount_fsync {
    uint64_t inode, number;
    int64_t waited; /* from mount_request_repeat() */
};

json_t *mount_fsync_pack(struct mount_fsync fsync);
int mount_fsync_unpack(const struct control_call *call, struct mount_fsync *fsync,
                       struct error *error);

/* Frees this much of the store for a writer of the inode, or fails with -ENOSPC. Answered in
 * replicator/demand/cache/evict.c. */
#define MOUNT_MAKE_ROOM "make_room"

struct mount_make_room {
    uint64_t inode, bytes;
};

json_t *mount_make_room_pack(struct mount_make_room room);
int mount_make_room_unpack(const struct control_call *call, struct mount_make_room *room,
                           struct error *error);

/* Tells the policies which files were used. Answered in replicator/demand/cache/requests.c. */
#define MOUNT_REQUESTS "requests"

struct mount_request {
    uint64_t inode, directory;
    uint64_t previous; /* the file that the same process group opened before, or 0 */
    uint64_t size;
    int64_t reads, writes; /* negative reads were counted before, and have become writes */
    int64_t time;          /* milliseconds of the wall clock */
};

/* The arrays are of struct mount_request. A count above `limit` is an error. */
json_t *mount_requests_pack(const GArray *requests);
int mount_requests_unpack(const struct control_call *call, int64_t limit, GArray *requests,
                          struct error *error);
