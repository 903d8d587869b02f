#include "replicator/admin/status/status.h"

#include "common/node/names.h"
#include "config.h"
#include "metadata/replication/journal.h"
#include "metadata/tables/levels.h"
#include "metadata/tables/namespace.h"
#include "replicator/admin/status/node_health.h"

/* How long a node that has a mirror tries for the head before it is mounted without. */
#define CONNECT_GRACE (3 * SECOND)

static void report_level(struct node *node, const GArray *members, struct report *report)
{
    auto_view struct view view = view_read(node->database);
    struct cluster cluster;
    struct error reason;
    bool known = cluster_get(&view, &cluster);
    report_field(report, "format_level", json_integer(cluster.level));
    report_metric(report, "format_level", "The cluster's format level.", cluster.level);
    for (unsigned i = 0; i < members->len; i++) {
        uint32_t id = g_array_index(members, struct member, i).id;
        struct release release = id == node->state->id ? release_running() : release_of(&view, id);
        report_member_field(report, id, "release", name_to_json(release.name));
    }
    if (known && level_require(&view, LEVEL_HISTORIES, &reason) < 0)
        report_notice(report, "recovery cannot yet tell two histories apart: %s", reason.message);
}

static void report_cluster(void *context, struct report *report)
{
    struct node *node = context;
    struct settings settings = node_settings(node);

    auto_view struct view view = view_read(node->database);
    struct cluster cluster;
    cluster_get(&view, &cluster);
    g_autoptr(GArray) members = member_list(&view);
    view_end(&view);

    report_field(report, "name", json_string(node->state->name));
    report_field(report, "version", json_string(PACKAGE_VERSION));
    report_field(report, "policy", name_to_json(settings.policy));
    report_field(report, "inodes", json_integer(cluster.inodes));
    report_field(report, "bytes", json_integer(cluster.bytes));
    report_field(report, "below_floor", json_integer(0));
    report_metric(report, "inodes", "Files, directories and links in the cluster.", cluster.inodes);
    report_metric(report, "data_bytes", "The size of one copy of every file.", cluster.bytes);
    node_health_report(node, report);
    report_level(node, members, report);
}

static int handle_status(void *context, struct control_call *call,
                         struct error *error G_GNUC_UNUSED)
{
    const struct node *node = context;
    call->reply = reporters_run(node->reporters);
    return 0;
}

static int handle_ping(void *context G_GNUC_UNUSED, struct control_call *call G_GNUC_UNUSED,
                       struct error *error G_GNUC_UNUSED)
{
    return 0;
}

static bool has_mirror(const struct node *node)
{
    auto_view struct view view = view_read(node->database);
    struct member self;
    return member_get(&view, node->state->id, &self) && !node->shared_page->loading;
}

static int handle_ready(void *context, struct control_call *call, struct error *error)
{
    struct node *node = context;
    struct deadline limit = deadline_in(node_settings(node).io_timeout + CONNECT_GRACE);
    for (;;) {
        int status = journal_wait_connected(node->journal, deadline_in(CONNECT_GRACE), error);
        if (status == 0 || has_mirror(node)) {
            call->reply = json_pack("{sb}", "connected", status == 0);
            return 0;
        }
        if (control_call_abandoned(call) || status != -ETIMEDOUT ||
            (deadline_passed(limit) && !node->shared_page->loading))
            return error_wrap(error, status, "this node has not yet got the cluster's metadata");
        control_call_progress(call, json_pack("{ss}", "text", "fetching the cluster's metadata"));
    }
}

static int handle_resolve(void *context, struct control_call *call, struct error *error)
{
    struct node *node = context;
    struct journal_status journal;
    journal_get_status(node->journal, &journal);
    /* If that fails, the mirror as it stands is still worth asking. */
    if (journal.connected && journal.unsent)
        journal_flush(node->journal, deadline_in(node_settings(node).io_timeout), NULL);

    g_autofree char *path = name_from_json(json_object_get(call->request, "path"));
    uint64_t number = json_integer_value(json_object_get(call->request, "inode"));
    auto_view struct view view = view_read(node->database);
    struct inode inode;
    if (!(path ? inode_resolve(&view, path, &inode) : inode_get(&view, number, &inode)))
        return error_set(error, ENOENT, "%s",
                         path ? "no such file in the cluster"
                              : "the head has not heard of it yet; see 'aspenfs status'");
    call->reply = json_pack("{sI}", "inode", (json_int_t)inode.number);
    return 0;
}

void status_register(struct node *node)
{
    reporters_add(node->reporters, report_cluster, node);
    control_server_add(node->control, "ping", handle_ping, NULL);
    control_server_add(node->control, "status", handle_status, node);
    control_server_add(node->control, "ready", handle_ready, node);
    control_server_add(node->control, "resolve", handle_resolve, node);
}
