/* The running replicator, as its parts see it.
 *
 * A part is a line in the table in replicator/daemon.c, and up to three functions:
 *
 *     int  PART_start(struct node *node, struct error *error);
 *     void PART_interrupt(struct node *node);   optional: wake whatever waits; do not block
 *     void PART_stop(struct node *node);        free it; its workers have stopped
 *
 * Parts start in the order of their handles below. A start sets the part's handle, and registers
 * its routes, handlers, reporters and workers; one that fails cleans up after itself. The two
 * servers listen only once every part has started. To stop, `stopping` is set and every part is
 * interrupted; the servers end, once their handlers have returned; then the parts stop, the last
 * one first. */
#pragma once

#include <stdatomic.h>

#include "common/control/control.h"
#include "common/node/settings.h"
#include "common/node/state.h"
#include "metadata/db/database.h"
#include "metadata/shared_page.h"
#include "replicator/report.h"

struct node {
    const struct state *state; /* state->id is this node */
    struct database *database;
    struct shared_page *shared_page;
    struct control_server *control;
    struct reporters *reporters;
    struct workers *workers;
    _Atomic bool stopping;

    struct credentials *credentials;
    struct http_server *server;
    struct http_client *client;
    struct journal *journal;
    struct peers *peers;
    struct store *store;
    GThread *recount;
    struct fetcher *fetcher;
    struct diagnosis *diagnosis;
    struct repair *repair;
    struct demand *demand;
    struct reachability *reachability;
};

/* The settings as they are now. It reads the mirror: do not call it while holding a view. */
struct settings node_settings(const struct node *node);
