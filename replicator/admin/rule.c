/* The control requests behind the verb `rule`. Each names a directory as "inode". A rule is an
 * object with "path" and any of "copies", "availability", "pins", "max_hops" and "policy".
 *
 *     rule_set     changes the fields that "rule" has, or with no "rule" removes them all
 *     rule_get     the rules of the directory and of those above it, the nearest first
 *     rule_list    those of the directory and of those below it */
#include "replicator/repair/decide/rule.h"
#include "common/node/names.h"
#include "metadata/replication/journal.h"
#include "replicator/admin/admin.h"
#include "replicator/demand/link_costs.h"
#include "replicator/demand/lookup.h"
#include "replicator/peers.h"

static json_t *rule_to_json(const struct rule *rule, const char *path)
{
    json_t *object = json_pack("{s:o}", "path", name_to_json(path));
    if (rule->given & RULE_COPIES)
        json_object_set_new(object, "copies", json_integer(rule->copies));
    if (rule->given & RULE_AVAILABILITY)
        json_object_set_new(object, "availability", json_real(rule->availability));
    if (rule->given & RULE_PINS) {
        json_t *pins = json_array();
        for (unsigned i = 0; i < rule->pin_count; i++)
            json_array_append_new(pins, name_to_json(rule->pins[i]));
        json_object_set_new(object, "pins", pins);
    }
    if (rule->given & RULE_MAX_HOPS)
        json_object_set_new(object, "max_hops", json_integer(rule->max_hops));
    if (rule->given & RULE_POLICY)
        json_object_set_new(object, "policy", name_to_json(rule->policy));
    return object;
}

static void append_rule(json_t *rules, struct view *view, uint64_t directory)
{
    struct rule rule;
    g_autofree char *path = rule_get(view, directory, &rule) ? inode_path(view, directory) : NULL;
    if (path)
        json_array_append_new(rules, rule_to_json(&rule, path));
}

static int parse_pins(struct node *node, const json_t *pins, struct rule *rule, struct error *error)
{
    if (json_array_size(pins) > RULE_PIN_LIMIT)
        return error_set(error, EINVAL, "a rule has at most %d pins", RULE_PIN_LIMIT);
    auto_cluster_view struct cluster_view *cluster = peers_view(node);
    rule->given |= RULE_PINS;
    for (size_t i = 0; i < json_array_size(pins); i++) {
        g_autofree char *place = name_from_json(json_array_get(pins, i)) ?: g_strdup("");
        if (link_costs_check_place(cluster->topology, place, error) < 0)
            return -EINVAL;
        g_strlcpy(rule->pins[rule->pin_count++], place, RULE_PIN_SIZE);
    }
    return 0;
}

static int parse_rule(struct node *node, json_t *object, struct rule *rule, struct error *error)
{
    int copies = -1, max_hops = -1;
    double availability = -1;
    const char *policy = NULL;
    json_t *pins = NULL;
    if (json_unpack(object, "{s?i, s?F, s?o, s?i, s?s}", "copies", &copies, "availability",
                    &availability, "pins", &pins, "max_hops", &max_hops, "policy", &policy) != 0 ||
        copies == 0 || copies > FLOOR_MAX || availability >= 1 || max_hops > HOPS_WORLD)
        return error_set(error, EINVAL, "a field of the rule is out of range");
    if (policy && !policy_find(policy, error))
        return -EINVAL;

    *rule = (struct rule){
        .given = (copies > 0 ? RULE_COPIES : 0) | (availability >= 0 ? RULE_AVAILABILITY : 0) |
                 (max_hops >= 0 ? RULE_MAX_HOPS : 0) | (policy ? RULE_POLICY : 0),
        .copies = MAX(copies, 0),
        .availability = MAX(availability, 0),
        .max_hops = MAX(max_hops, 0),
    };
    g_strlcpy(rule->policy, policy ?: "", sizeof rule->policy);
    return pins ? parse_pins(node, pins, rule, error) : 0;
}

static uint64_t inode_of(const struct control_call *call)
{
    return json_integer_value(json_object_get(call->request, "inode"));
}

static int read_own_rule(struct node *node, uint64_t directory, struct rule *rule,
                         struct error *error)
{
    auto_view struct view view = view_read(node->database);
    struct inode inode;
    if (!inode_get(&view, directory, &inode) || !S_ISDIR(inode.mode))
        return error_set(error, ENOTDIR, "rules belong to directories: name the one it is in");
    rule_get(&view, directory, rule);
    return 0;
}

static int handle_set(void *context, struct control_call *call, struct error *error)
{
    struct node *node = context;
    json_t *change = json_object_get(call->request, "rule");
    struct rule rule = {0}, old = {0};
    struct deadline deadline = deadline_in(node_settings(node).io_timeout);
    int status = journal_wait_connected(node->journal, deadline, error);
    status = status ?: read_own_rule(node, inode_of(call), &old, error);
    if (status == 0 && change)
        status = parse_rule(node, change, &rule, error);
    if (status < 0)
        return status;
    if (!change && old.given == 0)
        return error_set(error, ENOENT,
                         "it has no rule of its own; `aspenfs rule get` shows those it inherits");
    if (change)
        rule_inherit(&rule, &old);

    g_autoptr(GByteArray) buffer = g_byte_array_new();
    struct record record = rule_record(inode_of(call), &rule, buffer);
    auto_cluster_view struct cluster_view *cluster = peers_view(node);
    struct floor_size floor = floor_size(
        cluster->topology, &(struct floor_rule){rule.copies, rule.availability, NULL, 0});
    call->reply = json_pack("{s:i, s:i}", "floor", floor.copies, "wanted", floor.wanted);
    if (change)
        json_object_set_new(call->reply, "before", rule_to_json(&old, ""));
    return journal_submit(node->journal, &record, JOURNAL_PUBLISHED, deadline, error);
}

static int handle_get(void *context, struct control_call *call, struct error *error G_GNUC_UNUSED)
{
    struct node *node = context;
    struct settings settings = node_settings(node);
    auto_view struct view view = view_read(node->database);
    json_t *rules = json_array();
    struct inode inode = {.parent = inode_of(call)};
    while (inode.parent && inode_get(&view, inode.parent, &inode))
        append_rule(rules, &view, inode.number);
    call->reply = json_pack("{s:o, s:{s:I, s:f, s:[], s:n, s:s}}", "rules", rules, "cluster",
                            "copies", (json_int_t)settings.copies, "availability",
                            settings.availability, "pins", "max_hops", "policy", settings.policy);
    return 0;
}

static int handle_list(void *context, struct control_call *call, struct error *error G_GNUC_UNUSED)
{
    struct node *node = context;
    auto_view struct view view = view_read(node->database);
    g_autoptr(GArray) directories = rule_list(&view);
    call->reply = json_array();
    for (unsigned i = 0; i < directories->len; i++)
        if (lookup_lies_within(&view, g_array_index(directories, uint64_t, i), inode_of(call)))
            append_rule(call->reply, &view, g_array_index(directories, uint64_t, i));
    return 0;
}

void rules_register(struct node *node)
{
    control_server_add(node->control, "rule_set", handle_set, node);
    control_server_add(node->control, "rule_get", handle_get, node);
    control_server_add(node->control, "rule_list", handle_list, node);
}
