/* Counts requests for files, and hands them to the replicator in batches.
 *
 * A request is an open, or a further slot of time in which a long-open file is used. It is a write
 * if the file was opened only for writing or gets written, else a read. Opens are what is counted
 * because reads from the kernel's cache never reach the mount. */
#pragma once

#include "fs/volume.h"

/* One open file's part in the counts. */
struct tally {
    uint64_t inode, directory;
    _Atomic int64_t slot; /* when the one began in which it was last counted */
    _Atomic bool written; /* that count is a write */
};

struct counter *counter_start(struct volume *volume);
void counter_stop(struct counter *counter);

/* `pid` is the opener: what its process group opened before is this file's predecessor. */
void counter_open(struct counter *counter, struct tally *tally, uint64_t size, bool write,
                  pid_t pid);

/* Cheap, unless this use changes the counts. */
void counter_use(struct counter *counter, struct tally *tally, uint64_t size, bool write);

/* Hands over what has been counted, so that the policy knows of a request before it sees the fetch
 * that the request causes. */
void counter_flush(struct counter *counter);
