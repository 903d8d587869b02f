#include "replicator/demand/lookup.h"

#include "metadata/tables/settings.h"
#include "replicator/repair/decide/rule.h"

const struct policy *lookup_policy(struct view *view)
{
    struct settings settings;
    settings_load(view, &settings);
    /* A newer release may have chosen one that this lacks. */
    return policy_find(settings.policy, NULL) ?: policy_find(POLICY_DEFAULT, NULL);
}

static void take_setting(const char *name, const char *value, void *settings)
{
    if (policy_setting_find(name))
        policy_settings_set(settings, name, value, NULL);
}

struct policy_settings *lookup_policy_settings(struct view *view)
{
    struct policy_settings *settings = policy_settings_new();
    settings_scan(view, take_setting, settings);
    return settings;
}

static const struct policy *policy_of(const struct rule *rule)
{
    return rule->given & RULE_POLICY ? policy_find(rule->policy, NULL) : NULL;
}

const struct policy *lookup_ruled_policy(struct view *view, const struct inode *inode)
{
    struct rule rule;
    rule_in_force(view, inode, &rule);
    return policy_of(&rule);
}

enum copy_cause lookup_plan_cause(struct view *view, const struct inode *inode)
{
    struct rule rule;
    rule_in_force(view, inode, &rule);
    return rule.given & RULE_MAX_HOPS ? CAUSE_HOPS : CAUSE_PLAN;
}

void lookup_describe(struct view *view, const struct inode *inode, struct round_file *file,
                     GArray *holders)
{
    struct rule rule;
    rule_in_force(view, inode, &rule);
    file->file = inode->number;
    file->size = inode->version.bytes;
    file->policy = policy_of(&rule);
    file->hops_limited = rule.given & RULE_MAX_HOPS;
    file->max_hops = rule.max_hops;

    struct copies copies;
    copies_get(view, inode->number, &copies);
    file->holder_count = 0;
    for (const struct copy *copy = copies.list; copy < copies.list + copies.count; copy++) {
        bool primary = copy->role == ROLE_PRIMARY;
        /* The writer reports only once its copy is on disk, but can serve it before. */
        if (version_equal(&copy->held, &inode->version) ||
            (primary && copy->written == inode->version.number)) {
            g_array_append_vals(holders, &(struct copy_holder){copy->node, primary}, 1);
            file->holder_count++;
        }
    }
}

bool lookup_file(struct view *view, uint64_t number, struct inode *inode)
{
    return inode_get(view, number, inode) && S_ISREG(inode->mode) && inode->links > 0;
}

bool lookup_lies_within(struct view *view, uint64_t directory, uint64_t top)
{
    struct inode inode;
    while (top != ROOT_INODE && directory != top) {
        if (!inode_get(view, directory, &inode))
            return false;
        directory = inode.parent;
    }
    return true;
}

struct copy lookup_copy(struct view *view, uint64_t inode, uint32_t node)
{
    struct copies copies;
    copies_get(view, inode, &copies);
    const struct copy *copy = copies_find(&copies, node);
    return copy ? *copy : (struct copy){.node = node, .role = ROLE_NONE};
}

struct listing {
    struct view *view;
    size_t left;
    GArray *children;
};

static bool add_child(const struct entry *entry, void *context)
{
    struct listing *listing = context;
    struct cache_child child = {.id = entry->inode, .directory = S_ISDIR(entry->type)};
    struct inode inode;
    if (S_ISREG(entry->type) && inode_get(listing->view, entry->inode, &inode))
        child.size = inode.version.bytes;
    else if (!child.directory)
        return true;
    g_array_append_val(listing->children, child);
    return --listing->left > 0;
}

void lookup_list(struct view *view, uint64_t directory, size_t limit, GArray *children)
{
    if (limit > 0)
        directory_scan(view, directory, slice_of_string(""), add_child,
                       &(struct listing){view, limit, children});
}

enum topology_hops lookup_nearest_other(struct view *view, const struct topology *topology,
                                        uint32_t self, uint64_t file)
{
    struct copies copies;
    copies_get(view, file, &copies);
    enum topology_hops nearest = HOPS_WORLD;
    for (const struct copy *copy = copies.list; copy < copies.list + copies.count; copy++)
        if (copy->node != self && copy->held.number > 0)
            nearest = MIN(nearest, topology_hops(topology, self, copy->node));
    return nearest;
}
