#include "tools/dashboard/web.h"

#include <gnutls/gnutls.h>
#include <microhttpd.h>
#include <string.h>

#include "common/node/endpoint.h"
#include "common/node/names.h"
#include "tools/dashboard/api.h"
#include "tools/dashboard/assets.h"
#include "tools/dashboard/metrics.h"

#define CONNECTION_LIMIT 64
#define IDLE_SECONDS 15
#define API_PREFIX "/api/"

struct web {
    struct MHD_Daemon *daemon;
};

struct answer {
    unsigned code;
    const char *type;
    char *text; /* owned */
};

static struct answer refuse(unsigned code, const char *reason)
{
    json_auto_t *body = json_pack("{so}", "error", name_to_json(reason));
    return (struct answer){code, "application/json", json_dumps(body, 0)};
}

static const char *header(struct MHD_Connection *connection, const char *name)
{
    return MHD_lookup_connection_value(connection, MHD_HEADER_KIND, name);
}

static const char *argument(struct MHD_Connection *connection, const char *name)
{
    return MHD_lookup_connection_value(connection, MHD_GET_ARGUMENT_KIND, name);
}

static bool host_is_ours(const struct web_options *options, const char *host)
{
    struct endpoint endpoint;
    g_autofree char *with_port = g_strconcat(host, ":80", NULL);
    if (endpoint_parse(host, &endpoint, NULL) < 0 && endpoint_parse(with_port, &endpoint, NULL) < 0)
        return false;
    for (const char *const *name = options->hosts; *name; name++) {
        if (g_ascii_strcasecmp(endpoint.host, *name) == 0)
            return true;
    }
    return endpoint_is_loopback(&endpoint) || g_hostname_is_ip_address(endpoint.host);
}

static bool holds_token(const struct web_options *options, const char *authorization)
{
    g_autofree char *expected = g_strconcat("Bearer ", options->token, NULL);
    return authorization && strlen(authorization) == strlen(expected) &&
           gnutls_memcmp(authorization, expected, strlen(expected)) == 0;
}

static struct answer answer_api(const struct web_options *options,
                                struct MHD_Connection *connection, const char *name)
{
    if (!holds_token(options, header(connection, MHD_HTTP_HEADER_AUTHORIZATION)))
        return refuse(MHD_HTTP_UNAUTHORIZED, "open the address that 'aspenfs dashboard' printed");
    struct api_query query = {argument(connection, "inode"), argument(connection, "path"),
                              argument(connection, "after")};
    json_auto_t *reply = NULL;
    struct error error;
    int status = api_call(options->client, name, &query, &reply, &error);
    if (status == 0)
        return (struct answer){MHD_HTTP_OK, "application/json", json_dumps(reply, JSON_COMPACT)};
    return refuse(status == -EINVAL                        ? MHD_HTTP_BAD_REQUEST
                  : status == -ENOENT || status == -ENOSYS ? MHD_HTTP_NOT_FOUND
                                                           : MHD_HTTP_SERVICE_UNAVAILABLE,
                  error.message);
}

static struct answer answer_metrics(const struct web_options *options)
{
    json_auto_t *status = NULL;
    api_call(options->client, "status", &(struct api_query){0}, &status, NULL);
    return (struct answer){MHD_HTTP_OK, "text/plain; version=0.0.4; charset=utf-8",
                           metrics_format(status)};
}

static struct answer route(const struct web_options *options, struct MHD_Connection *connection,
                           const char *method, const char *path)
{
    const char *host = header(connection, MHD_HTTP_HEADER_HOST);
    if (!host || !host_is_ours(options, host))
        return refuse(MHD_HTTP_FORBIDDEN, "unknown Host; allow it with 'aspenfs dashboard --host'");
    if (strcmp(method, MHD_HTTP_METHOD_GET) != 0 && strcmp(method, MHD_HTTP_METHOD_HEAD) != 0)
        return refuse(MHD_HTTP_METHOD_NOT_ALLOWED, "the dashboard is read-only");
    if (g_str_has_prefix(path, API_PREFIX))
        return answer_api(options, connection, path + strlen(API_PREFIX));
    if (strcmp(path, "/metrics") == 0)
        return answer_metrics(options);
    struct answer answer = {.code = MHD_HTTP_OK};
    answer.text = assets_read(path, &answer.type);
    return answer.text ? answer : refuse(MHD_HTTP_NOT_FOUND, "there is no such page");
}

static enum MHD_Result send_answer(struct MHD_Connection *connection, struct answer answer)
{
    static const char *const headers[][2] = {
        {"Content-Security-Policy",
         "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
         "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"},
        {"X-Content-Type-Options", "nosniff"},
        {"Referrer-Policy", "no-referrer"},
        {"Cache-Control", "no-store"},
    };
    struct MHD_Response *response =
        MHD_create_response_from_buffer(strlen(answer.text), answer.text, MHD_RESPMEM_MUST_FREE);
    MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, answer.type);
    for (size_t i = 0; i < G_N_ELEMENTS(headers); i++)
        MHD_add_response_header(response, headers[i][0], headers[i][1]);
    enum MHD_Result result = MHD_queue_response(connection, answer.code, response);
    MHD_destroy_response(response);
    return result;
}

/* Answers as soon as the headers are in, so no body is ever read. */
static enum MHD_Result handle(void *options, struct MHD_Connection *connection, const char *path,
                              const char *method, const char *version G_GNUC_UNUSED,
                              const char *body G_GNUC_UNUSED, size_t *body_size G_GNUC_UNUSED,
                              void **request G_GNUC_UNUSED)
{
    return send_answer(connection, route(options, connection, method, path));
}

int web_start(const struct web_options *options, struct web **out, struct error *error)
{
    struct MHD_Daemon *daemon =
        MHD_start_daemon(MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_THREAD_PER_CONNECTION | MHD_USE_ITC,
                         0, NULL, NULL, handle, (void *)options, MHD_OPTION_LISTEN_SOCKET,
                         options->listener, MHD_OPTION_CONNECTION_LIMIT, CONNECTION_LIMIT,
                         MHD_OPTION_CONNECTION_TIMEOUT, IDLE_SECONDS, MHD_OPTION_END);
    if (!daemon)
        return error_from_errno(error, "cannot start the web server");
    *out = g_new(struct web, 1);
    (*out)->daemon = daemon;
    return 0;
}

void web_stop(struct web *web)
{
    MHD_stop_daemon(web->daemon);
    g_free(web);
}
