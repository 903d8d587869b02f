#include "replicator/diagnosis/peer_probe.h"

#include "common/order.h"
#include "common/thread/fan_out.h"
#include "common/thread/lock.h"
#include "metadata/replication/journal.h"
#include "replicator/transfer/fetcher.h"
#include "replicator/workers.h"

#define ROUTE "/ping"
#define TICK (500 * MILLISECOND)
#define PATIENCE (3 * SECOND)
#define CALM_PAUSE (3 * SECOND) /* between two calls to a peer that answers */
#define CALLS_AT_ONCE 8
#define FAILURES_TO_TELL 2

struct peer {
    enum peer_answer answer;
    unsigned failures; /* in a row, while both nodes had leases */
    uint64_t fences;   /* the member's, when it was last called */
    int64_t called_at;
};

struct peer_probe {
    struct node *node;
    struct mutex mutex;
    GHashTable *peers; /* by member: struct peer */
};

struct ping {
    const struct member *member;
    int64_t called_at; /* the time before */
};

static struct peer *peer_of(struct peer_probe *probe, uint32_t member)
{
    assert_held(&probe->mutex);
    struct peer *peer = g_hash_table_lookup(probe->peers, GUINT_TO_POINTER(member));
    if (!peer)
        g_hash_table_insert(probe->peers, GUINT_TO_POINTER(member), peer = g_new0(struct peer, 1));
    return peer;
}

static int answer_ping(struct http_exchange *exchange G_GNUC_UNUSED, void *context G_GNUC_UNUSED,
                       struct error *error G_GNUC_UNUSED)
{
    return 0;
}

/* Any refusal is an answer, and so are blocks that arrive: a link that is full may drop the call.
 */
static enum peer_answer call_peer(struct node *node, uint32_t member)
{
    uint64_t received = fetcher_link(node->fetcher, member).bytes_received;
    bool refused = false;
    struct http_call call = {.path = ROUTE, .deadline = deadline_in(PATIENCE), .refused = &refused};
    int status = peers_call(node, member, &call, NULL);
    if ((status != -EHOSTUNREACH && status != -ETIMEDOUT && status != -EKEYREJECTED) ||
        fetcher_link(node->fetcher, member).bytes_received > received)
        return PEER_ANSWERS;
    return refused ? PEER_REFUSES : PEER_SILENT;
}

static void ping(void *item, void *context)
{
    struct peer_probe *probe = context;
    const struct member *member = ((struct ping *)item)->member;
    bool connected = journal_is_connected(probe->node->journal);
    enum peer_answer answer = call_peer(probe->node, member->id);
    connected &= journal_is_connected(probe->node->journal);
    hold_mutex(&probe->mutex);
    struct peer *peer = peer_of(probe, member->id);
    bool counts = answer != PEER_ANSWERS && connected;
    unsigned before = peer->fences == member->fences ? peer->failures : 0;
    *peer = (struct peer){answer, counts ? before + 1 : 0, member->fences, clock_now()};
}

static int by_last_call(const void *a, const void *b)
{
    return order_of(((const struct ping *)a)->called_at, ((const struct ping *)b)->called_at);
}

/* A node with no lease cannot know who is up, and calls them all. */
static GArray *list_due(struct peer_probe *probe, const struct cluster_view *cluster,
                        bool connected)
{
    GArray *pings = g_array_new(false, false, sizeof(struct ping));
    hold_mutex(&probe->mutex);
    for (unsigned i = 0; i < cluster->count; i++) {
        const struct member *member = &cluster->entries[i].member;
        const struct peer *peer = peer_of(probe, member->id);
        int64_t pause = connected && !peer->failures ? CALM_PAUSE : TICK;
        if (member->id != probe->node->state->id && (member->state == MEMBER_UP || !connected) &&
            clock_now() - peer->called_at >= pause)
            g_array_append_vals(pings, &(struct ping){member, peer->called_at}, 1);
    }
    g_array_sort(pings, by_last_call);
    return g_array_set_size(pings, MIN(pings->len, CALLS_AT_ONCE));
}

static struct deadline run(void *context)
{
    struct peer_probe *probe = context;
    auto_cluster_view struct cluster_view *cluster = peers_view(probe->node);
    g_autoptr(GArray) pings = list_due(probe, cluster, journal_is_connected(probe->node->journal));
    if (pings->len > 0)
        fan_out_run(&(struct fan_out){pings->data, pings->len, sizeof(struct ping), ping, probe,
                                      .width = CALLS_AT_ONCE});
    return deadline_in(TICK);
}

struct peer_probe *peer_probe_new(struct node *node)
{
    struct peer_probe *probe = g_new0(struct peer_probe, 1);
    probe->node = node;
    probe->peers = g_hash_table_new_full(NULL, NULL, NULL, g_free);
    mutex_init(&probe->mutex);
    http_server_route(node->server, &(struct http_route){.path = ROUTE, .handle = answer_ping});
    workers_add(node, WORKER_PEER_PROBE, run, probe);
    return probe;
}

void peer_probe_free(struct peer_probe *probe)
{
    g_hash_table_unref(probe->peers);
    mutex_clear(&probe->mutex);
    g_free(probe);
}

enum peer_answer peer_probe_answer(struct peer_probe *probe, uint32_t member)
{
    hold_mutex(&probe->mutex);
    return peer_of(probe, member)->answer;
}

void peer_probe_list(struct peer_probe *probe, struct symptoms *symptoms)
{
    auto_cluster_view struct cluster_view *cluster = peers_view(probe->node);
    hold_mutex(&probe->mutex);
    for (unsigned i = 0; i < MIN(cluster->count, MEMBER_LIMIT); i++) {
        const struct member *member = &cluster->entries[i].member;
        const struct peer *peer = peer_of(probe, member->id);
        if (member->state == MEMBER_UP && peer->fences == member->fences &&
            peer->failures >= FAILURES_TO_TELL)
            symptoms->unreachable[symptoms->unreachable_count++] = member->id;
    }
}
