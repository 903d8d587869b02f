/* The parts of a running mount.
 *
 * Locks are taken in this order: a file's write lock, the table of files, a file's mutex, the
 * pending log. Only the write lock is held across a wait. */
#pragma once

#include <fuse_lowlevel.h>

#include "common/control/control.h"
#include "common/node/state.h"
#include "common/store/store.h"
#include "metadata/shared_page.h"

struct volume {
    struct state *state;
    struct database *database;
    struct shared_page *shared_page;
    struct store *store;
    struct control_client *replicator;
    struct fuse_session *session;
    struct dispatcher *dispatcher; /* while the session is served */

    struct pending_log *pending;
    struct vnodes *vnodes;
    struct dentries *dentries;
    struct files *files;
    struct access_counter *counter;

    /* Settings, which the background thread keeps current. */
    _Atomic int64_t io_timeout, slot;
    _Atomic uint64_t buffered_blocks; /* in all drafts */
};
