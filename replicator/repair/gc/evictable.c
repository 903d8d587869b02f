/* What eviction may take, and making room when it may take nothing. */
#include "replicator/repair/decide/local_action.h"
#include "replicator/repair/decide/placement.h"
#include "replicator/repair/gc/drop_guard.h"
#include "replicator/repair/health/health_reporter.h"
#include "replicator/repair/recover/recovery.h"

/* A full store with nowhere to send anything must say so soon, however many files it has. */
#define SEARCH_LIMIT 4096

#define FLUSH_TIME (5 * SECOND)

static uint64_t find_shed_limit(struct repair *repair, uint64_t inode, uint64_t *current)
{
    auto_cluster_view struct cluster_view *cluster = peers_view(repair->node);
    auto_view struct view view = drop_guard_view(repair->guard);
    struct file_state state;
    if (!file_state_read(&view, inode, &state))
        return 0;
    *current = state.file.version.number;
    uint64_t limit = local_action_shed_limit(&state, cluster, repair->self);
    return limit && drop_guard_allows(repair->guard, &view, inode) && !recovery_is_due(repair)
               ? limit
               : 0;
}

bool repair_may_evict(struct repair *repair, uint64_t inode, uint64_t *tag)
{
    uint64_t current = UINT64_MAX;
    *tag = find_shed_limit(repair, inode, &current);
    return *tag >= current;
}

int repair_evict(struct repair *repair, uint64_t inode)
{
    hold_shared(&repair->evicting);
    uint64_t tag;
    if (!repair_may_evict(repair, inode, &tag))
        return -EBUSY;
    auto_replica struct replica *replica = replica_open(repair->node->store, inode);
    return replica_remove(replica, tag, NULL);
}

int64_t repair_shed(struct repair *repair, uint64_t inode, uint64_t bytes)
{
    hold_shared(&repair->evicting);
    uint64_t current, limit = find_shed_limit(repair, inode, &current);
    auto_replica struct replica *replica = replica_open(repair->node->store, inode);
    return limit ? replica_shed(replica, limit, bytes, NULL) : 0;
}

void repair_await_evictions(struct repair *repair)
{
    hold_exclusive(&repair->evicting);
}

void repair_note_evictable(struct repair *repair, uint64_t bytes)
{
    repair->evictable = bytes;
}

struct search {
    struct repair *repair;
    const struct cluster_view *cluster;
    uint64_t wanted, found;
    uint64_t skipped; /* the writer's own file, which was seen to first */
    unsigned visited;
};

static bool offer(uint64_t inode, void *context)
{
    struct search *search = context;
    struct repair *repair = search->repair;
    struct file_state state;
    const struct copy *own = inode != search->skipped && repair_read(repair, inode, &state)
                                 ? file_state_copy(&state, repair->self)
                                 : NULL;
    if (own && file_state_needs_copies(&state) &&
        placement_can_spare(&state, search->cluster, repair->self)) {
        if (own->role == ROLE_PRIMARY && !health_reporter_decline(repair->health_reporter, inode))
            return false;
        struct replica_summary summary = {0};
        auto_replica struct replica *replica = replica_open(repair->node->store, inode);
        replica_summarize(replica, &summary, NULL);
        search->found += summary.block_bytes;
    }
    return search->found < search->wanted && ++search->visited < SEARCH_LIMIT;
}

/* A file that has filled the store before its first commit is not yet in the catalog. */
static bool is_about_to_leave(struct repair *repair, const struct cluster_view *cluster,
                              uint64_t inode)
{
    struct file_state state;
    struct replica_summary summary = {0};
    auto_replica struct replica *replica = replica_open(repair->node->store, inode);
    if (replica_summarize(replica, &summary, NULL) < 0 || summary.block_bytes == 0)
        return false;
    if (!repair_read(repair, inode, &state))
        return cluster->live > cluster->settings.copies;
    state.file.version.bytes = MAX(state.file.version.bytes, summary.block_bytes);
    return placement_can_spare(&state, cluster, repair->self);
}

bool repair_hand_over(struct repair *repair, uint64_t inode, uint64_t bytes)
{
    auto_cluster_view struct cluster_view *cluster = peers_view(repair->node);
    if (cluster->live < 2 || !journal_is_connected(repair->node->journal))
        return false;
    /* What has filled the store may not have reached the catalog yet. */
    struct journal_status status;
    journal_get_status(repair->node->journal, &status);
    if (status.unsent)
        journal_flush(repair->node->journal, deadline_in(FLUSH_TIME), NULL);
    /* More than is asked for, so that the writer does not stop again at once. */
    uint64_t wanted = MAX(bytes, store_usage(repair->node->store).used / 4);
    struct search search = {.repair = repair, .cluster = cluster, .wanted = wanted};
    if (offer(inode, &search)) {
        search.skipped = inode;
        store_list(repair->node->store, offer, &search, NULL);
    }
    return search.found > 0 || is_about_to_leave(repair, cluster, inode);
}
