/* The parts of a running mount.
 *
 * Locks are taken in this order: a file's turn, the table of files, a file's mutex, the ledger.
 * Only the turn is held across a wait. */
#pragma once

#include <fuse_lowlevel.h>

#include "common/node/control.h"
#include "common/node/state.h"
#include "metadata/vitals.h"
#include "replicator/store/store.h"

struct volume {
    struct state *state;
    struct database *database;
    struct vitals *vitals;
    struct store *store;
    struct control_client *replicator;
    struct fuse_session *session;
    struct usher *usher; /* while the session is served */

    struct ledger *ledger;
    struct vnodes *vnodes;
    struct dentries *dentries;
    struct files *files;
    struct counter *counter;

    /* Settings, which the watcher keeps current. */
    _Atomic int64_t io_timeout, slot;
    _Atomic uint64_t buffered_blocks; /* in all drafts */
};
