#include "metadata/replication/probe.h"

#include "common/net/client.h"

#define PATIENCE (5 * SECOND)

/* A hello of term 0 is that of a new node, whose word counts for nothing. */
static void ask(void *task, void *client)
{
    struct probe *probe = task;
    g_autoptr(GByteArray) request = g_byte_array_new();
    g_autoptr(GByteArray) reply = g_byte_array_new();
    schema_encode(request, hello_fields, &(struct hello){0});
    bool refused = false;
    struct http_call call = {.path = ROUTE_HELLO,
                             .body = slice_of_array(request),
                             .deadline = deadline_in(PATIENCE),
                             .reply = reply,
                             .refused = &refused};
    struct hello hello = {0};
    int status = http_call(client, probe->member.id, probe->member.address, &call, NULL)
                     ?: message_decode(slice_of_array(reply), hello_fields, &hello, NULL);
    if (status == 0)
        probe->hello = hello;
    probe->reach = status == 0 ? REACH_ANSWERED : refused ? REACH_STOPPED : REACH_SILENT;
}

int probe_members(const struct state *node, const GArray *members, GArray *probes,
                  struct error *error)
{
    auto_credentials struct credentials *credentials = NULL;
    int status = credentials_load(node->credentials, &credentials, error);
    if (status < 0)
        return status;
    for (unsigned i = 0; i < members->len; i++) {
        struct probe probe = {.member = g_array_index(members, struct member, i)};
        if (probe.member.id != node->id)
            g_array_append_val(probes, probe);
    }
    struct http_client *client = http_client_new(credentials);
    GThreadPool *pool = g_thread_pool_new(ask, client, MAX(probes->len, 1), true, NULL);
    for (unsigned i = 0; i < probes->len; i++)
        g_thread_pool_push(pool, &g_array_index(probes, struct probe, i), NULL);
    g_thread_pool_free(pool, false, true);
    http_client_free(client);
    return 0;
}

uint32_t probe_head(const GArray *probes, struct known_head known)
{
    for (unsigned i = 0; i < probes->len; i++) {
        const struct known_head *other = &g_array_index(probes, struct probe, i).hello.known_head;
        if (other->term > 0 && known_head_compare(other, &known) > 0)
            known = *other;
    }
    return known.head;
}
