#include "replicator/repair/decide/local_action.h"

#include "replicator/repair/decide/placement.h"

/* Old blocks are kept for slow primaries until they come to this, and to the size of the file. */
#define STAGED_ALLOWANCE (UINT64_C(64) << 20)

enum local_action local_action_of(const struct file_state *state, uint32_t node)
{
    const struct copy *copy = file_state_copy(state, node);
    uint64_t current = state->file.version.number;
    if (!copy || copy->held.number >= current)
        return LOCAL_ACTION_NONE;
    /* A plan asks for one version. Following every later one is for primaries. */
    bool wanted = copy->role == ROLE_PRIMARY || (copy->role == ROLE_PLANNED && !copy->held.number);
    if (wanted && !state->discarded)
        return LOCAL_ACTION_PULL;
    return copy->written == current ? LOCAL_ACTION_REPORT : LOCAL_ACTION_NONE;
}

uint64_t local_action_excess(const struct file_state *state, uint64_t stored)
{
    uint64_t bytes = state->file.version.bytes;
    uint64_t allowed = bytes + MAX(bytes, STAGED_ALLOWANCE);
    return stored > allowed ? stored - allowed : 0;
}

bool local_action_may_settle(const struct file_state *state, const struct cluster_view *cluster,
                             uint32_t node, uint64_t stored, uint64_t room)
{
    const struct copy *own = file_state_copy(state, node);
    if (!own || !own->held.number)
        return false;
    uint64_t bytes = state->file.version.bytes;
    if (state->discarded || local_action_excess(state, stored) ||
        (stored > bytes && stored - bytes > room))
        return true;
    /* A primary that is behind may be finishing a version of which only this node has the blocks.
     */
    for (unsigned i = 0; i < state->copies.count; i++) {
        const struct copy *copy = &state->copies.list[i];
        if (copy->role == ROLE_PRIMARY && copy->held.number < own->held.number &&
            cluster_view_is_up(cluster, copy->node))
            return false;
    }
    return true;
}

/* The newest version number that `wanted` other live nodes, of at least that role, have reached. */
static uint64_t level_of(const struct file_state *state, const struct cluster_view *cluster,
                         uint32_t node, enum role role, unsigned wanted)
{
    uint64_t numbers[MEMBER_LIMIT], level = 0;
    unsigned count = 0;
    for (unsigned i = 0; i < state->copies.count; i++) {
        const struct copy *copy = &state->copies.list[i];
        if (copy->node != node && copy->role >= role && cluster_view_is_up(cluster, copy->node))
            numbers[count++] = copy->held.number;
    }
    for (unsigned i = 0; i < count; i++) {
        unsigned reached = 0;
        for (unsigned j = 0; j < count; j++)
            reached += numbers[j] >= numbers[i];
        if (reached >= wanted)
            level = MAX(level, numbers[i]);
    }
    return level;
}

static bool is_primary_in_name_only(const struct file_state *state,
                                    const struct cluster_view *cluster, const struct copy *copy)
{
    const struct member_view *entry = cluster_view_find(cluster, copy->node);
    return !copy->held.number && !copy->written && entry &&
           health_declines(&entry->health, state->file.number);
}

uint64_t local_action_shed_limit(const struct file_state *state, const struct cluster_view *cluster,
                                 uint32_t node)
{
    const struct copy none = {0}, *own = file_state_copy(state, node) ?: &none;
    if (own->role == ROLE_PRIMARY && !is_primary_in_name_only(state, cluster, own))
        return 0;
    if (!file_state_needs_copies(state))
        return state->file.version.number;

    struct placement placement;
    placement_decide(state, cluster, &placement);
    if (!state->discarded && placement_chooses(&placement, node) && own->held.number)
        return 0; /* it is about to be promoted for what it holds */
    uint64_t level = level_of(state, cluster, node, ROLE_PRIMARY, placement.floor);
    if (own->held.number > level)
        return 0;
    /* Blocks that were only fetched are no copy, and a large file must be able to pass through. */
    if (!own->held.number && own->written <= level)
        return level_of(state, cluster, node, ROLE_PRIMARY, 1);
    return level;
}

bool local_action_fallback(const struct file_state *state, const struct cluster_view *cluster,
                           struct version *fallback)
{
    *fallback = (struct version){.number = VERSION_AT_BIRTH};
    bool remains = false;
    for (unsigned i = 0; i < state->copies.count; i++) {
        const struct version *held = &state->copies.list[i].held;
        if (held->number >= fallback->number) {
            *fallback = *held;
            remains = true;
        }
    }
    const struct peak *peak = &state->copies.peak;
    if (fallback->number >= state->file.version.number)
        return false;
    if (fallback->number >= peak->number)
        return true;
    bool never_safe = peak->holders < file_state_disks_promised(state, cluster);
    return peak->removed ? remains || never_safe : remains && never_safe;
}

struct version local_action_newest_live(const struct file_state *state,
                                        const struct cluster_view *cluster)
{
    struct version newest = {0};
    for (unsigned i = 0; i < state->copies.count; i++) {
        const struct copy *copy = &state->copies.list[i];
        if (copy->held.number > newest.number && cluster_view_is_up(cluster, copy->node))
            newest = copy->held;
    }
    return newest;
}
