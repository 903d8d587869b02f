/* A request's way through libmicrohttpd, from its headers to the end of its reply. */
#pragma once

#include <microhttpd.h>

#include "common/net/gate.h"
#include "common/net/server.h"
#include "common/net/wire.h"

struct http_server {
    struct credentials *credentials;
    int socket; /* the daemon's, once there is one */
    uint16_t port;
    struct MHD_Daemon *daemon;
    struct gate *gate;
    struct traffic_table traffic;
    GMutex mutex;
    GHashTable *routes; /* path to struct http_route; none is ever removed */
};

/* The daemon's callbacks. Each takes the server as its context. */
void *exchange_begin(void *server, const char *uri, struct MHD_Connection *connection);
enum MHD_Result exchange_advance(void *server, struct MHD_Connection *connection, const char *path,
                                 const char *method, const char *version, const char *data,
                                 size_t *length, void **state);
void exchange_end(void *server, struct MHD_Connection *connection, void **state,
                  enum MHD_RequestTerminationCode why);
