#include "replicator/repair/place/demoter.h"

#include "replicator/repair/decide/placement.h"
#include "replicator/repair/gc/replica_gc.h"
#include "replicator/repair/inode_list.h"

#define ROUTE "/repair/confirm"
#define PATIENCE (10 * SECOND)
#define CATCH_UP_TIME (2 * SECOND)
#define GATHER_LIMIT (50 * MILLISECOND)
#define RETRY_DELAY (500 * MILLISECOND)

struct demoter {
    struct repair *repair;
    struct inode_queue *queue;
};

/* A file with primaries to demote, and those that stay. */
struct surplus {
    uint64_t inode;
    struct floor_choice choice;
    bool doubted;
};

static bool keeps(struct repair *repair, uint64_t inode)
{
    struct file_state state;
    const struct copy *own =
        repair_read(repair, inode, &state) ? file_state_copy(&state, repair->self) : NULL;
    if (!own || own->role != ROLE_PRIMARY || !own->held.number)
        return false;
    auto_replica struct replica *replica = replica_open(repair->node->store, inode);
    if (replica_check(replica, &own->held, NULL) == 0)
        return true;
    replica_gc_inspect(repair->replica_gc, inode);
    return false;
}

static int answer(struct http_exchange *exchange, void *context, struct error *error)
{
    struct repair *repair = context;
    struct decoder in = decoder_of(exchange->body);
    uint64_t position = decode_number(&in, UINT64_MAX);
    g_autoptr(GArray) inodes = decode_inodes(&in);
    if (!decoder_finished(&in))
        return error_set(error, EBADMSG, "malformed list of copies to confirm");
    if (!repair_await_position(repair, position, deadline_in(CATCH_UP_TIME)))
        return error_set(error, EAGAIN, "its mirror is behind");
    repair_await_evictions(repair);
    for (unsigned i = 0; i < inodes->len; i++)
        encode_number(exchange->reply, keeps(repair, g_array_index(inodes, uint64_t, i)));
    return 0;
}

static void ask(struct repair *repair, uint32_t member, uint64_t position, GArray *surpluses)
{
    g_autoptr(GPtrArray) asked = g_ptr_array_new();
    g_autoptr(GArray) inodes = g_array_new(false, false, sizeof(uint64_t));
    for (unsigned i = 0; i < surpluses->len; i++) {
        struct surplus *surplus = &g_array_index(surpluses, struct surplus, i);
        if (!surplus->doubted && floor_choice_includes(&surplus->choice, member)) {
            g_ptr_array_add(asked, surplus);
            g_array_append_val(inodes, surplus->inode);
        }
    }
    if (asked->len == 0)
        return;

    g_autoptr(GByteArray) body = g_byte_array_new();
    g_autoptr(GByteArray) reply = g_byte_array_new();
    encode_number(body, position);
    encode_inodes(body, inodes);
    struct http_call call = {
        .path = ROUTE, .body = slice_of_array(body), .patience = PATIENCE, .reply = reply};
    bool answered = peers_call(repair->node, member, &call, NULL) == 0;
    struct decoder in = decoder_of(slice_of_array(reply));
    for (unsigned i = 0; i < asked->len; i++)
        ((struct surplus *)asked->pdata[i])->doubted = !answered || !decode_number(&in, 1);
}

static bool has_surplus(struct view *view, const struct cluster_view *cluster, uint64_t inode,
                        struct placement *placement)
{
    struct file_state state;
    if (!file_state_read(view, inode, &state))
        return false;
    placement_decide(&state, cluster, placement);
    return placement_demotes(placement);
}

static GArray *confirm(struct repair *repair, const GArray *inodes)
{
    GArray *surpluses = g_array_new(false, false, sizeof(struct surplus));
    auto_cluster_view struct cluster_view *cluster = peers_view(repair->node);
    struct view view = view_read(repair->node->database);
    struct cluster mirror;
    cluster_get(&view, &mirror);
    for (unsigned i = 0; i < inodes->len; i++) {
        uint64_t inode = g_array_index(inodes, uint64_t, i);
        struct placement placement;
        if (has_surplus(&view, cluster, inode, &placement))
            g_array_append_vals(surpluses, &(struct surplus){inode, placement.choice, false}, 1);
    }
    view_end(&view);
    for (unsigned i = 0; i < cluster->count; i++)
        ask(repair, cluster->entries[i].member.id, mirror.position, surpluses);
    return surpluses;
}

static bool is_confirmed(const struct surplus *surplus, const struct floor_choice *choice)
{
    for (unsigned i = 0; i < choice->count; i++)
        if (!floor_choice_includes(&surplus->choice, choice->nodes[i]))
            return false;
    return !surplus->doubted;
}

/* It decides anew, since the asking took time. */
static GArray *list_demotions(struct repair *repair, const GArray *surpluses)
{
    GArray *records = g_array_new(false, false, sizeof(struct record));
    auto_cluster_view struct cluster_view *cluster = peers_view(repair->node);
    auto_view struct view view = view_read(repair->node->database);
    for (unsigned i = 0; i < surpluses->len; i++) {
        const struct surplus *surplus = &g_array_index(surpluses, struct surplus, i);
        struct placement placement;
        if (has_surplus(&view, cluster, surplus->inode, &placement) &&
            is_confirmed(surplus, &placement.choice))
            placement_record(&placement, surplus->inode, records);
    }
    return records;
}

/* Each file is looked at once more, which finds out whatever did not come about. */
static void demote(struct demoter *demoter, const GArray *inodes)
{
    struct repair *repair = demoter->repair;
    g_autoptr(GArray) surpluses = confirm(repair, inodes);
    g_autoptr(GArray) records = list_demotions(repair, surpluses);
    if (records->len > 0)
        journal_submit_many(repair->node->journal, (struct record *)records->data, records->len,
                            JOURNAL_APPLIED, deadline_in(PATIENCE), NULL, NULL);
    for (unsigned i = 0; i < surpluses->len; i++)
        inode_queue_add(demoter->queue, g_array_index(surpluses, struct surplus, i).inode,
                        clock_now() + RETRY_DELAY);
}

static struct deadline run(void *context)
{
    struct demoter *demoter = context;
    g_autoptr(GArray) inodes = inode_queue_take(demoter->queue, INODES_LIMIT);
    if (journal_is_head(demoter->repair->node->journal))
        demote(demoter, inodes);
    inode_queue_gather(demoter->queue, GATHER_LIMIT);
    return DEADLINE_NEVER;
}

struct demoter *demoter_new(struct repair *repair)
{
    struct demoter *demoter = g_new0(struct demoter, 1);
    demoter->repair = repair;
    demoter->queue = worker_queue(workers_add(repair->node, WORKER_DEMOTER, run, demoter));
    struct http_route route = {
        .path = ROUTE, .body_limit = INODES_BODY_LIMIT, .handle = answer, .context = repair};
    http_server_route(repair->node->server, &route);
    return demoter;
}

void demoter_free(struct demoter *demoter)
{
    g_free(demoter);
}

void demoter_consider(struct demoter *demoter, uint64_t inode)
{
    inode_queue_add(demoter->queue, inode, clock_now());
}
