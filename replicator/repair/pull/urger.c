#include "replicator/repair/pull/urger.h"

#include "replicator/repair/place/monitor.h"
#include "replicator/repair/pull/puller.h"

#define ROUTE "/repair/urge"
#define PATIENCE (8 * SECOND)
#define MEMORY (3 * SECOND) /* for an answer that nobody looks at */

struct urge {
    struct urger *urger;
    uint64_t inode;
    uint32_t member;
    bool under_way, again;
    uint64_t answer;
    int64_t used_at;
};

struct urger {
    struct repair *repair;
    struct mutex mutex;
    GHashTable *files; /* by inode, a GPtrArray of its urges */
    struct deadline next_sweep;
};

/* Returns a measure of progress. A pull that waits its turn behind other urgent ones is not stuck,
 * so their bytes count too. After a failure only its own do. */
static uint64_t hurry(struct repair *repair, uint64_t inode)
{
    if (journal_is_head(repair->node->journal))
        monitor_hasten(repair->monitor, inode);
    if (!puller_urge(repair->puller, inode))
        return fetcher_received(repair->node->fetcher, inode);
    auto_cluster_view struct cluster_view *cluster = peers_view(repair->node);
    uint64_t bytes = 0;
    for (unsigned i = 0; i < cluster->count; i++)
        bytes += fetcher_link(repair->node->fetcher, cluster->entries[i].member.id).bytes_received;
    return bytes;
}

static int answer_urge(struct http_exchange *exchange, void *context, struct error *error)
{
    struct decoder in = decoder_of(exchange->body);
    uint64_t inode = decode_number(&in, UINT64_MAX);
    if (!decoder_finished(&in))
        return error_set(error, EBADMSG, "malformed inode number");
    encode_number(exchange->reply, hurry(context, inode));
    return 0;
}

static int ask(const struct urge *urge, uint64_t *answer)
{
    g_autoptr(GByteArray) body = g_byte_array_new();
    g_autoptr(GByteArray) reply = g_byte_array_new();
    encode_number(body, urge->inode);
    struct http_call call = {.path = ROUTE,
                             .body = slice_of_array(body),
                             .deadline = deadline_in(PATIENCE),
                             .reply = reply};
    int status = peers_call(urge->urger->repair->node, urge->member, &call, NULL);
    struct decoder in = decoder_of(slice_of_array(reply));
    *answer = decode_number(&in, INT64_MAX / MEMBER_LIMIT);
    return status;
}

/* An urge that came meanwhile may be for a newer version, which the peer has yet to hear of. */
static void send_urge(void *context)
{
    struct urge *urge = context;
    for (bool again = true; again;) {
        uint64_t answer;
        int status = ask(urge, &answer);
        hold_mutex(&urge->urger->mutex);
        urge->answer = status == 0 ? answer : urge->answer;
        urge->used_at = clock_now();
        again = urge->under_way = urge->again && status == 0;
        urge->again = false;
    }
}

static gboolean is_forgotten(void *inode G_GNUC_UNUSED, void *list, void *context G_GNUC_UNUSED)
{
    const GPtrArray *urges = list;
    for (unsigned i = 0; i < urges->len; i++) {
        const struct urge *urge = urges->pdata[i];
        if (urge->under_way || clock_now() - urge->used_at < MEMORY)
            return false;
    }
    return true;
}

static struct urge *obtain(struct urger *urger, uint64_t inode, uint32_t member)
{
    assert_held(&urger->mutex);
    if (deadline_passed(urger->next_sweep)) {
        g_hash_table_foreach_remove(urger->files, is_forgotten, NULL);
        urger->next_sweep = deadline_in(MEMORY);
    }
    GPtrArray *urges = g_hash_table_lookup(urger->files, &inode);
    if (!urges) {
        urges = g_ptr_array_new_with_free_func(g_free);
        g_hash_table_insert(urger->files, g_memdup2(&inode, sizeof inode), urges);
    }
    for (unsigned i = 0; i < urges->len; i++)
        if (((struct urge *)urges->pdata[i])->member == member)
            return urges->pdata[i];
    struct urge *urge = g_new(struct urge, 1);
    *urge = (struct urge){.urger = urger, .inode = inode, .member = member};
    g_ptr_array_add(urges, urge);
    return urge;
}

void urger_urge(struct urger *urger, uint64_t inode, uint32_t member)
{
    bool is_self = member == urger->repair->self;
    uint64_t own = is_self ? hurry(urger->repair, inode) : 0;
    hold_mutex(&urger->mutex);
    struct urge *urge = obtain(urger, inode, member);
    urge->used_at = clock_now();
    if (is_self) {
        urge->answer = own;
    } else if (urge->under_way) {
        urge->again = true;
    } else {
        urge->under_way = true;
        repair_job(urger->repair, JOB_NETWORK, send_urge, urge);
    }
}

uint64_t urger_progress(struct urger *urger, uint64_t inode)
{
    hold_mutex(&urger->mutex);
    const GPtrArray *urges = g_hash_table_lookup(urger->files, &inode);
    uint64_t progress = 0;
    for (unsigned i = 0; urges && i < urges->len; i++)
        progress += ((const struct urge *)urges->pdata[i])->answer;
    return progress;
}

struct urger *urger_new(struct repair *repair)
{
    struct urger *urger = g_new0(struct urger, 1);
    urger->repair = repair;
    mutex_init(&urger->mutex);
    urger->files = g_hash_table_new_full(g_int64_hash, g_int64_equal, g_free,
                                         (GDestroyNotify)g_ptr_array_unref);
    struct http_route route = {
        .path = ROUTE, .body_limit = 16, .handle = answer_urge, .context = repair};
    http_server_route(repair->node->server, &route);
    return urger;
}

void urger_free(struct urger *urger)
{
    g_hash_table_destroy(urger->files);
    mutex_clear(&urger->mutex);
    g_free(urger);
}
