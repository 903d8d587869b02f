/* The dashboard's web server. It is a client of the replicator like any verb, and only reads.
 * The page's shell and /metrics name no file and are open; /api/ needs the token. */
#pragma once

#include "common/control/control.h"

struct web_options {
    int listener; /* a listening socket, which the server takes over */
    const char *token;
    /* The names by which it may be asked for, besides localhost and plain addresses. Refusing all
     * others keeps a foreign page from reaching it through a name that it has pointed here. */
    const char *const *hosts;
    struct control_client *client;
};

struct web;

/* The options must outlive the server. */
int web_start(const struct web_options *options, struct web **out, struct error *error);
void web_stop(struct web *web);
