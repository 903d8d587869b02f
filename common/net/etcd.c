#include "common/net/etcd.h"

#include <inttypes.h>
#include <string.h>

#include "common/deadline.h"
#include "common/net/curl_setup.h"

#define REPLY_LIMIT (16 << 20)
#define SHORTEST_TIMEOUT (400 * MILLISECOND)
#define LONGEST_TIMEOUT (3 * SECOND)
#define PROBE_TIMEOUT (2 * SECOND)
#define TIME_PER_BYTE (SECOND / (512 * 1024))

struct etcd {
    char *signature; /* of its access */
    char **endpoints;
    unsigned count, current;
    int64_t timeout; /* follows how long answers take */
    CURL *easy;
};

static size_t on_reply(char *data, size_t size, size_t items, void *context)
{
    GString *reply = context;
    if (reply->len + size * items > REPLY_LIMIT)
        return 0;
    g_string_append_len(reply, data, size * items);
    return size * items;
}

static CURL *make_handle(const struct etcd_access *access)
{
    CURL *easy = curl_easy_init();
    if (!easy)
        g_error("out of memory");
    curl_setup_handle(easy);
    curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, on_reply);
    if (access->ca[0]) {
        curl_easy_setopt(easy, CURLOPT_CAINFO, access->ca);
        curl_easy_setopt(easy, CURLOPT_CAPATH, NULL);
    }
    if (access->cert[0]) {
        curl_easy_setopt(easy, CURLOPT_SSLCERT, access->cert);
        curl_easy_setopt(easy, CURLOPT_SSLKEY, access->key[0] ? access->key : access->cert);
    }
    return easy;
}

void etcd_configure(struct etcd **etcd, const struct etcd_access *access)
{
    g_autofree char *signature =
        g_strjoin("\n", access->endpoints, access->ca, access->cert, access->key, NULL);
    if (*etcd && strcmp((*etcd)->signature, signature) == 0)
        return;
    etcd_free(*etcd);
    char **endpoints = g_strsplit(access->endpoints, ",", -1);
    for (char **url = endpoints; *url; url++)
        if (g_str_has_suffix(*url, "/"))
            (*url)[strlen(*url) - 1] = '\0';
    struct etcd made = {.signature = g_steal_pointer(&signature),
                        .endpoints = endpoints,
                        .count = g_strv_length(endpoints),
                        .timeout = SHORTEST_TIMEOUT,
                        .easy = make_handle(access)};
    *etcd = g_memdup2(&made, sizeof made);
}

void etcd_free(struct etcd *etcd)
{
    if (!etcd)
        return;
    curl_easy_cleanup(etcd->easy);
    g_strfreev(etcd->endpoints);
    g_free(etcd->signature);
    g_free(etcd);
}

static int post(struct etcd *etcd, const char *endpoint, const char *path, const char *body,
                int64_t timeout, json_t **reply, struct error *error)
{
    g_autofree char *url = g_strconcat(endpoint, path, NULL);
    g_autoptr(GString) text = g_string_new(NULL);
    char detail[CURL_ERROR_SIZE] = "";
    curl_easy_setopt(etcd->easy, CURLOPT_URL, url);
    curl_easy_setopt(etcd->easy, CURLOPT_POSTFIELDS, body);
    curl_easy_setopt(etcd->easy, CURLOPT_WRITEDATA, text);
    curl_easy_setopt(etcd->easy, CURLOPT_ERRORBUFFER, detail);
    curl_easy_setopt(etcd->easy, CURLOPT_TIMEOUT_MS, (long)(timeout / MILLISECOND));
    CURLcode result = curl_easy_perform(etcd->easy);
    curl_easy_setopt(etcd->easy, CURLOPT_ERRORBUFFER, NULL);
    if (result == CURLE_OPERATION_TIMEDOUT)
        return error_set(error, ETIMEDOUT, "etcd at %s does not answer, or has no quorum",
                         endpoint);
    if (result != CURLE_OK)
        return error_set(error, EHOSTUNREACH, "cannot reach etcd at %s: %s", endpoint,
                         detail[0] ? detail : curl_easy_strerror(result));

    /* A streaming call, such as a keep-alive, wraps its answer and its error once more. */
    json_auto_t *answer = json_loadb(text->str, text->len, JSON_DISABLE_EOF_CHECK, NULL);
    json_t *content = json_object_get(answer, "result") ?: answer;
    if (json_object_get(content, "header")) {
        *reply = json_incref(content);
        return 0;
    }
    const char *message =
        json_string_value(json_object_get(answer, "message"))
            ?: json_string_value(json_object_get(json_object_get(answer, "error"), "message"));
    if (!message)
        return error_set(error, EPROTO, "what answers at %s is not etcd's version 3 gateway",
                         endpoint);
    return error_set(error, EIO, "etcd at %s says: %s", endpoint, message);
}

int etcd_call(struct etcd *etcd, const char *path, json_t *request, json_t **reply, size_t expected,
              struct error *error)
{
    g_assert(etcd->count > 0);
    json_auto_t *owned = request, *answer = NULL;
    g_autofree char *body = json_dumps(owned, JSON_COMPACT);
    int64_t timeout = etcd->timeout + (int64_t)(strlen(body) + expected) * TIME_PER_BYTE;
    int status = 0;
    for (unsigned tried = 0; tried < etcd->count; tried++) {
        int64_t began = clock_now();
        status = post(etcd, etcd->endpoints[etcd->current], path, body, timeout, &answer, error);
        if (status == 0) {
            etcd->timeout = CLAMP(MAX(4 * (clock_now() - began), etcd->timeout / 2),
                                  SHORTEST_TIMEOUT, LONGEST_TIMEOUT);
            if (reply)
                *reply = g_steal_pointer(&answer);
            return 0;
        }
        etcd->current = (etcd->current + 1) % etcd->count;
    }
    etcd->timeout = MIN(etcd->timeout * 3 / 2, LONGEST_TIMEOUT);
    return status;
}

unsigned etcd_probe(struct etcd *etcd, unsigned *count, struct error *error)
{
    json_auto_t *request = json_pack("{so}", "key", etcd_bytes(slice_of_string("/aspenfs/")));
    g_autofree char *body = json_dumps(request, JSON_COMPACT);
    unsigned healthy = 0;
    for (*count = 0; *count < etcd->count; ++*count) {
        json_auto_t *reply = NULL;
        healthy += post(etcd, etcd->endpoints[*count], "/v3/kv/range", body, PROBE_TIMEOUT, &reply,
                        error) == 0;
    }
    return healthy;
}

json_t *etcd_bytes(struct slice bytes)
{
    g_autofree char *text = g_base64_encode(bytes.data, bytes.length);
    return json_string_nocheck(text);
}

json_t *etcd_number(int64_t number)
{
    return json_sprintf("%" PRId64, number);
}

int64_t etcd_get_number(const json_t *object, const char *field)
{
    return g_ascii_strtoll(json_string_value(json_object_get(object, field)) ?: "", NULL, 10);
}

GByteArray *etcd_get_bytes(const json_t *object, const char *field)
{
    size_t length = 0;
    uint8_t *bytes =
        g_base64_decode(json_string_value(json_object_get(object, field)) ?: "", &length);
    return g_byte_array_new_take(bytes, length);
}
