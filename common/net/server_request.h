/* A request's way through libmicrohttpd, from its headers to the end of its reply. */
#pragma once

#include <microhttpd.h>

#include "common/net/connection_limits.h"
#include "common/net/http_shared.h"
#include "common/net/server.h"
#include "common/thread/lock.h"

struct http_server {
    struct credentials *credentials;
    int socket; /* the daemon's, once there is one */
    uint16_t port;
    struct MHD_Daemon *daemon;
    struct connection_limits *limits;
    struct traffic_table traffic;
    struct mutex mutex;
    GHashTable *routes; /* path to struct http_route; none is ever removed */
};

/* The daemon's callbacks. Each takes the server as its context. */
void *server_request_begin(void *server, const char *uri, struct MHD_Connection *connection);
enum MHD_Result server_request_advance(void *server, struct MHD_Connection *connection,
                                       const char *path, const char *method, const char *version,
                                       const char *data, size_t *length, void **state);
void server_request_end(void *server, struct MHD_Connection *connection, void **state,
                        enum MHD_RequestTerminationCode why);
