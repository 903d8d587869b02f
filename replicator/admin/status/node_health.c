#include "replicator/admin/status/node_health.h"

#include <inttypes.h>
#include <string.h>

#include "common/node/mount_table.h"
#include "common/node/names.h"
#include "common/node/units.h"
#include "metadata/replication/journal.h"
#include "replicator/diagnosis/complaints.h"
#include "replicator/diagnosis/diagnosis.h"

#define FAILURE_NOTICE_TIME (600 * SECOND)

/* The cluster as this node sees it at one moment. */
struct outlook {
    struct node *node;
    struct journal_status journal;
    const struct cluster_view *cluster;
    const struct member_view *self, *head; /* NULL if unknown */
    bool head_is_silent;
};

static bool is_down(const struct outlook *outlook, const struct member_view *entry)
{
    return entry->member.state != MEMBER_UP || (entry == outlook->head && outlook->head_is_silent);
}

static const char *describe_state(const struct outlook *outlook, const struct member_view *entry)
{
    if (is_down(outlook, entry))
        return "down";
    if (entry->member.flags & MEMBER_DRAINING)
        return "draining";
    return entry->member.flags & MEMBER_SUSPECT ? "suspect" : "up";
}

static json_t *describe_member(const struct outlook *outlook, const struct member_view *entry)
{
    const struct member *member = &entry->member;
    return json_pack("{sIsososssIsIsosbsI}", "id", (json_int_t)member->id, "name",
                     name_to_json(member->name), "location", name_to_json(member->location),
                     "state", describe_state(outlook, entry), "used", (json_int_t)0, "capacity",
                     (json_int_t)MIN(member->capacity, INT64_MAX), "address",
                     name_to_json(member->address), "mounted", member->mounted, "since",
                     (json_int_t)member->state_since);
}

/* Without a lease, what the mirror says that the others found wrong may be long past. */
static void report_member(const struct outlook *outlook, const struct member_view *entry,
                          struct report *report)
{
    const struct member *member = &entry->member;
    g_autoptr(GPtrArray) complaints = g_ptr_array_new_with_free_func(g_free);
    struct symptoms symptoms = entry->symptoms;
    if (entry == outlook->self)
        diagnosis_symptoms(outlook->node->diagnosis, &symptoms);
    if (entry == outlook->self || outlook->journal.connected)
        complaints_add(complaints, outlook->cluster, entry, &symptoms);
    bool sick = complaints->len > 0;
    report_member_field(report, member->id, "sick", json_boolean(sick));
    report_labelled(report, "node_sick", "Whether a node's disk, network or mount is failing.",
                    "node", member->name, sick);
    report_labelled(report, "node_up", "Whether a node holds a lease.", "node", member->name,
                    !is_down(outlook, entry));

    if (member->state != MEMBER_UP && entry != outlook->self)
        g_ptr_array_add(complaints, complaint_of_absence(member));
    for (unsigned i = 0; i < complaints->len; i++)
        report_problem(report, "%s", (const char *)complaints->pdata[i]);
    if (member->id == outlook->journal.twin)
        report_problem(report,
                       "two nodes have the identity of %s, and the newcomer is refused; stop it, "
                       "and join it as a new node",
                       member->name);
}

/* Whether the network works here, so that the head's silence is its own. */
static bool hears_others(const struct outlook *outlook)
{
    for (unsigned i = 0; i < outlook->cluster->count; i++) {
        enum peer_answer answer =
            diagnosis_peer(outlook->node->diagnosis, outlook->cluster->entries[i].member.id);
        if (answer == PEER_ANSWERS || answer == PEER_REFUSES)
            return true;
    }
    return false;
}

static void report_cut(const struct outlook *outlook, struct report *report)
{
    const char *head = outlook->head ? outlook->head->member.name : NULL;
    if (outlook->head_is_silent && hears_others(outlook))
        report_problem(
            report,
            "the head, %s, is down or out of reach, so this node is cut off, and only serves what "
            "it holds; start %s, or run 'aspenfs promote' here if it is gone",
            head, head);
    else if (outlook->journal.following && outlook->self &&
             outlook->self->member.flags & MEMBER_LAGGING)
        report_problem(report,
                       "this node is cut off, since it did not keep up with the others' changes; "
                       "it comes back once it does, so check its link and its disk");
    else
        report_problem(report,
                       "this node is cut off from the head%s%s, and only serves what it holds; "
                       "check that node and the network",
                       head ? ", " : "", head ?: "");
}

static void report_journal(const struct outlook *outlook, struct report *report)
{
    const struct journal_status *journal = &outlook->journal;
    report_field(report, "head",
                 outlook->head ? name_to_json(outlook->head->member.name) : json_null());
    report_field(report, "connected", json_boolean(journal->connected));
    report_field(report, "removed", json_boolean(journal->removed));
    report_field(report, "term", json_integer(journal->term));
    report_field(report, "position", json_integer(journal->position));
    report_field(report, "unsent", json_boolean(journal->unsent));
    report_metric(report, "connected", "Whether this node holds a lease.", journal->connected);
    report_metric(report, "journal_position", "The last record applied here.", journal->position);
    report_metric(report, "journal_term", "The term of the head.", journal->term);
    if (!journal->connected && !journal->damaged)
        report_cut(outlook, report);
    if (*journal->trouble)
        report_problem(report, "%s", journal->trouble);
    struct error loss;
    if (journal_check_losses(outlook->node->journal, &loss) < 0)
        report_problem(report, "%s", loss.message);
}

static void report_mount(const struct node *node, struct report *report)
{
    const struct failed_calls *calls = &node->shared_page->failed_calls;
    bool runs = state_holder(node->state, PROCESS_MOUNT);
    uint64_t count = runs ? calls->count : 0;
    int64_t age = clock_now() - calls->last_at;
    report_field(report, "failed_calls", json_integer(MIN(count, INT64_MAX)));
    report_metric(report, "failed_calls_total",
                  "Calls on this node's mount that failed for a fault.", count);
    if (count > 0 && age < FAILURE_NOTICE_TIME)
        report_notice(report,
                      "calls that have failed on this mount: %" PRIu64 "; the last, %s ago: %.*s",
                      count, duration_format(age).text, (int)sizeof calls->cause, calls->cause);
    g_autofree char *point = runs ? NULL : mount_table_point_of(node->state->directory);
    if (point && !state_holder(node->state, PROCESS_MOUNT))
        report_problem(report, "this node's mount has died; 'aspenfs mount DIR' recovers it");
}

void node_health_report(struct node *node, struct report *report)
{
    auto_cluster_view struct cluster_view *cluster = peers_view(node);
    struct outlook outlook = {
        .node = node, .cluster = cluster, .self = cluster_view_find(cluster, node->state->id)};
    journal_get_status(node->journal, &outlook.journal);
    outlook.head = cluster_view_find(cluster, outlook.journal.head);
    outlook.head_is_silent = !outlook.journal.connected && outlook.head &&
                             diagnosis_peer(node->diagnosis, outlook.journal.head) >= PEER_SILENT;

    json_t *nodes = json_array();
    for (unsigned i = 0; i < cluster->count; i++)
        json_array_append_new(nodes, describe_member(&outlook, &cluster->entries[i]));
    report_field(report, "nodes", nodes);
    report_journal(&outlook, report);
    for (unsigned i = 0; i < cluster->count; i++)
        report_member(&outlook, &cluster->entries[i], report);
    report_mount(node, report);
    if (outlook.self && strcmp(outlook.self->member.name, node->state->name) != 0)
        report_problem(report,
                       "a node cannot be renamed; write 'name=%s' again in %s/node, or drain this "
                       "node and join it as %s",
                       outlook.self->member.name, node->state->directory, node->state->name);
}
