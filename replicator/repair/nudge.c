#include "replicator/repair/nudge.h"

#include "replicator/repair/census.h"
#include "replicator/repair/duty.h"
#include "replicator/repair/keeper.h"

#define ROUTE "/repair/nudge"
#define PATIENCE (2 * SECOND)

struct nudge {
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
        census_hasten(repair->census, g_array_index(inodes, uint64_t, i));
        keeper_retry(repair->keeper, g_array_index(inodes, uint64_t, i));
    }
    return 0;
}

void nudge_register(struct repair *repair)
{
    struct http_route route = {
        .path = ROUTE, .body_limit = INODES_BODY_LIMIT, .handle = answer, .context = repair};
    http_server_route(repair->node->server, &route);
}

static void send_nudge(void *context)
{
    g_autofree struct nudge *nudge = context;
    g_autoptr(GBytes) body = nudge->body;
    struct http_call call = {.path = ROUTE, .deadline = deadline_in(PATIENCE)};
    call.body.data = g_bytes_get_data(body, &call.body.length);
    journal_call(nudge->repair->node->journal, nudge->member, &call, NULL);
}

/* The head, and the nodes that have something to do for one of the files. */
static GHashTable *list_concerned(struct repair *repair, const GArray *inodes)
{
    GHashTable *members = g_hash_table_new(NULL, NULL);
    g_hash_table_add(members, GUINT_TO_POINTER(journal_head(repair->node->journal)));
    auto_view struct view view = view_read(repair->node->database);
    for (unsigned i = 0; i < inodes->len; i++) {
        struct holding holding;
        if (!holding_read(&view, g_array_index(inodes, uint64_t, i), &holding))
            continue;
        for (unsigned j = 0; j < holding.copies.count; j++)
            if (duty_of(&holding, holding.copies.list[j].node) != DUTY_NONE)
                g_hash_table_add(members, GUINT_TO_POINTER(holding.copies.list[j].node));
    }
    return members;
}

void nudge(struct repair *repair, const GArray *inodes)
{
    auto_roster struct roster *roster = repair_roster(repair);
    g_autoptr(GHashTable) members = list_concerned(repair, inodes);
    GByteArray *bytes = g_byte_array_new();
    encode_inodes(bytes, inodes);
    g_autoptr(GBytes) body = g_byte_array_free_to_bytes(bytes);
    for (unsigned i = 0; i < roster->count; i++) {
        const struct member *member = &roster->entries[i].member;
        if (member->state != MEMBER_UP ||
            !g_hash_table_contains(members, GUINT_TO_POINTER(member->id)))
            continue;
        struct nudge each = {repair, member->id, g_bytes_ref(body)};
        repair_errand(repair, ERRAND_NETWORK, send_nudge, g_memdup2(&each, sizeof each));
    }
}
