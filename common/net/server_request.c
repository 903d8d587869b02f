#include "common/net/server_request.h"

#include <poll.h>
#include <string.h>

#include "common/net/certificate.h"
#include "common/thread/lock.h"

/* A request gets this long, and more for each byte of its body that arrives. */
#define REQUEST_TIME (10 * SECOND)
#define TIME_PER_BYTE (SECOND / 4096)
#define STREAM_BLOCK (64 * 1024)

struct request {
    struct http_exchange exchange; /* first, so that a pointer to it is one to the request */
    struct http_server *server;
    struct MHD_Connection *connection;
    struct connection_slot *slot;
    const struct http_route *route;
    GByteArray *body;
    struct deadline deadline;
    bool answered;

    struct body_spool download;
    GDestroyNotify release_producer;
    http_consumer *consume;
    void *consumer;
    GDestroyNotify release_consumer;
};

void http_exchange_stream(struct http_exchange *exchange, http_producer *produce, void *context,
                          GDestroyNotify release)
{
    struct request *request = (struct request *)exchange;
    request->download = (struct body_spool){exchange->reply, 0, produce, context};
    request->release_producer = release;
}

void http_exchange_consume(struct http_exchange *exchange, http_consumer *consume, void *context,
                           GDestroyNotify release)
{
    struct request *request = (struct request *)exchange;
    request->consume = consume;
    request->consumer = context;
    request->release_consumer = release;
}

bool http_exchange_abandoned(const struct http_exchange *exchange)
{
    const struct request *request = (const struct request *)exchange;
    struct pollfd socket = {.fd = request->slot->socket, .events = POLLRDHUP};
    return poll(&socket, 1, 0) > 0;
}

static void count(struct request *request, struct http_traffic more)
{
    traffic_add(&request->server->traffic, request->exchange.caller.member, more);
}

static void set_deadline(struct request *request, struct deadline deadline)
{
    request->deadline = deadline;
    connection_limits_set_deadline(request->server->limits, request->slot, deadline);
}

static enum MHD_Result send_response(struct request *request, unsigned code,
                                     struct MHD_Response *response)
{
    if (!response)
        return MHD_NO;
    request->answered = true;
    enum MHD_Result result = MHD_queue_response(request->connection, code, response);
    MHD_destroy_response(response);
    return result;
}

static unsigned http_status(int code)
{
    switch (code) {
    case EKEYREVOKED:
    case EACCES:
        return MHD_HTTP_FORBIDDEN;
    case ENOSYS:
        return MHD_HTTP_NOT_FOUND;
    case EMSGSIZE:
        return 413;
    default:
        return MHD_HTTP_BAD_REQUEST;
    }
}

static enum MHD_Result refuse(struct request *request, int status, struct error *error)
{
    char code[16];
    g_snprintf(code, sizeof code, "%d", -status);
    if (error->message[0] == '\0')
        error_set(error, -status, "%s", g_strerror(-status));
    struct MHD_Response *response = MHD_create_response_from_buffer(
        strlen(error->message), error->message, MHD_RESPMEM_MUST_COPY);
    if (response)
        MHD_add_response_header(response, HEADER_ERRNO, code);
    return send_response(request, http_status(-status), response);
}

static ssize_t on_download(void *context, uint64_t offset G_GNUC_UNUSED, char *buffer, size_t size)
{
    struct request *request = context;
    ssize_t length = spool_read(&request->download, buffer, size);
    if (length <= 0)
        return length ? MHD_CONTENT_READER_END_WITH_ERROR : MHD_CONTENT_READER_END_OF_STREAM;
    count(request, (struct http_traffic){.bytes_sent = length});
    return length;
}

static enum MHD_Result reply(struct request *request)
{
    if (request->download.produce)
        return send_response(request, MHD_HTTP_OK,
                             MHD_create_response_from_callback(MHD_SIZE_UNKNOWN, STREAM_BLOCK,
                                                               on_download, request, NULL));
    GByteArray *bytes = request->exchange.reply;
    count(request, (struct http_traffic){.bytes_sent = bytes->len});
    return send_response(
        request, MHD_HTTP_OK,
        MHD_create_response_from_buffer(bytes->len, bytes->data, MHD_RESPMEM_PERSISTENT));
}

/* The handshake has verified the certificate: this only reads its name. */
static bool identify(struct request *request)
{
    if (connection_slot_is_known(request->slot))
        return true;
    gnutls_session_t session =
        MHD_get_connection_info(request->connection, MHD_CONNECTION_INFO_GNUTLS_SESSION)
            ->tls_session;
    unsigned count = 0;
    const gnutls_datum_t *chain = gnutls_certificate_get_peers(session, &count);
    __attribute__((cleanup(keypair_clear))) struct keypair peer = {0};
    struct identity identity;
    if (count == 0 || gnutls_session_get_verify_cert_status(session) != 0 ||
        gnutls_x509_crt_init(&peer.certificate) < 0 ||
        gnutls_x509_crt_import(peer.certificate, chain, GNUTLS_X509_FMT_DER) < 0 ||
        !certificate_identity(peer.certificate, &identity))
        return false;
    connection_limits_identify(request->server->limits, request->slot, &identity);
    return true;
}

static const char *header(struct request *request, const char *name)
{
    return MHD_lookup_connection_value(request->connection, MHD_HEADER_KIND, name) ?: "";
}

static const struct http_route *find_route(struct http_server *server, const char *path)
{
    hold_mutex(&server->mutex);
    return g_hash_table_lookup(server->routes, path);
}

static int admit(struct request *request, const char *method, const char *path, struct error *error)
{
    uint32_t member = request->exchange.caller.member;
    if (member && connection_limits_is_revoked(request->server->limits, member))
        return error_set(error, EKEYREVOKED,
                         "this node has been removed from the cluster; to come back, join anew");
    if (strcmp(header(request, HEADER_VERSION), G_STRINGIFY(PROTOCOL_VERSION)) != 0)
        return error_set(error, EPROTONOSUPPORT,
                         "the peer speaks protocol %d; run the same release on both nodes",
                         PROTOCOL_VERSION);
    const struct http_route *route = request->route = find_route(request->server, path);
    if (!route || strcmp(method, MHD_HTTP_METHOD_POST) != 0)
        return error_set(error, ENOSYS, "the peer does not serve this request");
    if (route->for_invited != (member == 0))
        return error_set(error, EACCES,
                         member ? "only an invitation may call %s"
                                : "an invitation can only join, not call %s",
                         path);
    if (!route->streamed_request &&
        g_ascii_strtoull(header(request, MHD_HTTP_HEADER_CONTENT_LENGTH), NULL, 10) >
            route->body_limit)
        return error_set(error, EMSGSIZE, "a request to %s may have %zu bytes at most", path,
                         route->body_limit);
    return 0;
}

static int handle(struct request *request, struct error *error)
{
    set_deadline(request, DEADLINE_NEVER);
    request->exchange.body =
        request->body->len ? slice_of_array(request->body) : slice_of_string("");
    return request->route->handle(&request->exchange, request->route->context, error);
}

static enum MHD_Result on_headers(struct request *request, const char *method, const char *path)
{
    struct error error = {""};
    if (!identify(request))
        return MHD_NO;
    request->exchange.caller = request->slot->identity;
    count(request, (struct http_traffic){.requests = 1});
    int status = admit(request, method, path, &error);
    if (status == 0 && request->route->streamed_request)
        status = handle(request, &error);
    return status < 0 ? refuse(request, status, &error) : MHD_YES;
}

/* No reply can be sent in the middle of a body, so a failure closes the connection. */
static bool on_body(struct request *request, struct slice bytes)
{
    count(request, (struct http_traffic){.bytes_received = bytes.length});
    if (request->route->streamed_request)
        return request->consume(bytes, request->consumer, NULL) == 0;
    if (request->body->len + bytes.length > request->route->body_limit)
        return false;
    g_byte_array_append(request->body, bytes.data, bytes.length);
    set_deadline(request,
                 deadline_earlier(deadline_in(3 * REQUEST_TIME),
                                  (struct deadline){request->deadline.at +
                                                    (int64_t)bytes.length * TIME_PER_BYTE}));
    return true;
}

void *server_request_begin(void *server, const char *uri G_GNUC_UNUSED,
                           struct MHD_Connection *connection)
{
    struct request *request = g_new0(struct request, 1);
    request->server = server;
    request->connection = connection;
    request->slot =
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
    request->body = g_byte_array_new();
    request->exchange.reply = g_byte_array_new();
    set_deadline(request, deadline_in(REQUEST_TIME));
    return request;
}

enum MHD_Result server_request_advance(void *server G_GNUC_UNUSED,
                                       struct MHD_Connection *connection G_GNUC_UNUSED,
                                       const char *path, const char *method,
                                       const char *version G_GNUC_UNUSED, const char *data,
                                       size_t *length, void **state)
{
    struct request *request = *state;
    if (request->answered)
        return MHD_NO;
    if (!request->route)
        return on_headers(request, method, path);
    if (*length > 0) {
        struct slice bytes = {data, *length};
        *length = 0;
        return on_body(request, bytes) ? MHD_YES : MHD_NO;
    }
    struct error error = {""};
    int status = request->route->streamed_request ? 0 : handle(request, &error);
    return status < 0 ? refuse(request, status, &error) : reply(request);
}

void server_request_end(void *server G_GNUC_UNUSED, struct MHD_Connection *connection G_GNUC_UNUSED,
                        void **state, enum MHD_RequestTerminationCode why G_GNUC_UNUSED)
{
    struct request *request = g_steal_pointer(state);
    if (!request)
        return;
    if (request->release_producer)
        request->release_producer(request->download.context);
    if (request->release_consumer)
        request->release_consumer(request->consumer);
    g_byte_array_unref(request->body);
    g_byte_array_unref(request->exchange.reply);
    g_free(request);
}
