#include "replicator/repair/place/rebalancer.h"

#include "replicator/repair/decide/placement.h"
#include "replicator/repair/health/health_reporter.h"
#include "replicator/repair/health/scrub.h"

/* Stores whose shares of primaries differ by less than this are left as they are. */
#define TOLERANCE 0.1

#define BATCH 64
#define SEARCH_LIMIT 4096 /* files in one step */
#define STEP_PAUSE (250 * MILLISECOND)
#define ROUND_PAUSE (6 * SECOND) /* for the nodes to report how full they are now */
#define IDLE_PAUSE (2 * SECOND)
#define VAIN_PAUSE (600 * SECOND)

struct rebalancer {
    struct repair *repair;
    uint32_t heir;
    uint64_t budget; /* the bytes that this round may yet hand over */
    uint64_t cursor;
    bool found;      /* anything, since the cursor was at the start */
    GArray *leaving; /* uint64_t: declined, and not yet demoted */
    /* A whole pass has found nothing for the members up to this one. */
    uint32_t vain_heir;
    struct deadline vain_until;
};

static double fill_of(const struct topology_node *node)
{
    return (double)node->primary_bytes / ((double)node->capacity + 1);
}

static bool may_take_part(const struct cluster_view *cluster, const struct topology_node *node)
{
    return node && node->up && !node->leaving &&
           !member_view_is_sick(&cluster->entries[node->index]);
}

/* Chooses the emptiest later member, and how much to give it if every other node gives as much. */
static bool begin_round(struct rebalancer *rebalancer, const struct cluster_view *cluster)
{
    const struct topology_node *self = topology_find(cluster->topology, rebalancer->repair->self),
                               *heir = NULL;
    for (uint32_t i = 0; may_take_part(cluster, self) && i < cluster->count; i++) {
        const struct topology_node *node = topology_at(cluster->topology, i);
        bool vain = node->id <= rebalancer->vain_heir && !deadline_passed(rebalancer->vain_until);
        if (node->id > self->id && !vain && may_take_part(cluster, node) &&
            (!heir || fill_of(node) < fill_of(heir)))
            heir = node;
    }
    if (!heir || fill_of(self) - fill_of(heir) < TOLERANCE)
        return false;
    rebalancer->heir = heir->id;
    rebalancer->budget =
        (fill_of(self) - fill_of(heir)) /
        (1 / ((double)self->capacity + 1) + (cluster->live - 1) / ((double)heir->capacity + 1));
    return true;
}

/* Of the primaries that could pass a file on, only the fullest does. */
static uint32_t find_giver(const struct file_state *state, const struct cluster_view *cluster,
                           uint32_t heir)
{
    const struct topology_node *giver = NULL;
    for (unsigned i = 0; i < state->copies.count; i++) {
        const struct topology_node *node =
            topology_find(cluster->topology, state->copies.list[i].node);
        if (node && (!giver || fill_of(node) > fill_of(giver)) &&
            placement_may_pass(state, cluster, node->id, heir))
            giver = node;
    }
    return giver ? giver->id : NO_NODE;
}

static void consider(struct rebalancer *rebalancer, const struct cluster_view *cluster,
                     uint64_t inode)
{
    struct repair *repair = rebalancer->repair;
    const struct member_view *heir = cluster_view_find(cluster, rebalancer->heir);
    struct file_state state;
    if (!heir || !repair_read(repair, inode, &state) || state.file.links == 0 ||
        !file_state_needs_copies(&state) || state.file.written_at >= heir->member.admitted ||
        state.file.version.bytes > 2 * rebalancer->budget ||
        !placement_may_pass(&state, cluster, repair->self, rebalancer->heir))
        return;
    rebalancer->found = true;
    if (find_giver(&state, cluster, rebalancer->heir) != repair->self)
        return;
    rebalancer->budget -= MIN(rebalancer->budget, state.file.version.bytes);
    g_array_append_val(rebalancer->leaving, inode);
}

/* A round ends with its budget, or with the last file. */
static void search(struct rebalancer *rebalancer, const struct cluster_view *cluster)
{
    struct version held;
    for (unsigned i = 0;
         i < SEARCH_LIMIT && rebalancer->budget > 0 && rebalancer->leaving->len < BATCH; i++) {
        if (scrub_next_held(rebalancer->repair, &rebalancer->cursor, &held)) {
            consider(rebalancer, cluster, rebalancer->cursor);
            continue;
        }
        if (!rebalancer->found) {
            rebalancer->vain_heir = rebalancer->heir;
            rebalancer->vain_until = deadline_in(VAIN_PAUSE);
        }
        rebalancer->cursor = rebalancer->budget = 0;
        rebalancer->found = false;
    }
}

/* Declines each file anew until it has gone, or can no longer go. */
static void keep_declining(struct rebalancer *rebalancer, const struct cluster_view *cluster)
{
    struct repair *repair = rebalancer->repair;
    for (unsigned i = rebalancer->leaving->len; i-- > 0;) {
        uint64_t inode = g_array_index(rebalancer->leaving, uint64_t, i);
        struct file_state state;
        const struct copy *own =
            repair_read(repair, inode, &state) ? file_state_copy(&state, repair->self) : NULL;
        if (!own || own->role != ROLE_PRIMARY ||
            !placement_can_spare(&state, cluster, repair->self) ||
            !health_reporter_decline(repair->health_reporter, inode))
            g_array_remove_index_fast(rebalancer->leaving, i);
    }
}

static struct deadline run(void *context)
{
    struct rebalancer *rebalancer = context;
    auto_cluster_view struct cluster_view *cluster = peers_view(rebalancer->repair->node);
    bool between_rounds = rebalancer->budget == 0 && rebalancer->leaving->len == 0;
    if (!journal_is_connected(rebalancer->repair->node->journal) ||
        (between_rounds && !begin_round(rebalancer, cluster)))
        return deadline_in(IDLE_PAUSE);
    search(rebalancer, cluster);
    keep_declining(rebalancer, cluster);
    return deadline_in(rebalancer->budget > 0 || rebalancer->leaving->len > 0 ? STEP_PAUSE
                                                                              : ROUND_PAUSE);
}

struct rebalancer *rebalancer_new(struct repair *repair)
{
    struct rebalancer *rebalancer = g_new0(struct rebalancer, 1);
    rebalancer->repair = repair;
    rebalancer->leaving = g_array_new(false, false, sizeof(uint64_t));
    workers_add(repair->node, WORKER_REBALANCER, run, rebalancer);
    return rebalancer;
}

void rebalancer_free(struct rebalancer *rebalancer)
{
    g_array_unref(rebalancer->leaving);
    g_free(rebalancer);
}
