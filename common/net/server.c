#include "common/net/server.h"

#include "common/io.h"
#include "common/net/certificate.h"
#include "common/net/listener.h"
#include "common/net/server_request.h"
#include "common/thread/lock.h"

#define CONNECTION_LIMIT 4096U
#define CONNECTION_MEMORY ((size_t)64 * 1024)
#define IDLE_SECONDS 300U
#define PRIORITIES                                                                                 \
    "NORMAL:-VERS-ALL:+VERS-TLS1.3:-CIPHER-ALL:+AES-128-GCM:+CHACHA20-POLY1305:%SERVER_PRECEDENCE"

int http_server_open(const char *address, struct credentials *credentials, struct http_server **out,
                     struct error *error)
{
    int socket = listener_open(address, error);
    if (socket < 0)
        return socket;
    struct http_server *server = *out = g_new0(struct http_server, 1);
    server->credentials = credentials;
    server->socket = socket;
    server->port = listener_port(socket);
    server->limits = connection_limits_new();
    server->routes = g_hash_table_new_full(g_str_hash, g_str_equal, NULL, g_free);
    mutex_init(&server->mutex);
    traffic_init(&server->traffic);
    return 0;
}

/* libmicrohttpd's own trust option lets in a client with no certificate, or a foreign one. */
static void demand_certificate(struct http_server *server, gnutls_session_t session)
{
    const struct tls_material *material = credentials_material(server->credentials, NULL);
    if (material)
        gnutls_credentials_set(session, GNUTLS_CRD_CERTIFICATE, material->gnutls);
    gnutls_certificate_server_set_request(session, GNUTLS_CERT_REQUIRE);
    gnutls_session_set_verify_cert(session, NULL, 0);
}

static void on_connection(void *context, struct MHD_Connection *connection, void **slot,
                          enum MHD_ConnectionNotificationCode event)
{
    struct http_server *server = context;
    if (event == MHD_CONNECTION_NOTIFY_CLOSED) {
        connection_limits_leave(server->limits, *slot);
        return;
    }
    demand_certificate(
        server,
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_GNUTLS_SESSION)->tls_session);
    *slot = connection_limits_enter(
        server->limits,
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd);
}

int http_server_start(struct http_server *server, struct error *error)
{
    const struct tls_material *material = credentials_material(server->credentials, error);
    if (!material)
        return -EINVAL;
    struct MHD_OptionItem options[] = {
        {MHD_OPTION_LISTEN_SOCKET, server->socket, NULL},
        {MHD_OPTION_HTTPS_MEM_KEY, 0, material->own_pem},
        {MHD_OPTION_HTTPS_MEM_CERT, 0, material->own_pem},
        {MHD_OPTION_HTTPS_PRIORITIES, 0, PRIORITIES},
        {MHD_OPTION_CONNECTION_LIMIT, CONNECTION_LIMIT, NULL},
        {MHD_OPTION_CONNECTION_MEMORY_LIMIT, CONNECTION_MEMORY, NULL},
        {MHD_OPTION_CONNECTION_TIMEOUT, IDLE_SECONDS, NULL},
        {MHD_OPTION_NOTIFY_CONNECTION, (intptr_t)on_connection, server},
        {MHD_OPTION_URI_LOG_CALLBACK, (intptr_t)server_request_begin, server},
        {MHD_OPTION_NOTIFY_COMPLETED, (intptr_t)server_request_end, server},
        {MHD_OPTION_END, 0, NULL},
    };
    unsigned flags = MHD_USE_TLS | MHD_USE_THREAD_PER_CONNECTION | MHD_USE_POLL_INTERNAL_THREAD |
                     MHD_USE_ITC | MHD_USE_SUPPRESS_DATE_NO_CLOCK;
    server->daemon = MHD_start_daemon(flags, 0, NULL, NULL, server_request_advance, server,
                                      MHD_OPTION_ARRAY, options, MHD_OPTION_END);
    server->socket = -1;
    if (!server->daemon)
        return error_set(error, EIO, "cannot start serving on port %u", server->port);
    return 0;
}

void http_server_stop(struct http_server *server)
{
    g_clear_pointer(&server->daemon, MHD_stop_daemon);
    io_close(&server->socket);
    server->socket = -1;
}

void http_server_free(struct http_server *server)
{
    if (!server)
        return;
    http_server_stop(server);
    connection_limits_free(server->limits);
    g_hash_table_unref(server->routes);
    mutex_clear(&server->mutex);
    traffic_clear(&server->traffic);
    g_free(server);
}

void http_server_route(struct http_server *server, const struct http_route *route)
{
    hold_mutex(&server->mutex);
    g_assert(!g_hash_table_contains(server->routes, route->path));
    g_hash_table_insert(server->routes, (char *)route->path, g_memdup2(route, sizeof *route));
}

void http_server_revoke(struct http_server *server, uint32_t member)
{
    connection_limits_revoke(server->limits, member);
}

void http_server_reinstate(struct http_server *server, uint32_t member)
{
    connection_limits_reinstate(server->limits, member);
}

uint16_t http_server_port(const struct http_server *server)
{
    return server->port;
}

struct http_traffic http_server_traffic(struct http_server *server, uint32_t member)
{
    return traffic_get(&server->traffic, member);
}
