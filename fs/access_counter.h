/* Counts requests for files, and hands them to the replicator in batches.
 *
 * A request is an open, or a further slot of time in which a long-open file is used. It is a write
 * if the file was opened only for writing or gets written, else a read. Opens are what is counted
 * because reads from the kernel's cache never reach the mount. */
#pragma once

#include "fs/volume.h"

/* One open file's part in the counts. */
struct open_count {
    uint64_t inode, directory;
    _Atomic int64_t slot; /* when the one began in which it was last counted */
    _Atomic bool written; /* that count is a write */
};

struct access_counter *access_counter_start(struct volume *volume);
void access_counter_stop(struct access_counter *counter);

/* `pid` is the opener: what its process group opened before is this file's predecessor. */
void access_counter_open(struct access_counter *counter, struct open_count *open_count,
                         uint64_t size, bool write, pid_t pid);

/* Cheap, unless this use changes the counts. */
void access_counter_use(struct access_counter *counter, struct open_count *open_count,
                        uint64_t size, bool write);

/* Hands over what has been counted, so that the policy knows of a request before it sees the fetch
 * that the request causes. */
void access_counter_flush(struct access_counter *counter);
