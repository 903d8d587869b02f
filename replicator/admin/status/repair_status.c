/* What repair adds to `status`. */
#include <inttypes.h>

#include "common/node/names.h"
#include "replicator/admin/admin.h"
#include "replicator/peers.h"
#include "replicator/repair/place/monitor.h"

static const char *files(uint64_t count)
{
    return count == 1 ? "file" : "files";
}

static void report_conditions(struct repair *repair, struct report *report)
{
    uint64_t counts[CONDITION_COUNT];
    monitor_count(repair->monitor, counts);
    report_field(report, "below_floor", json_integer(counts[CONDITION_BELOW]));
    report_field(report, "lost", json_integer(counts[CONDITION_LOST]));
    report_metric(report, "files_below_floor",
                  "Files with too few current primaries on live nodes.", counts[CONDITION_BELOW]);
    report_metric(report, "files_lost", "Files of which no good copy is left.",
                  counts[CONDITION_LOST]);
    report_metric(report, "files_awaited", "Files that this node is to hold, and does not yet.",
                  counts[CONDITION_AWAITED]);

    static const char *const problems[CONDITION_COUNT] = {
        [CONDITION_LOST] = "no good copy is left of %" PRIu64 " %s; 'aspenfs fsck' names them",
        [CONDITION_UNREACHABLE] =
            "every copy of %" PRIu64 " %s is on a node that is down; start it",
        [CONDITION_STUCK] = "too few nodes are up and have room for the floor of %" PRIu64
                            " %s; start or add a node, make room, or lower 'copies'",
        [CONDITION_UNPINNED] = "no node that is up and has room serves a pin of %" PRIu64
                               " %s; see 'aspenfs fsck' and 'aspenfs rule list'",
    };
    for (unsigned i = 0; i < CONDITION_COUNT; i++)
        if (problems[i] && counts[i])
            report_problem(report, problems[i], counts[i], files(counts[i]));
}

static void report_member(struct repair *repair, const struct member_view *entry, bool counted,
                          struct report *report)
{
    const struct member *member = &entry->member;
    struct health health = entry->health;
    if (member->id == repair->self) {
        struct store_usage usage = store_usage(repair->node->store);
        health.used = usage.used;
        health.capacity = usage.used + usage.room;
        report_metric(report, "damaged_blocks_total",
                      "Blocks of this store that failed their checksum.", usage.damaged_blocks);
        report_metric(report, "io_errors_total", "I/O errors in this store.", usage.io_errors);
    }
    report_member_field(report, member->id, "used", json_integer(MIN(health.used, INT64_MAX)));
    if (member->capacity == 0 || member->capacity >= INT64_MAX)
        report_member_field(report, member->id, "capacity",
                            json_integer(MIN(health.capacity, INT64_MAX)));
    report_labelled(report, "store_used_bytes", "What a node's store takes.", "node", member->name,
                    health.used);
    report_labelled(report, "store_capacity_bytes", "What a node's store can take.", "node",
                    member->name, health.capacity);

    g_autofree char *trouble =
        name_printable(*health.trouble ? health.trouble : "its disk is in doubt");
    if (member->flags & MEMBER_SUSPECT)
        report_problem(report, "node %s is suspect: %s; its primaries move away, so check the disk",
                       member->name, trouble);
    if (!(member->flags & MEMBER_DRAINING))
        return;
    uint64_t counts[CONDITION_COUNT];
    monitor_count(repair->monitor, counts);
    bool drained = counts[CONDITION_DRAINING] == 0 && counted;
    report_member_field(report, member->id, "drained", json_boolean(drained));
    if (drained)
        report_notice(report,
                      "node %s is drained; stop it and run 'aspenfs remove %s', or 'aspenfs drain "
                      "--cancel %s' to use it again",
                      member->name, member->name, member->name);
    else
        report_notice(report, "node %s is draining; 'aspenfs drain --cancel %s' ends that",
                      member->name, member->name);
}

static void report_conflicts(struct repair *repair, struct report *report)
{
    auto_view struct view view = view_read(repair->node->database);
    g_autoptr(GArray) conflicts = conflict_list(&view);
    report_field(report, "conflicts", json_integer(conflicts->len));
    report_metric(report, "conflicts", "Conflicts that nobody has dismissed.", conflicts->len);
    if (conflicts->len > 0)
        report_problem(report, "%u %s a look; run 'aspenfs conflicts'", conflicts->len,
                       conflicts->len == 1 ? "conflict needs" : "conflicts need");
}

static void report_pin(const struct cluster_view *cluster, const char *pin, struct report *report)
{
    bool known = false;
    for (uint32_t i = 0; i < topology_count(cluster->topology); i++) {
        const struct topology_node *node = topology_at(cluster->topology, i);
        if (topology_node_within(node, pin) && node->up)
            return;
        known |= topology_node_within(node, pin);
    }
    g_autofree char *place = name_printable(pin);
    report_problem(report, "a rule pins files to %s, where %s; see 'aspenfs rule list'", place,
                   known ? "every node is down" : "the cluster has no node");
}

/* Whether or not any file lies under them yet. */
static void report_rules(struct repair *repair, const struct cluster_view *cluster,
                         struct report *report)
{
    auto_view struct view view = view_read(repair->node->database);
    g_autoptr(GArray) directories = rule_list(&view);
    g_autoptr(GHashTable) pins = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);
    unsigned most = 0;
    for (unsigned i = 0; i < directories->len; i++) {
        struct rule rule;
        rule_get(&view, g_array_index(directories, uint64_t, i), &rule);
        struct floor_rule floor = {rule.copies, rule.availability, NULL, 0};
        most = MAX(most, floor_size(cluster->topology, &floor).wanted);
        for (unsigned j = 0; j < rule.pin_count; j++)
            if (g_hash_table_add(pins, g_strdup(rule.pins[j])))
                report_pin(cluster, rule.pins[j], report);
    }
    if (most > MAX(cluster->count, 1))
        report_problem(report,
                       "a rule needs %u copies, but the cluster has only %u %s; add nodes, or see "
                       "'aspenfs rule list' and ask for less",
                       most, cluster->count, cluster->count == 1 ? "node" : "nodes");
}

static void report_repair(void *context, struct report *report)
{
    struct repair *repair = context;
    auto_cluster_view struct cluster_view *cluster = peers_view(repair->node);
    /* A count from halfway through a scan could pass for good news. */
    bool counted = monitor_wait(repair->monitor, repair->position, deadline_in(200 * MILLISECOND));
    report_conditions(repair, report);
    for (unsigned i = 0; i < cluster->count; i++)
        report_member(repair, &cluster->entries[i], counted, report);
    report_rules(repair, cluster, report);
    report_conflicts(repair, report);

    struct floor_rule rule = {cluster->settings.copies, cluster->settings.availability, NULL, 0};
    struct floor_size floor = floor_size(cluster->topology, &rule);
    report_field(report, "floor_capped", json_boolean(floor.wanted > floor.copies));
    if (floor.wanted > floor.copies)
        report_notice(report, "files should have %u copies, but the cluster has only %u %s",
                      floor.wanted, floor.copies, floor.copies == 1 ? "node" : "nodes");
}

void repair_status_register(struct repair *repair)
{
    reporters_add(repair->node->reporters, report_repair, repair);
}
