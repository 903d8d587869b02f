#include "replicator/peers.h"

#include "common/thread/lock.h"
#include "metadata/replication/journal.h"

struct peers {
    struct mutex mutex;
    struct cluster_view *cluster;
};

static void notice(const struct effects *effects, void *node)
{
    if (effects->members || effects->settings || effects->reloaded ||
        effects->notes & (1U << NOTE_HEALTH | 1U << NOTE_SYMPTOMS))
        peers_refresh(node);
}

int peers_start(struct node *node, struct error *error G_GNUC_UNUSED)
{
    node->peers = g_new0(struct peers, 1);
    mutex_init(&node->peers->mutex);
    peers_refresh(node);
    journal_subscribe(node->journal, notice, node);
    return 0;
}

void peers_stop(struct node *node)
{
    cluster_view_unref(node->peers->cluster);
    mutex_clear(&node->peers->mutex);
    g_clear_pointer(&node->peers, g_free);
}

struct cluster_view *peers_view(struct node *node)
{
    hold_mutex(&node->peers->mutex);
    return cluster_view_ref(node->peers->cluster);
}

void peers_refresh(struct node *node)
{
    hold_mutex(&node->peers->mutex);
    auto_view struct view view = view_read(node->database);
    auto_cluster_view struct cluster_view *previous = node->peers->cluster;
    node->peers->cluster = cluster_view_read(&view, previous, clock_now(), clock_wall());
}

int peers_call(const struct node *node, uint32_t member, const struct http_call *call,
               struct error *error)
{
    struct member peer;
    struct view view = view_read(node->database);
    bool known = member_get(&view, member, &peer) && peer.state != MEMBER_REMOVED;
    view_end(&view);
    if (!known || !peer.address[0])
        return error_set(error, EHOSTUNREACH, "that node is no longer in the cluster");
    return http_call(node->client, member, peer.address, call, error);
}
