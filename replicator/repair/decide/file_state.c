#include "replicator/repair/decide/file_state.h"

bool file_state_read(struct view *view, uint64_t inode, struct file_state *state)
{
    if (!inode_get(view, inode, &state->file) || !S_ISREG(state->file.mode))
        return false;
    copies_get(view, inode, &state->copies);
    rule_in_force(view, &state->file, &state->rule);
    struct orphan orphan;
    state->discarded =
        state->file.links == 0 && orphan_get(view, inode, &orphan) && !orphan.successor;
    return view->status == 0;
}

const struct copy *file_state_copy(const struct file_state *state, uint32_t node)
{
    for (unsigned i = 0; i < state->copies.count; i++)
        if (state->copies.list[i].node == node)
            return &state->copies.list[i];
    return NULL;
}

bool file_state_needs_copies(const struct file_state *state)
{
    return state->file.version.bytes > 0;
}

struct floor_rule file_state_floor_rule(const struct file_state *state,
                                        const struct cluster_view *cluster,
                                        const char *pins[RULE_PIN_LIMIT])
{
    const struct rule *rule = &state->rule;
    for (unsigned i = 0; i < rule->pin_count; i++)
        pins[i] = rule->pins[i];
    return (struct floor_rule){
        .copies = rule->given & RULE_COPIES ? rule->copies : cluster->settings.copies,
        .availability =
            rule->given & RULE_AVAILABILITY ? rule->availability : cluster->settings.availability,
        .pins = pins,
        .pin_count = rule->pin_count,
    };
}

unsigned file_state_floor(const struct file_state *state, const struct cluster_view *cluster)
{
    const char *pins[RULE_PIN_LIMIT];
    struct floor_rule rule = file_state_floor_rule(state, cluster, pins);
    return floor_size(cluster->topology, &rule).copies;
}

unsigned file_state_disks_promised(const struct file_state *state,
                                   const struct cluster_view *cluster)
{
    const char *pins[RULE_PIN_LIMIT];
    struct floor_rule rule = file_state_floor_rule(state, cluster, pins);
    return MIN(cluster->settings.sync_copies, floor_size(cluster->topology, &rule).wanted);
}

unsigned file_state_disks_wanted(const struct file_state *state, const struct cluster_view *cluster)
{
    unsigned disks = file_state_disks_promised(state, cluster);
    return MAX(cluster->settings.sync_strict ? disks : MIN(disks, cluster->live), 1);
}

bool file_state_is_safe(const struct file_state *state, const struct cluster_view *cluster,
                        uint64_t number)
{
    unsigned disks =
        file_state_needs_copies(state) ? copies_holding(&state->copies, number) : cluster->live;
    return disks >= file_state_disks_wanted(state, cluster);
}

bool file_state_was_safe(const struct file_state *state, const struct cluster_view *cluster)
{
    const struct peak *peak = &state->copies.peak;
    return peak->number >= state->file.version.number &&
           peak->holders >= file_state_disks_promised(state, cluster);
}

unsigned file_state_live_copies(const struct file_state *state, const struct cluster_view *cluster)
{
    unsigned count = 0;
    for (unsigned i = 0; i < state->copies.count; i++) {
        const struct copy *copy = &state->copies.list[i];
        count += copy->held.number >= state->file.version.number &&
                 cluster_view_is_up(cluster, copy->node);
    }
    return count;
}

bool file_state_copies_are_up(const struct file_state *state, const struct cluster_view *cluster)
{
    for (unsigned i = 0; i < state->copies.count; i++)
        if (!cluster_view_is_up(cluster, state->copies.list[i].node))
            return false;
    return true;
}

bool file_state_is_lost(const struct file_state *state)
{
    uint64_t number = state->file.version.number;
    return file_state_needs_copies(state) && state->copies.peak.number >= number &&
           copies_holding(&state->copies, number) == 0;
}
