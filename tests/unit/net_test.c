/* A real server and real clients, on loopback. */
#include <arpa/inet.h>
#include <curl/curl.h>
#include <glib/gstdio.h>
#include <poll.h>
#include <signal.h>
#include <stdatomic.h>

#include "common/io.h"
#include "common/net/certificate.h"
#include "common/net/client.h"
#include "common/net/http_shared.h"
#include "common/net/server.h"
#include "tests/unit/unit.h"

#define ECHO_LIMIT (1 << 20)

struct site {
    struct credentials *founder, *second;
    struct http_server *server;
    struct http_client *client; /* of member 2 */
    char address[32];
    atomic_uint handled, uploaded;
    struct identity caller;
    struct cancellation *cancellation;
};

static int echo(struct http_exchange *exchange, void *context, struct error *error)
{
    struct site *site = context;
    site->caller = exchange->caller;
    site->handled++;
    if (slice_equal(exchange->body, slice_of_string("fail")))
        return error_set(error, ENOSPC, "as asked");
    g_byte_array_append(exchange->reply, exchange->body.data, exchange->body.length);
    return 0;
}

static int hang(struct http_exchange *exchange, void *context, struct error *error G_GNUC_UNUSED)
{
    struct site *site = context;
    cancellation_trigger(site->cancellation);
    while (!http_exchange_abandoned(exchange))
        g_usleep(1000);
    return 0;
}

static int drip(GByteArray *out, void *context G_GNUC_UNUSED)
{
    g_usleep(1000);
    encode_number(out, 1);
    return 1;
}

static int endless(struct http_exchange *exchange, void *context, struct error *error G_GNUC_UNUSED)
{
    http_exchange_stream(exchange, drip, context, NULL);
    return 0;
}

static int count_upload(struct slice bytes, void *context, struct error *error G_GNUC_UNUSED)
{
    ((struct site *)context)->uploaded += bytes.length;
    return 0;
}

static int sink(struct http_exchange *exchange, void *context, struct error *error G_GNUC_UNUSED)
{
    http_exchange_consume(exchange, count_upload, context, NULL);
    return 0;
}

static int set_up(void **state)
{
    struct site *site = *state = g_new0(struct site, 1);
    assert_int_equal(credentials_found(&site->founder, NULL), 0);
    assert_int_equal(credentials_issue(site->founder, 2, false, &site->second, NULL), 0);
    assert_int_equal(http_server_open("127.0.0.1:0", site->founder, &site->server, NULL), 0);
    const struct http_route routes[] = {
        {.path = "/echo", .body_limit = ECHO_LIMIT, .handle = echo, .context = site},
        {.path = "/join", .for_invited = true, .handle = echo, .context = site},
        {.path = "/hang", .handle = hang, .context = site},
        {.path = "/endless", .handle = endless, .context = site},
        {.path = "/sink", .streamed_request = true, .handle = sink, .context = site},
    };
    for (size_t i = 0; i < G_N_ELEMENTS(routes); i++)
        http_server_route(site->server, &routes[i]);
    assert_int_equal(http_server_start(site->server, NULL), 0);
    g_snprintf(site->address, sizeof site->address, "127.0.0.1:%u", http_server_port(site->server));
    site->client = http_client_new(site->second);
    site->cancellation = cancellation_new();
    return 0;
}

static int tear_down(void **state)
{
    struct site *site = *state;
    http_client_free(site->client);
    http_server_free(site->server);
    cancellation_free(site->cancellation);
    credentials_free(site->founder);
    credentials_free(site->second);
    g_free(site);
    return 0;
}

static int call(struct site *site, struct http_call request, struct error *error)
{
    request.patience = request.patience ?: 60 * SECOND;
    return http_call(site->client, 1, site->address, &request, error);
}

static int call_as(struct site *site, struct credentials *credentials, const char *path)
{
    struct http_client *client = http_client_new(credentials);
    struct http_call request = {.path = path, .patience = 60 * SECOND};
    int status = http_call(client, 1, site->address, &request, NULL);
    http_client_free(client);
    return status;
}

static void a_call_carries_bytes_identity_and_errors(void **state)
{
    struct site *site = *state;
    g_autofree uint8_t *body = g_malloc(ECHO_LIMIT);
    for (size_t i = 0; i < ECHO_LIMIT; i++)
        body[i] = i * 7 % 251;
    g_autoptr(GByteArray) reply = g_byte_array_new();
    struct http_call request = {.path = "/echo", .body = {body, ECHO_LIMIT}, .reply = reply};
    assert_int_equal(call(site, request, NULL), 0);
    assert_true(slice_equal(slice_of_array(reply), request.body));
    assert_int_equal(site->caller.member, 2);
    assert_int_equal(http_client_traffic(site->client, 1).bytes_received, ECHO_LIMIT);
    assert_int_equal(http_server_traffic(site->server, 2).requests, 1);

    struct error error;
    request.body = slice_of_string("fail");
    assert_int_equal(call(site, request, &error), -ENOSPC);
    assert_string_equal(error.message, "as asked");
    assert_int_equal(call(site, (struct http_call){.path = "/nothing"}, NULL), -ENOSYS);
}

static void oversized_requests_and_replies_are_refused(void **state)
{
    struct site *site = *state;
    struct http_call request = {.path = "/hang", .body = slice_of_string("x")};
    assert_int_equal(call(site, request, NULL), -EMSGSIZE);
    request = (struct http_call){.path = "/hang", .produce = drip};
    assert_int_equal(call(site, request, NULL), -EHOSTUNREACH);
    assert_false(cancellation_is_triggered(site->cancellation));
    request = (struct http_call){.path = "/endless", .reply_limit = 3};
    assert_int_equal(call(site, request, NULL), -EMSGSIZE);
}

/* Trusts any server, as a stranger would. Returns the HTTP status, or 0. */
static long call_with_curl(struct site *site, struct credentials *credentials, const char *version)
{
    CURL *easy = curl_easy_init();
    g_autofree char *url = g_strconcat("https://", site->address, "/echo", NULL);
    g_autofree char *header = g_strconcat(HEADER_VERSION ": ", version, NULL);
    struct curl_slist *headers = curl_slist_append(NULL, header);
    curl_easy_setopt(easy, CURLOPT_URL, url);
    curl_easy_setopt(easy, CURLOPT_PROXY, "");
    curl_easy_setopt(easy, CURLOPT_POSTFIELDS, "");
    curl_easy_setopt(easy, CURLOPT_HTTPHEADER, headers);
    curl_easy_setopt(easy, CURLOPT_FAILONERROR, 1L);
    curl_easy_setopt(easy, CURLOPT_SSL_VERIFYPEER, 0L);
    curl_easy_setopt(easy, CURLOPT_SSL_VERIFYHOST, 0L);
    if (credentials)
        curl_easy_setopt(easy, CURLOPT_SSLCERT, credentials_material(credentials, NULL)->own_path);
    curl_easy_perform(easy);
    long code = 0;
    curl_easy_getinfo(easy, CURLINFO_RESPONSE_CODE, &code);
    curl_easy_cleanup(easy);
    curl_slist_free_all(headers);
    return code;
}

static void no_certificate_or_a_foreign_one_gets_nothing(void **state)
{
    struct site *site = *state;
    auto_credentials struct credentials *foreign = NULL;
    assert_int_equal(credentials_found(&foreign, NULL), 0);
    assert_int_equal(call_with_curl(site, NULL, "1"), 0);
    assert_int_equal(call_with_curl(site, foreign, "1"), 0);
    assert_int_equal(call_with_curl(site, site->second, "999"), 400);
    assert_int_equal(site->handled, 0);
    assert_int_equal(call_with_curl(site, site->second, G_STRINGIFY(PROTOCOL_VERSION)), 200);
    assert_int_equal(call_as(site, foreign, "/echo"), -EKEYREJECTED);
}

static void a_server_must_be_the_member_asked_for(void **state)
{
    struct site *site = *state;
    struct http_call request = {.path = "/echo", .patience = 60 * SECOND};
    assert_int_equal(http_call(site->client, 1, site->address, &request, NULL), 0);
    assert_int_equal(http_call(site->client, 3, site->address, &request, NULL), -EKEYREJECTED);
}

static void an_invitation_can_only_join(void **state)
{
    struct site *site = *state;
    auto_credentials struct credentials *invitation = NULL;
    assert_int_equal(credentials_invite(site->second, &invitation, NULL), -EPERM);
    assert_int_equal(credentials_invite(site->founder, &invitation, NULL), 0);
    assert_false(credentials_can_issue(invitation));
    assert_int_equal(call_as(site, invitation, "/echo"), -EACCES);
    assert_int_equal(call_as(site, site->second, "/join"), -EACCES);
    assert_int_equal(call_as(site, invitation, "/join"), 0);
    struct identity identity = credentials_identity(invitation);
    assert_string_equal(site->caller.invitation, identity.invitation);
}

static int revoke_on_reply(struct slice bytes G_GNUC_UNUSED, void *context,
                           struct error *error G_GNUC_UNUSED)
{
    http_server_revoke(((struct site *)context)->server, 2);
    return 0;
}

static void revoking_breaks_open_calls_and_refuses_new_ones(void **state)
{
    struct site *site = *state;
    struct http_call request = {.path = "/endless", .consume = revoke_on_reply, .context = site};
    assert_int_equal(call(site, request, NULL), -EHOSTUNREACH);
    assert_int_equal(call(site, (struct http_call){.path = "/echo"}, NULL), -EKEYREVOKED);
}

static void calls_end_on_cancellation_or_silence(void **state)
{
    struct site *site = *state;
    struct http_call request = {.path = "/hang", .cancellation = site->cancellation};
    assert_int_equal(call(site, request, NULL), -ECANCELED);
    request = (struct http_call){.path = "/hang", .patience = 50 * MILLISECOND};
    assert_int_equal(call(site, request, NULL), -ETIMEDOUT);
    http_client_cancel_all(site->client);
    assert_int_equal(call(site, (struct http_call){.path = "/echo"}, NULL), -ECANCELED);
}

static int fail_once_slowly(void *context, struct error *error)
{
    struct site *site = context;
    if (site->uploaded == 0 || site->handled > 0)
        return site->handled ? -EDEADLK : 0;
    site->handled = site->uploaded;
    g_usleep(100000);
    return error_set(error, ENOSPC, "as asked");
}

static void nothing_is_consumed_after_a_failure(void **state)
{
    struct site *site = *state;
    struct http_call request = {
        .path = "/endless", .consume = count_upload, .drained = fail_once_slowly, .context = site};
    assert_int_equal(call(site, request, NULL), -ENOSPC);
    assert_int_equal(site->uploaded, site->handled);
}

/* Gives a byte only once the server has the one before. */
static int lockstep(GByteArray *out, void *context)
{
    struct site *site = context;
    struct deadline deadline = deadline_in(30 * SECOND);
    while (site->uploaded < site->handled && !deadline_passed(deadline))
        g_usleep(100);
    if (site->uploaded < site->handled)
        return -EDEADLK;
    encode_number(out, 1);
    return ++site->handled < 20;
}

static void each_piece_of_a_request_is_sent_at_once(void **state)
{
    struct site *site = *state;
    struct http_call request = {.path = "/sink", .produce = lockstep, .context = site};
    assert_int_equal(call(site, request, NULL), 0);
    assert_int_equal(site->uploaded, 20);
}

static void a_trickled_handshake_is_cut_off(void **state)
{
    struct site *site = *state;
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons(http_server_port(site->server)),
                                  .sin_addr = {htonl(INADDR_LOOPBACK)}};
    auto_close int fd = socket(AF_INET, SOCK_STREAM, 0);
    assert_int_equal(connect(fd, (struct sockaddr *)&address, sizeof address), 0);
    assert_int_equal(io_write_all(fd, "\x16\x03\x01\x10\x00", 5), 0);
    struct pollfd closed = {.fd = fd, .events = POLLRDHUP};
    for (int i = 0; i < 300 && poll(&closed, 1, 200) == 0; i++)
        io_write_all(fd, "\x01", 1);
    assert_true(closed.revents);
}

static int trickle(GByteArray *out, void *context G_GNUC_UNUSED)
{
    g_usleep(200000);
    encode_number(out, 1);
    return 1;
}

static void a_members_trickled_request_is_cut_off(void **state)
{
    struct site *site = *state;
    struct http_call request = {
        .path = "/echo", .produce = trickle, .deadline = deadline_in(60 * SECOND)};
    assert_int_equal(call(site, request, NULL), -EHOSTUNREACH);
    assert_int_equal(site->handled, 0);
}

static void oversized_headers_are_refused(void **state)
{
    struct site *site = *state;
    g_autofree char *version = g_strnfill(200000, '1');
    assert_int_not_equal(call_with_curl(site, site->second, version), 200);
    g_autofree char *path = g_strnfill(200000, '/');
    int status = call(site, (struct http_call){.path = path}, NULL);
    assert_true(status == -EPROTO || status == -EHOSTUNREACH);
    assert_int_equal(site->handled, 0);
    assert_int_equal(call(site, (struct http_call){.path = "/echo"}, NULL), 0);
}

static void damaged_credentials_are_refused(void **state)
{
    struct site *site = *state;
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    credentials_encode(site->second, bytes);
    for (size_t length = 0; length <= bytes->len; length++) {
        auto_credentials struct credentials *copy = NULL;
        assert_int_equal(credentials_decode((struct slice){bytes->data, length}, &copy, NULL),
                         length == bytes->len ? 0 : -EINVAL);
    }
}

static void a_renewed_certificate_is_saved_and_used(void **state)
{
    struct site *site = *state;
    g_autofree char *directory = g_dir_make_tmp("aspenfs-XXXXXX", NULL);
    g_autofree char *path = g_build_filename(directory, "node.pem", NULL);
    auto_credentials struct credentials *loaded = NULL, *fresh = NULL, *reloaded = NULL;
    assert_int_equal(credentials_save(site->second, path, NULL), 0);
    assert_int_equal(credentials_load(path, &loaded, NULL), 0);
    assert_false(credentials_are_due(loaded, clock_wall() / SECOND));
    assert_true(credentials_are_due(loaded, clock_wall() / SECOND + 400 * INT64_C(86400)));
    const char *before = credentials_material(loaded, NULL)->own_pem;

    assert_int_equal(credentials_renew(loaded, site->founder, NULL), -EINVAL);
    assert_int_equal(credentials_issue(site->founder, 2, false, &fresh, NULL), 0);
    assert_int_equal(credentials_renew(loaded, fresh, NULL), 0);
    assert_int_equal(credentials_load(path, &reloaded, NULL), 0);
    const char *after = credentials_material(loaded, NULL)->own_pem;
    assert_string_not_equal(before, after);
    assert_string_equal(after, credentials_material(reloaded, NULL)->own_pem);
    assert_int_equal(call_as(site, loaded, "/echo"), 0);
    g_remove(path);
    g_remove(directory);
}

#define WITH_SITE(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    signal(SIGPIPE, SIG_IGN);
    const struct CMUnitTest tests[] = {
        WITH_SITE(a_call_carries_bytes_identity_and_errors),
        WITH_SITE(oversized_requests_and_replies_are_refused),
        WITH_SITE(no_certificate_or_a_foreign_one_gets_nothing),
        WITH_SITE(a_server_must_be_the_member_asked_for),
        WITH_SITE(an_invitation_can_only_join),
        WITH_SITE(revoking_breaks_open_calls_and_refuses_new_ones),
        WITH_SITE(calls_end_on_cancellation_or_silence),
        WITH_SITE(nothing_is_consumed_after_a_failure),
        WITH_SITE(each_piece_of_a_request_is_sent_at_once),
        WITH_SITE(a_trickled_handshake_is_cut_off),
        WITH_SITE(a_members_trickled_request_is_cut_off),
        WITH_SITE(oversized_headers_are_refused),
        WITH_SITE(damaged_credentials_are_refused),
        WITH_SITE(a_renewed_certificate_is_saved_and_used),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
