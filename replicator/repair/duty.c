#include "replicator/repair/duty.h"

#include "replicator/repair/placement.h"

/* Old blocks are kept for slow primaries until they come to this, and to the size of the file. */
#define STAGED_ALLOWANCE (UINT64_C(64) << 20)

enum duty duty_of(const struct holding *holding, uint32_t node)
{
    const struct copy *copy = holding_copy(holding, node);
    uint64_t current = holding->file.version.number;
    if (!copy || copy->held.number >= current)
        return DUTY_NONE;
    /* A plan asks for one version. Following every later one is for primaries. */
    bool wanted = copy->role == ROLE_PRIMARY || (copy->role == ROLE_PLANNED && !copy->held.number);
    if (wanted && !holding->discarded)
        return DUTY_PULL;
    return copy->written == current ? DUTY_REPORT : DUTY_NONE;
}

uint64_t duty_excess(const struct holding *holding, uint64_t stored)
{
    uint64_t bytes = holding->file.version.bytes;
    uint64_t allowed = bytes + MAX(bytes, STAGED_ALLOWANCE);
    return stored > allowed ? stored - allowed : 0;
}

bool duty_may_settle(const struct holding *holding, const struct roster *roster, uint32_t node,
                     uint64_t stored, uint64_t room)
{
    const struct copy *own = holding_copy(holding, node);
    if (!own || !own->held.number)
        return false;
    uint64_t bytes = holding->file.version.bytes;
    if (holding->discarded || duty_excess(holding, stored) ||
        (stored > bytes && stored - bytes > room))
        return true;
    /* A primary that is behind may be finishing a version of which only this node has the blocks.
     */
    for (unsigned i = 0; i < holding->copies.count; i++) {
        const struct copy *copy = &holding->copies.list[i];
        if (copy->role == ROLE_PRIMARY && copy->held.number < own->held.number &&
            roster_is_up(roster, copy->node))
            return false;
    }
    return true;
}

/* The newest version number that `wanted` other live nodes, of at least that role, have reached. */
static uint64_t level_of(const struct holding *holding, const struct roster *roster, uint32_t node,
                         enum role role, unsigned wanted)
{
    uint64_t numbers[MEMBER_LIMIT], level = 0;
    unsigned count = 0;
    for (unsigned i = 0; i < holding->copies.count; i++) {
        const struct copy *copy = &holding->copies.list[i];
        if (copy->node != node && copy->role >= role && roster_is_up(roster, copy->node))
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

static bool is_primary_in_name_only(const struct holding *holding, const struct roster *roster,
                                    const struct copy *copy)
{
    const struct roster_entry *entry = roster_find(roster, copy->node);
    return !copy->held.number && !copy->written && entry &&
           health_declines(&entry->health, holding->file.number);
}

uint64_t duty_shed_limit(const struct holding *holding, const struct roster *roster, uint32_t node)
{
    const struct copy none = {0}, *own = holding_copy(holding, node) ?: &none;
    if (own->role == ROLE_PRIMARY && !is_primary_in_name_only(holding, roster, own))
        return 0;
    if (!holding_needs_copies(holding))
        return holding->file.version.number;

    struct placement placement;
    placement_decide(holding, roster, &placement);
    if (!holding->discarded && placement_chooses(&placement, node) && own->held.number)
        return 0; /* it is about to be promoted for what it holds */
    uint64_t level = level_of(holding, roster, node, ROLE_PRIMARY, placement.floor);
    if (own->held.number > level)
        return 0;
    /* Blocks that were only fetched are no copy, and a large file must be able to pass through. */
    if (!own->held.number && own->written <= level)
        return level_of(holding, roster, node, ROLE_PRIMARY, 1);
    return level;
}

bool duty_fallback(const struct holding *holding, const struct roster *roster,
                   struct version *fallback)
{
    *fallback = (struct version){.number = VERSION_AT_BIRTH};
    bool remains = false;
    for (unsigned i = 0; i < holding->copies.count; i++) {
        const struct version *held = &holding->copies.list[i].held;
        if (held->number >= fallback->number) {
            *fallback = *held;
            remains = true;
        }
    }
    const struct peak *peak = &holding->copies.peak;
    if (fallback->number >= holding->file.version.number)
        return false;
    if (fallback->number >= peak->number)
        return true;
    return peak->removed && (remains || peak->holders < holding_disks_promised(holding, roster));
}
