/* Whom to ask for a version: by the catalog, the topology and what the links have shown. */
#include "metadata/tables/catalog.h"
#include "metadata/tables/namespace.h"
#include "replicator/transfer/internal.h"

#define DETOUR_LIMIT 2

/* What the catalog says of a node, best first. */
enum standing {
    STANDING_CURRENT, /* it holds or wrote this version, or a later one */
    STANDING_OTHER,   /* it has an older version, or part of one */
    STANDING_DOWN,    /* it has a copy, but no lease: it may only be cut off from the head */
    STANDING_NONE,
};

struct candidate {
    uint32_t node;
    enum standing standing;
    enum topology_hops hops;
    int64_t round_trip;
};

void sources_follow_cluster(struct fetcher *fetcher)
{
    auto_cluster_view struct cluster_view *previous = fetcher->cluster;
    fetcher->cluster = peers_view(fetcher->node);
    if (fetcher->cluster->settings.bandwidth_limit != previous->settings.bandwidth_limit)
        fetcher->paid_until = 0;
}

static int compare_candidates(const void *a, const void *b)
{
    const struct candidate *one = a;
    const struct candidate *other = b;
    if (one->standing != other->standing)
        return (int)one->standing - (int)other->standing;
    if (one->hops != other->hops)
        return (int)one->hops - (int)other->hops;
    return (one->round_trip > other->round_trip) - (one->round_trip < other->round_trip);
}

static enum standing standing_of(const struct member *member, const struct copy *copy,
                                 const struct version *version)
{
    if (!copy)
        return STANDING_NONE;
    if (member->state != MEMBER_UP)
        return STANDING_DOWN;
    return MAX(copy->held.number, copy->written) >= version->number ? STANDING_CURRENT
                                                                    : STANDING_OTHER;
}

static GArray *list_candidates(struct fetcher *fetcher, const struct fetch *fetch,
                               struct copies *copies, bool with_self)
{
    const struct cluster_view *cluster = fetcher->cluster;
    uint32_t self = fetcher->node->state->id;
    GArray *candidates = g_array_new(false, false, sizeof(struct candidate));
    for (unsigned i = 0; i < cluster->count; i++) {
        const struct member *member = &cluster->entries[i].member;
        const struct copy *copy = copies_find(copies, member->id);
        if ((member->id == self && !with_self) || (!copy && member->state != MEMBER_UP))
            continue;
        int64_t round_trip = peer_queue_get(fetcher, member->id, false)->link.round_trip;
        struct candidate candidate = {member->id, standing_of(member, copy, &fetch->version),
                                      topology_hops(cluster->topology, self, member->id),
                                      round_trip > 0 ? round_trip : INT64_MAX};
        g_array_append_val(candidates, candidate);
    }
    g_array_sort(candidates, compare_candidates);
    return candidates;
}

/* A node of the site that is to keep a copy will fetch the file anyway, so it goes before the one
 * that rendezvous hashing names. */
static uint32_t choose_gateway(struct fetcher *fetcher, uint64_t inode, const struct copies *copies)
{
    /* A node that is being drained can still relay. */
    const struct topology *topology = fetcher->cluster->last_resort;
    uint32_t self = fetcher->node->state->id;
    for (unsigned i = 0; i < copies->count; i++) {
        const struct copy *copy = &copies->list[i];
        if (copy->role >= ROLE_PLANNED && topology_hops(topology, self, copy->node) <= HOPS_SITE &&
            (copy->node == self || topology_find(topology, copy->node)->up))
            return copy->node;
    }
    return topology_find(topology, self) ? topology_gateway(topology, self, inode)
                                         : TOPOLOGY_NOBODY;
}

static void add_gateway(struct fetcher *fetcher, struct fetch *fetch, const struct copies *copies)
{
    if (fetch_is_for_peer(fetch) || fetch->rank == RANK_SYNC)
        return;
    uint32_t gateway = choose_gateway(fetcher, fetch->inode, copies);
    if (gateway != TOPOLOGY_NOBODY && gateway != fetcher->node->state->id)
        g_array_append_vals(fetch->sources, &(struct source){.node = gateway, .relay = true}, 1);
}

/* Lets the policy reorder the current holders, which come first. */
static void let_policy_order(struct fetcher *fetcher, GArray *candidates)
{
    uint32_t holders[MEMBER_LIMIT];
    struct candidate *list = (struct candidate *)candidates->data;
    size_t count = 0;
    for (; count < MIN(candidates->len, MEMBER_LIMIT) && list[count].standing == STANDING_CURRENT;
         count++)
        holders[count] = list[count].node;
    if (count > 1)
        fetcher_order_sources(fetcher, holders, count);
    for (size_t place = 0; place < count; place++) {
        for (size_t i = place + 1; i < count; i++) {
            if (list[i].node == holders[place]) {
                struct candidate displaced = list[place];
                list[place] = list[i];
                list[i] = displaced;
            }
        }
    }
}

/* Third nodes through which to reach the best holder. They come after all the holders. */
static void add_detours(struct fetcher *fetcher, struct fetch *fetch, const GArray *candidates)
{
    const struct candidate *list = (struct candidate *)candidates->data;
    unsigned at = 0, added = 0;
    while (at < fetch->sources->len && g_array_index(fetch->sources, struct source, at).listed)
        at++;
    for (unsigned i = 1; at > 0 && i < candidates->len && added < DETOUR_LIMIT; i++) {
        const struct member_view *entry = cluster_view_find(fetcher->cluster, list[i].node);
        if (list[i].standing == STANDING_DOWN || list[i].node == fetcher->node->state->id ||
            member_view_is_sick(entry) ||
            cluster_view_is_cut(fetcher->cluster, list[i].node, list->node) ||
            cluster_view_is_cut(fetcher->cluster, fetcher->node->state->id, list[i].node))
            continue;
        struct source source = {
            .node = list[i].node, .tier = MEMBER_LIMIT + ++added, .relay = true, .detour = true};
        g_array_insert_val(fetch->sources, at + added - 1, source);
    }
}

static void set_sources(struct fetcher *fetcher, struct fetch *fetch, struct copies *copies,
                        bool with_self)
{
    g_autoptr(GArray) candidates = list_candidates(fetcher, fetch, copies, with_self);
    let_policy_order(fetcher, candidates);
    g_clear_pointer(&fetch->sources, g_array_unref);
    fetch->sources = g_array_new(false, false, sizeof(struct source));
    const struct candidate *list = (struct candidate *)candidates->data;
    if (!fetch->widened && candidates->len > 0 && list->hops > HOPS_SITE)
        add_gateway(fetcher, fetch, copies);
    for (unsigned i = 0, tier = 0; i < candidates->len; i++) {
        if (!fetch->widened && list[i].standing >= STANDING_DOWN)
            break;
        bool current = list[i].standing == STANDING_CURRENT;
        tier += i == 0 || !current || list[i].hops != list[i - 1].hops;
        struct source source = {
            .node = list[i].node, .tier = tier, .listed = list[i].standing < STANDING_DOWN};
        g_array_append_val(fetch->sources, source);
    }
    if (fetch->widened && !fetch_is_for_peer(fetch))
        add_detours(fetcher, fetch, candidates);
}

void sources_find(struct fetcher *fetcher, struct fetch *fetch)
{
    struct copies copies;
    struct view view = view_read(fetcher->node->database);
    copies_get(&view, fetch->inode, &copies);
    view_end(&view);
    set_sources(fetcher, fetch, &copies, false);
}

int sources_widen(struct fetcher *fetcher, struct fetch *fetch)
{
    struct copies copies;
    struct inode inode;
    struct view view = view_read(fetcher->node->database);
    bool known = inode_get(&view, fetch->inode, &inode);
    /* This node, like any other, may have a conflict copy's pieces under the inode of its
     * original. */
    bool is_conflict_copy = conflict_copy_get(&view, fetch->inode, &(struct conflict_copy){0});
    copies_get(&view, fetch->inode, &copies);
    view_end(&view);
    /* The cluster view may lack a commit that the mirror has, and no member may be left out now. */
    if (fetcher->refreshed_at < fetcher->now) {
        fetcher->refreshed_at = fetcher->now;
        peers_refresh(fetcher->node);
        sources_follow_cluster(fetcher);
    }
    /* The mirror may also be behind the mount, or the peer, that asks. */
    if (known && (inode.version.number > fetch->version.number ||
                  (inode.version.number == fetch->version.number &&
                   !checksum_equal(inode.version.root, fetch->version.root))))
        return -ESTALE;
    if (!known && fetch->kind == FETCH_WHOLE)
        return -ESTALE;
    fetch->widened = true;
    set_sources(fetcher, fetch, &copies, is_conflict_copy);
    return 0;
}

void sources_note_lack(struct node *node, uint64_t inode, const struct version *version)
{
    struct copies copies;
    struct inode current;
    auto_view struct view view = view_read(node->database);
    copies_get(&view, inode, &copies);
    const struct copy *own = copies_find(&copies, node->state->id);
    /* An ordinary copy may just have been evicted, and an old version replaced. */
    if (own && own->role == ROLE_PRIMARY && own->held.number == version->number &&
        checksum_equal(own->held.root, version->root) && inode_get(&view, inode, &current) &&
        current.version.number == version->number && current.links > 0)
        store_note_damage(node->store, inode);
}
