#include "replicator/repair/holding.h"

bool holding_read(struct view *view, uint64_t inode, struct holding *holding)
{
    if (!inode_get(view, inode, &holding->file) || !S_ISREG(holding->file.mode))
        return false;
    copies_get(view, inode, &holding->copies);
    rule_in_force(view, &holding->file, &holding->rule);
    struct orphan orphan;
    holding->discarded =
        holding->file.links == 0 && orphan_get(view, inode, &orphan) && !orphan.successor;
    return view->status == 0;
}

const struct copy *holding_copy(const struct holding *holding, uint32_t node)
{
    for (unsigned i = 0; i < holding->copies.count; i++)
        if (holding->copies.list[i].node == node)
            return &holding->copies.list[i];
    return NULL;
}

bool holding_needs_copies(const struct holding *holding)
{
    return holding->file.version.bytes > 0;
}

struct floor_rule holding_floor_rule(const struct holding *holding, const struct roster *roster,
                                     const char *pins[RULE_PIN_LIMIT])
{
    const struct rule *rule = &holding->rule;
    for (unsigned i = 0; i < rule->pin_count; i++)
        pins[i] = rule->pins[i];
    return (struct floor_rule){
        .copies = rule->given & RULE_COPIES ? rule->copies : roster->settings.copies,
        .availability =
            rule->given & RULE_AVAILABILITY ? rule->availability : roster->settings.availability,
        .pins = pins,
        .pin_count = rule->pin_count,
    };
}

unsigned holding_floor(const struct holding *holding, const struct roster *roster)
{
    const char *pins[RULE_PIN_LIMIT];
    struct floor_rule rule = holding_floor_rule(holding, roster, pins);
    return floor_size(roster->topology, &rule).copies;
}

unsigned holding_disks_promised(const struct holding *holding, const struct roster *roster)
{
    const char *pins[RULE_PIN_LIMIT];
    struct floor_rule rule = holding_floor_rule(holding, roster, pins);
    return MIN(roster->settings.sync_copies, floor_size(roster->topology, &rule).wanted);
}

unsigned holding_disks_wanted(const struct holding *holding, const struct roster *roster)
{
    unsigned disks = holding_disks_promised(holding, roster);
    return MAX(roster->settings.sync_strict ? disks : MIN(disks, roster->live), 1);
}

bool holding_is_safe(const struct holding *holding, const struct roster *roster, uint64_t number)
{
    unsigned disks =
        holding_needs_copies(holding) ? copies_holding(&holding->copies, number) : roster->live;
    return disks >= holding_disks_wanted(holding, roster);
}

bool holding_was_safe(const struct holding *holding, const struct roster *roster)
{
    const struct peak *peak = &holding->copies.peak;
    return peak->number >= holding->file.version.number &&
           peak->holders >= holding_disks_promised(holding, roster);
}

unsigned holding_live_copies(const struct holding *holding, const struct roster *roster)
{
    unsigned count = 0;
    for (unsigned i = 0; i < holding->copies.count; i++) {
        const struct copy *copy = &holding->copies.list[i];
        count +=
            copy->held.number >= holding->file.version.number && roster_is_up(roster, copy->node);
    }
    return count;
}

bool holding_copies_are_up(const struct holding *holding, const struct roster *roster)
{
    for (unsigned i = 0; i < holding->copies.count; i++)
        if (!roster_is_up(roster, holding->copies.list[i].node))
            return false;
    return true;
}

bool holding_is_lost(const struct holding *holding)
{
    uint64_t number = holding->file.version.number;
    return holding_needs_copies(holding) && holding->copies.peak.number >= number &&
           copies_holding(&holding->copies, number) == 0;
}
