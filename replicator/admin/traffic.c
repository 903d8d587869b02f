#include "replicator/admin/traffic.h"

#include "common/thread/fan_out.h"
#include "metadata/replication/journal.h"
#include "replicator/peers.h"

#define TRAFFIC_PATH "/traffic"
#define TRAFFIC_FORMAT 1
#define ANSWER_TIME (800 * MILLISECOND)
#define ASKERS 16

static GArray *list_members(const struct node *node)
{
    auto_view struct view view = view_read(node->database);
    return member_list(&view);
}

static struct http_traffic exchanged_with(const struct node *node, uint32_t member)
{
    struct http_traffic asked = http_client_traffic(node->client, member);
    struct http_traffic served = http_server_traffic(node->server, member);
    return (struct http_traffic){asked.requests + served.requests,
                                 asked.bytes_sent + served.bytes_sent,
                                 asked.bytes_received + served.bytes_received};
}

static void report_traffic(void *context, struct report *report)
{
    const struct node *node = context;
    g_autoptr(GArray) members = list_members(node);
    for (unsigned i = 0; i < members->len; i++) {
        const struct member *peer = &g_array_index(members, struct member, i);
        if (peer->id == node->state->id)
            continue;
        struct http_traffic traffic = exchanged_with(node, peer->id);
        report_member_field(report, peer->id, "sent_bytes", json_integer(traffic.bytes_sent));
        report_member_field(report, peer->id, "received_bytes",
                            json_integer(traffic.bytes_received));
        report_labelled(report, "peer_sent_bytes_total", "Bytes sent to a peer.", "node",
                        peer->name, traffic.bytes_sent);
        report_labelled(report, "peer_received_bytes_total", "Bytes received from a peer.", "node",
                        peer->name, traffic.bytes_received);
    }
}

static void encode_received(const struct node *node, GByteArray *out)
{
    g_autoptr(GArray) members = list_members(node);
    encode_number(out, TRAFFIC_FORMAT);
    encode_number(out, members->len);
    for (unsigned i = 0; i < members->len; i++) {
        uint32_t peer = g_array_index(members, struct member, i).id;
        encode_number(out, peer);
        encode_number(out, exchanged_with(node, peer).bytes_received);
    }
}

static int serve_traffic(struct http_exchange *exchange, void *node,
                         struct error *error G_GNUC_UNUSED)
{
    encode_received(node, exchange->reply);
    return 0;
}

struct question {
    uint32_t member;
    struct deadline deadline;
    GByteArray *answer;
};

static void ask(void *item, void *context)
{
    struct question *question = item;
    const struct node *node = context;
    struct http_call call = {
        .path = TRAFFIC_PATH, .deadline = question->deadline, .reply = question->answer};
    if (question->member == node->state->id)
        encode_received(node, question->answer);
    else if (peers_call(node, question->member, &call, NULL) < 0)
        g_byte_array_set_size(question->answer, 0);
}

static void add_flows(json_t *flows, const struct question *question)
{
    struct decoder in = decoder_of(slice_of_array(question->answer));
    decode_number(&in, TRAFFIC_FORMAT);
    for (uint64_t count = decode_number(&in, MEMBER_LIMIT); count > 0; count--) {
        json_int_t from = decode_number(&in, UINT32_MAX), bytes = decode_number(&in, INT64_MAX);
        if (!in.failed && from != question->member)
            json_array_append_new(flows, json_pack("{sIsIsI}", "from", from, "to",
                                                   (json_int_t)question->member, "bytes", bytes));
    }
}

static int handle_traffic(void *node, struct control_call *call, struct error *error G_GNUC_UNUSED)
{
    g_autoptr(GArray) members = list_members(node);
    g_autofree struct question *questions = g_new(struct question, members->len);
    size_t count = 0;
    for (unsigned i = 0; i < members->len; i++) {
        const struct member *member = &g_array_index(members, struct member, i);
        if (member->state == MEMBER_UP)
            questions[count++] =
                (struct question){member->id, deadline_in(ANSWER_TIME), g_byte_array_new()};
    }
    fan_out_run(&(struct fan_out){questions, count, sizeof *questions, ask, node, .width = ASKERS});

    json_t *flows = json_array();
    for (size_t i = 0; i < count; i++) {
        add_flows(flows, &questions[i]);
        g_byte_array_unref(questions[i].answer);
    }
    call->reply = json_pack("{so}", "flows", flows);
    return 0;
}

void traffic_register(struct node *node)
{
    reporters_add(node->reporters, report_traffic, node);
    control_server_add(node->control, "traffic", handle_traffic, node);
    http_server_route(
        node->server,
        &(struct http_route){.path = TRAFFIC_PATH, .handle = serve_traffic, .context = node});
}
