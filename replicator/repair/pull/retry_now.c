#include "replicator/repair/pull/retry_now.h"

#include "replicator/repair/decide/local_action.h"
#include "replicator/repair/place/monitor.h"
#include "replicator/repair/pull/puller.h"

#define ROUTE "/repair/nudge"
#define PATIENCE (2 * SECOND)

struct retry_now {
    struct repair *repair;
    uint32_t member;
    GBytes *body;
};

static int answer(struct http_exchange *exchange, void *context, struct error *error)
{
    struct repair *repair = context;
    struct decoder in = decoder_of(exchange->body);
    g_autoptr(GArray) inodes = decode_inodes(&in);
    if (!decoder_finished(&in))
        return error_set(error, EBADMSG, "malformed list of inodes");
    for (unsigned i = 0; i < inodes->len; i++) {
        monitor_hasten(repair->monitor, g_array_index(inodes, uint64_t, i));
        puller_retry(repair->puller, g_array_index(inodes, uint64_t, i));
    }
    return 0;
}

void retry_now_register(struct repair *repair)
{
    struct http_route route = {
        .path = ROUTE, .body_limit = INODES_BODY_LIMIT, .handle = answer, .context = repair};
    http_server_route(repair->node->server, &route);
}

static void send_retry_now(void *context)
{
    g_autofree struct retry_now *retry_now = context;
    g_autoptr(GBytes) body = retry_now->body;
    struct http_call call = {.path = ROUTE, .deadline = deadline_in(PATIENCE)};
    call.body.data = g_bytes_get_data(body, &call.body.length);
    peers_call(retry_now->repair->node, retry_now->member, &call, NULL);
}

/* The head, and the nodes that have something to do for one of the files. */
static GHashTable *list_concerned(struct repair *repair, const GArray *inodes)
{
    GHashTable *members = g_hash_table_new(NULL, NULL);
    g_hash_table_add(members, GUINT_TO_POINTER(journal_head(repair->node->journal)));
    auto_view struct view view = view_read(repair->node->database);
    for (unsigned i = 0; i < inodes->len; i++) {
        struct file_state state;
        if (!file_state_read(&view, g_array_index(inodes, uint64_t, i), &state))
            continue;
        for (unsigned j = 0; j < state.copies.count; j++)
            if (local_action_of(&state, state.copies.list[j].node) != LOCAL_ACTION_NONE)
                g_hash_table_add(members, GUINT_TO_POINTER(state.copies.list[j].node));
    }
    return members;
}

void retry_now(struct repair *repair, const GArray *inodes)
{
    auto_cluster_view struct cluster_view *cluster = peers_view(repair->node);
    g_autoptr(GHashTable) members = list_concerned(repair, inodes);
    GByteArray *bytes = g_byte_array_new();
    encode_inodes(bytes, inodes);
    g_autoptr(GBytes) body = g_byte_array_free_to_bytes(bytes);
    for (unsigned i = 0; i < cluster->count; i++) {
        const struct member *member = &cluster->entries[i].member;
        if (member->state != MEMBER_UP ||
            !g_hash_table_contains(members, GUINT_TO_POINTER(member->id)))
            continue;
        struct retry_now each = {repair, member->id, g_bytes_ref(body)};
        repair_job(repair, JOB_NETWORK, send_retry_now, g_memdup2(&each, sizeof each));
    }
}
