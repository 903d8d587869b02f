#include "common/net/client.h"

#include <stdlib.h>

#include "common/net/certificate.h"
#include "common/net/curl_setup.h"
#include "common/net/http_shared.h"
#include "common/net/pool.h"

#define DEFAULT_REPLY_LIMIT (1 << 20)
#define CONNECT_TIMEOUT_MS 10000L
#define ERRNO_LIMIT 4095

struct http_client {
    struct credentials *credentials;
    struct cancellation *shutdown;
    struct pool pool;
    struct traffic_table traffic;
};

/* One call in progress. */
struct attempt {
    struct http_client *client;
    const struct http_call *call;
    uint32_t member;
    const char *address;
    struct channel *channel;
    struct curl_slist *headers, *connect_to;
    struct body_spool upload;
    size_t received;
    curl_off_t moved;
    int64_t moved_at;
    int status; /* why this side ended the call */
    struct error *error;
    char refusal[sizeof(struct error)];
    char detail[CURL_ERROR_SIZE];
};

struct http_client *http_client_new(struct credentials *credentials)
{
    struct http_client *client = g_new0(struct http_client, 1);
    client->credentials = credentials;
    client->shutdown = cancellation_new();
    pool_init(&client->pool);
    traffic_init(&client->traffic);
    return client;
}

void http_client_free(struct http_client *client)
{
    if (!client)
        return;
    pool_clear(&client->pool);
    traffic_clear(&client->traffic);
    cancellation_free(client->shutdown);
    g_free(client);
}

void http_client_cancel_all(struct http_client *client)
{
    cancellation_trigger(client->shutdown);
}

struct http_traffic http_client_traffic(struct http_client *client, uint32_t member)
{
    return traffic_get(&client->traffic, member);
}

static void count(struct attempt *attempt, struct http_traffic more)
{
    traffic_add(&attempt->client->traffic, attempt->member, more);
}

static long response_code(const struct attempt *attempt)
{
    long code = 0;
    curl_easy_getinfo(attempt->channel->easy, CURLINFO_RESPONSE_CODE, &code);
    return code;
}

static int accept_reply(struct attempt *attempt, struct slice bytes)
{
    const struct http_call *call = attempt->call;
    if (response_code(attempt) != 200) {
        if (attempt->received + bytes.length >= sizeof attempt->refusal)
            return error_set(attempt->error, EPROTO, "%s sent an overlong error", attempt->address);
        memcpy(attempt->refusal + attempt->received, bytes.data, bytes.length);
        return 0;
    }
    if (call->consume)
        return call->consume(bytes, call->context, attempt->error);
    if (attempt->received + bytes.length > (call->reply_limit ?: DEFAULT_REPLY_LIMIT))
        return error_set(attempt->error, EMSGSIZE, "the reply of %s to %s is too long",
                         attempt->address, call->path);
    if (call->reply)
        g_byte_array_append(call->reply, bytes.data, bytes.length);
    return 0;
}

/* NOLINTNEXTLINE(readability-non-const-parameter): libcurl fixes the signature */
static size_t on_reply(char *data, size_t size, size_t items, void *context)
{
    struct attempt *attempt = context;
    size_t length = size * items;
    count(attempt, (struct http_traffic){.bytes_received = length});
    attempt->status = accept_reply(attempt, (struct slice){data, length});
    attempt->received += length;
    return attempt->status < 0 ? 0 : length;
}

static size_t on_upload(char *buffer, size_t size, size_t items, void *context)
{
    struct attempt *attempt = context;
    ssize_t length = spool_read(&attempt->upload, buffer, size * items);
    if (length < 0) {
        attempt->status = error_set(attempt->error, -length, "the request to %s was broken off",
                                    attempt->address);
        return CURL_READFUNC_ABORT;
    }
    count(attempt, (struct http_traffic){.bytes_sent = length});
    return length;
}

/* The URL names the member, as its certificate does, and the connection goes to its address. */
static void set_destination(struct attempt *attempt, const struct tls_material *material)
{
    CURL *easy = attempt->channel->easy;
    g_autofree char *name = identity_name(&(struct identity){.member = attempt->member});
    g_autofree char *url = g_strconcat("https://", name, attempt->call->path, NULL);
    g_autofree char *redirection = g_strconcat("::", attempt->address, NULL);
    attempt->connect_to = curl_slist_append(NULL, redirection);
    curl_easy_setopt(easy, CURLOPT_URL, url);
    curl_easy_setopt(easy, CURLOPT_CONNECT_TO, attempt->connect_to);
    curl_setup_handle(easy);
    curl_easy_setopt(easy, CURLOPT_CAINFO, material->authority_path);
    curl_easy_setopt(easy, CURLOPT_CAPATH, NULL);
    curl_easy_setopt(easy, CURLOPT_SSLCERT, material->own_path);
    curl_easy_setopt(easy, CURLOPT_SSLKEY, material->own_path);
    curl_easy_setopt(easy, CURLOPT_SSL_SESSIONID_CACHE, 0L);
    curl_easy_setopt(easy, CURLOPT_CONNECTTIMEOUT_MS, CONNECT_TIMEOUT_MS);
    curl_easy_setopt(easy, CURLOPT_MAXAGE_CONN, 240L);
    curl_easy_setopt(easy, CURLOPT_TCP_KEEPALIVE, 1L);
    curl_easy_setopt(easy, CURLOPT_ERRORBUFFER, attempt->detail);
}

static void set_request(struct attempt *attempt)
{
    static const char *const headers[] = {HEADER_VERSION ": " G_STRINGIFY(PROTOCOL_VERSION),
                                          "Expect:", "Accept:", "Content-Type:"};
    const struct http_call *call = attempt->call;
    CURL *easy = attempt->channel->easy;
    for (size_t i = 0; i < G_N_ELEMENTS(headers); i++)
        attempt->headers = curl_slist_append(attempt->headers, headers[i]);
    curl_easy_setopt(easy, CURLOPT_HTTPHEADER, attempt->headers);
    curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, on_reply);
    curl_easy_setopt(easy, CURLOPT_WRITEDATA, attempt);
    curl_easy_setopt(easy, CURLOPT_POST, 1L);
    if (call->produce) {
        attempt->upload = (struct body_spool){g_byte_array_new(), 0, call->produce, call->context};
        curl_easy_setopt(easy, CURLOPT_READFUNCTION, on_upload);
        curl_easy_setopt(easy, CURLOPT_READDATA, attempt);
    } else {
        curl_easy_setopt(easy, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)call->body.length);
        curl_easy_setopt(easy, CURLOPT_POSTFIELDS, call->body.length ? call->body.data : "");
    }
}

/* When the call must end if nothing more moves. */
static struct deadline current_deadline(struct attempt *attempt)
{
    const struct http_call *call = attempt->call;
    curl_off_t moved = 0;
    curl_easy_getinfo(attempt->channel->easy, CURLINFO_SIZE_UPLOAD_T, &moved);
    moved += attempt->received;
    if (moved != attempt->moved) {
        attempt->moved = moved;
        attempt->moved_at = clock_now();
    }
    struct deadline deadline = call->deadline.at ? call->deadline : DEADLINE_NEVER;
    if (call->patience > 0 && call->patience < INT64_MAX - attempt->moved_at)
        deadline =
            deadline_earlier(deadline, (struct deadline){attempt->moved_at + call->patience});
    return deadline;
}

static int check_cancelled(struct attempt *attempt)
{
    const struct http_call *call = attempt->call;
    if (cancellation_is_triggered(attempt->client->shutdown) ||
        (call->cancellation && cancellation_is_triggered(call->cancellation)) ||
        (call->abandoned && call->abandoned(call->context)))
        return error_set(attempt->error, ECANCELED, "the call to %s was cancelled",
                         attempt->address);
    return 0;
}

static int report_if_drained(struct attempt *attempt)
{
    const struct http_call *call = attempt->call;
    int ready = 0;
    if (!call->drained)
        return 0;
    curl_multi_poll(attempt->channel->multi, NULL, 0, 0, &ready);
    return ready ? 0 : call->drained(call->context, attempt->error);
}

static int wait_for_socket(struct attempt *attempt)
{
    const struct http_call *call = attempt->call;
    int64_t left = deadline_left(current_deadline(attempt));
    if (left == 0 || (call->timed_out && call->timed_out(call->context)))
        return error_set(attempt->error, ETIMEDOUT, "%s did not answer in time", attempt->address);
    struct curl_waitfd others[] = {
        {cancellation_fd(attempt->client->shutdown), CURL_WAIT_POLLIN, 0},
        {call->cancellation ? cancellation_fd(call->cancellation) : -1, CURL_WAIT_POLLIN, 0},
    };
    left = MIN(left, call->abandoned || call->timed_out ? SECOND / 10 : 5 * SECOND);
    curl_multi_poll(attempt->channel->multi, others, call->cancellation ? 2 : 1,
                    left / MILLISECOND + 1, NULL);
    return check_cancelled(attempt);
}

static CURLcode run(struct attempt *attempt)
{
    CURLM *multi = attempt->channel->multi;
    int running = 1, left;
    curl_multi_add_handle(multi, attempt->channel->easy);
    /* The status is set by the wait, and by the callbacks, which must not run after a failure. */
    while (attempt->status == 0 && curl_multi_perform(multi, &running) == CURLM_OK && running &&
           attempt->status == 0)
        attempt->status = report_if_drained(attempt) ?: wait_for_socket(attempt);
    CURLMsg *message = curl_multi_info_read(multi, &left);
    CURLcode result = message ? message->data.result : CURLE_ABORTED_BY_CALLBACK;
    curl_multi_remove_handle(multi, attempt->channel->easy);
    return result;
}

static int refusal(struct attempt *attempt)
{
    struct curl_header *header;
    uint64_t code;
    if (curl_easy_header(attempt->channel->easy, HEADER_ERRNO, 0, CURLH_HEADER, -1, &header) ||
        !g_ascii_string_to_unsigned(header->value, 10, 1, ERRNO_LIMIT, &code, NULL))
        return error_set(attempt->error, EPROTO, "%s answered with HTTP status %ld",
                         attempt->address, response_code(attempt));
    return error_set(attempt->error, code, "%s", attempt->refusal);
}

static int outcome(struct attempt *attempt, CURLcode result)
{
    if (attempt->status < 0)
        return attempt->status;
    if (response_code(attempt) >= 400)
        return refusal(attempt);
    if (result == CURLE_OK)
        return response_code(attempt) == 200 ? 0 : refusal(attempt);
    if (result == CURLE_PEER_FAILED_VERIFICATION)
        return credentials_check_clock(attempt->client->credentials, attempt->error)
                   ?: error_set(attempt->error, EKEYREJECTED,
                                "what answers at %s is another node than the one expected, or its "
                                "certificate has expired",
                                attempt->address);
    long cause = 0;
    curl_easy_getinfo(attempt->channel->easy, CURLINFO_OS_ERRNO, &cause);
    if (attempt->call->refused)
        *attempt->call->refused = result == CURLE_COULDNT_CONNECT && cause == ECONNREFUSED;
    const char *reason = *attempt->detail ? attempt->detail : curl_easy_strerror(result);
    return error_set(attempt->error, result == CURLE_OPERATION_TIMEDOUT ? ETIMEDOUT : EHOSTUNREACH,
                     "cannot reach %s: %s", attempt->address,
                     result == CURLE_COULDNT_CONNECT && cause ? g_strerror(cause) : reason);
}

int http_call(struct http_client *client, uint32_t member, const char *address,
              const struct http_call *call, struct error *error)
{
    g_assert(call->deadline.at != 0 || call->patience > 0);
    struct attempt attempt = {.client = client,
                              .call = call,
                              .member = member,
                              .address = address,
                              .moved_at = clock_now(),
                              .error = error};
    int status = check_cancelled(&attempt) ?: curl_setup_check(error);
    if (status < 0)
        return status;
    const struct tls_material *material = credentials_material(client->credentials, error);
    if (!material)
        return -EHOSTUNREACH;

    g_autofree char *destination = g_strdup_printf("%u %s", member, address);
    attempt.channel = pool_take(&client->pool, destination);
    set_destination(&attempt, material);
    set_request(&attempt);
    count(&attempt, (struct http_traffic){.requests = 1, .bytes_sent = call->body.length});
    status = outcome(&attempt, run(&attempt));

    if (status == -ETIMEDOUT && response_code(&attempt) == 0)
        pool_discard(&client->pool, attempt.channel);
    else
        pool_give_back(&client->pool, attempt.channel);
    curl_slist_free_all(attempt.headers);
    curl_slist_free_all(attempt.connect_to);
    g_clear_pointer(&attempt.upload.piece, g_byte_array_unref);
    return status;
}
