/* What the two ends of a call between nodes share.
 *
 * A call is a POST of bytes to a path, under mutual TLS. It is answered with bytes, or with an
 * errno and a message, which reach the caller as the handler gave them. A request may arrive twice.
 */
#pragma once

#include "common/codec.h"
#include "common/error.h"

/* Sent with every request. A server refuses any other with EPROTONOSUPPORT. */
#define PROTOCOL_VERSION 1

/* Appends the next piece of a stream to `out`, and may block. The piece is sent at once. Returns 1
 * if more follows, 0 at the end, or a negative errno, which breaks the stream off. */
typedef int http_producer(GByteArray *out, void *context);

/* Takes the next bytes of a stream, cut anywhere. Returns 0, or a negative errno to end the call.
 */
typedef int http_consumer(struct slice bytes, void *context, struct error *error);

/* Requests and body bytes exchanged with one member, or with all, since the process started. */
struct http_traffic {
    uint64_t requests, bytes_sent, bytes_received;
};

#define HTTP_ALL_MEMBERS UINT32_MAX
