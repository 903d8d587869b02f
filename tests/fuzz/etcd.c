/* What etcd answers, given to each call of an election by a server on loopback. */
#include <arpa/inet.h>
#include <microhttpd.h>

#include "common/thread/lock.h"
#include "metadata/replication/etcd/etcd_keys.h"
#include "tests/fuzz/target.h"
#include "tests/fuzz/world.h"

static struct MHD_Daemon *server;
static struct etcd_keys keys;
static struct mutex mutex;
static GByteArray *reply;

static enum MHD_Result answer(G_GNUC_UNUSED void *context, struct MHD_Connection *connection,
                              G_GNUC_UNUSED const char *url, G_GNUC_UNUSED const char *method,
                              G_GNUC_UNUSED const char *version, G_GNUC_UNUSED const char *upload,
                              size_t *upload_length, void **begun)
{
    if (!*begun || *upload_length > 0) {
        *begun = connection;
        *upload_length = 0;
        return MHD_YES;
    }
    hold_mutex(&mutex);
    struct MHD_Response *response =
        MHD_create_response_from_buffer(reply->len, reply->data, MHD_RESPMEM_MUST_COPY);
    enum MHD_Result result = MHD_queue_response(connection, MHD_HTTP_OK, response);
    MHD_destroy_response(response);
    return result;
}

static void stop(void)
{
    etcd_keys_clear(&keys);
    MHD_stop_daemon(server);
}

static void start(void)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    mutex_init(&mutex);
    server = MHD_start_daemon(MHD_USE_AUTO_INTERNAL_THREAD, 0, NULL, NULL, answer, NULL,
                              MHD_OPTION_SOCK_ADDR, &address, MHD_OPTION_END);
    g_assert_nonnull(server);
    struct settings settings = {0};
    g_snprintf(settings.etcd, sizeof settings.etcd, "http://127.0.0.1:%u",
               MHD_get_daemon_info(server, MHD_DAEMON_INFO_BIND_PORT)->port);
    etcd_keys_configure(&keys, &settings, (struct checksum){0});
    g_assert_cmpint(atexit(stop), ==, 0);
}

static void prepare(struct slice input)
{
    if (!server) {
        reply = g_byte_array_new();
        start();
    }
    hold_mutex(&mutex);
    g_byte_array_append(g_byte_array_set_size(reply, 0), input.data, input.length);
}

enum call {
    READ,
    WIN,
    RENEW,
    APPEND,
    READ_TAIL,
    TRIM,
    CALL_COUNT
};

static int read_tail(void)
{
    g_autoptr(GByteArray) batch = g_byte_array_new();
    int status = etcd_keys_read_tail(&keys, (struct tip){0}, batch, NULL);
    struct record record;
    for (struct slice rest = slice_of_array(batch), bytes; batch_next(&rest, &bytes);)
        record_decode(bytes, &record);
    return status;
}

static int make_call(struct slice input)
{
    enum call call = input_choose(&input, CALL_COUNT);
    prepare(input);
    struct etcd_head seen = {0};
    struct fencing_token token = {.lease = 7, .revision = 5};
    struct log_end log_end = {1, {2, 3}};
    switch (call) {
    case READ:
        return etcd_keys_read(&keys, &seen, NULL);
    case WIN:
        return etcd_keys_win(&keys, &seen, &(struct contact){1, "a:7400"}, &log_end, &token, NULL);
    case RENEW:
        return etcd_keys_renew(&keys, &token, NULL);
    case APPEND:
        return etcd_keys_append(&keys, &token, &seen.log_end, &log_end, NAME("batch"), NULL);
    case READ_TAIL:
        return read_tail();
    default:
        return etcd_keys_trim(&keys, 2, true, NULL);
    }
}

static void run(struct slice input)
{
    make_call(input);
}

static GByteArray *value_of(const uint64_t *numbers, size_t count)
{
    GByteArray *value = g_byte_array_new();
    encode_number(value, PROTOCOL_VERSION);
    for (size_t i = 0; i < count; i++)
        encode_number(value, numbers[i]);
    return value;
}

static json_t *pairs_of(GByteArray *value)
{
    g_autoptr(GByteArray) owned = value;
    return json_pack("[{so,ss}]", "value", etcd_bytes(slice_of_array(owned)), "mod_revision", "5");
}

/* One answer that suits every call. */
static json_t *good_answer(bool succeeded)
{
    g_autoptr(GByteArray) batch = g_byte_array_new();
    ADD(batch, 1, TERM, .term.number = 2);
    struct tip tip = tip_after_batch((struct tip){0}, slice_of_array(batch));
    GByteArray *item = value_of((uint64_t[]){0, tip.position, tip.digest}, 3);
    encode_bytes(item, slice_of_array(batch));
    GByteArray *head = value_of((uint64_t[]){1}, 1);
    encode_string(head, "a:7400");
    return json_pack("{s{ss},sb,ss,ss,so,s[{s{so}},{s{so}}]}", "header", "revision", "6",
                     "succeeded", succeeded, "TTL", "3", "ID", "7", "kvs", pairs_of(item),
                     "responses", "response_range", "kvs", pairs_of(head), "response_range", "kvs",
                     pairs_of(value_of((uint64_t[]){1, 2, 3}, 3)));
}

static void sow(GPtrArray *seeds)
{
    for (enum call call = 0; call < CALL_COUNT; call++) {
        json_auto_t *answer = good_answer(call == WIN);
        g_autofree char *json = json_dumps(answer, JSON_COMPACT);
        g_autofree char *text = g_strdup_printf("%u%s", call, json);
        struct slice seed = slice_of_array(seed_add(seeds, text));
        /* A busy machine may outlast the client's short patience. */
        for (struct deadline end = deadline_in(30 * SECOND); make_call(seed) < 0;)
            g_assert_false(deadline_passed(end));
    }
    seed_add(seeds, "2{\"result\":{\"header\":{},\"ID\":\"7\"}}");
    seed_add(seeds, "0{\"error\":{\"message\":\"etcdserver: no leader\"}}");
}

const struct target target_etcd = {"etcd", run, sow};
