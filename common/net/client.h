/* Calls to other members, over a pool of connections that are kept alive. A peer must prove the
 * member id that was asked for; its host name proves nothing. Any thread may call at any time. */
#pragma once

#include "common/deadline.h"
#include "common/net/cancellation.h"
#include "common/net/credentials.h"
#include "common/net/http.h"

/* Give a deadline, patience, or both. All else but the path may be left zero. */
struct http_call {
    const char *path;
    struct slice body;

    struct deadline deadline; /* for the whole call */
    int64_t patience;         /* how long it may go without a byte moving */
    struct cancellation *cancellation;
    /* Asked about ten times a second, with `context`: true cancels the call. */
    bool (*abandoned)(void *context);
    /* Likewise, but true ends it as the deadline would. */
    bool (*timed_out)(void *context);

    /* The reply is appended here, and must not exceed the limit (1 MiB if that is 0), */
    GByteArray *reply;
    size_t reply_limit;
    /* or is handed over as it arrives. */
    http_consumer *consume;
    /* Optional: called whenever all that has arrived is consumed. It may fail the call. */
    int (*drained)(void *context, struct error *error);
    /* Gives the body, in place of `body`, for a route with a streamed request. */
    http_producer *produce;
    void *context;
    /* Optional: set if the peer's machine was reached, and nothing listens at the address. */
    bool *refused;
};

struct http_client;

/* The credentials must outlive the client. */
struct http_client *http_client_new(struct credentials *credentials);
void http_client_free(struct http_client *client);

/* Makes every call, running or later, fail with -ECANCELED: the first step of a shutdown. */
void http_client_cancel_all(struct http_client *client);

/* Waits on the network: call it with no lock held and no view open. Returns 0, the failure of the
 * handler or of `consume`, or one of these, after which the request may or may not have run:
 *   -EHOSTUNREACH  no connection, or it broke      -ETIMEDOUT     the deadline, or out of patience
 *   -EKEYREJECTED  the peer is not that member     -EKEYREVOKED   this node has been removed
 *   -EMSGSIZE      the request or reply is too big -ECANCELED     cancelled or abandoned
 *   -ENOSYS        no such route                   -EKEYEXPIRED   this machine's clock is wrong */
int http_call(struct http_client *client, uint32_t member, const char *address,
              const struct http_call *call, struct error *error);

struct http_traffic http_client_traffic(struct http_client *client, uint32_t member);
