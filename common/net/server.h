/* The HTTP server that peers call. Only a certificate of the cluster's authority gets past the
 * handshake. Each connection has a thread, so handlers run at once and may block. */
#pragma once

#include "common/net/credentials.h"
#include "common/net/http.h"

struct http_server;

/* One request. It lives until its reply has been sent or given up. */
struct http_exchange {
    struct identity caller;
    struct slice body;
    GByteArray *reply; /* empty, for the handler to fill */
};

/* Returns 0, or a negative errno that goes to the caller with the message. */
typedef int http_handler(struct http_exchange *exchange, void *context, struct error *error);

struct http_route {
    const char *path;  /* such as "/blocks" */
    size_t body_limit; /* a longer request is refused with EMSGSIZE */
    bool for_invited;  /* it serves invitations, and no members; other routes, the reverse */
    /* The handler runs as the request starts, with no body, and calls http_exchange_consume(). */
    bool streamed_request;
    http_handler *handle;
    void *context;
};

/* Binds `address` (host:port, or [host]:port), but accepts nothing until it is started. The
 * credentials must outlive the server. */
int http_server_open(const char *address, struct credentials *credentials, struct http_server **out,
                     struct error *error);
int http_server_start(struct http_server *server, struct error *error);

/* Closes every connection, and waits for the handlers and producers that are running: wake those
 * that wait first. May be repeated. */
void http_server_stop(struct http_server *server);
void http_server_free(struct http_server *server);

/* Copies the route, but not its path. The context must be valid until the server has stopped. */
void http_server_route(struct http_server *server, const struct http_route *route);

/* Breaks off the member's calls, and refuses it with EKEYREVOKED until it is reinstated. */
void http_server_revoke(struct http_server *server, uint32_t member);
void http_server_reinstate(struct http_server *server, uint32_t member);

uint16_t http_server_port(const struct http_server *server);
struct http_traffic http_server_traffic(struct http_server *server, uint32_t member);

/* Makes the reply a stream: whatever is in exchange->reply, then what `produce` gives after the
 * handler has returned 0. `release`, if given, gets the context at the end, whatever happens. */
void http_exchange_stream(struct http_exchange *exchange, http_producer *produce, void *context,
                          GDestroyNotify release);

/* Likewise for the body of a streamed request, which has no ceiling but the consumer's. */
void http_exchange_consume(struct http_exchange *exchange, http_consumer *consume, void *context,
                           GDestroyNotify release);

/* Whether the caller has hung up or the server is stopping: for handlers that wait long. */
bool http_exchange_abandoned(const struct http_exchange *exchange);
