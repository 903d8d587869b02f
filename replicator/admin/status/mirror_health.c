#include "replicator/admin/status/mirror_health.h"

#include "metadata/replication/journal.h"

#define SKIP_TIME (30 * SECOND)

static int handle_skip(void *context, struct control_call *call, struct error *error)
{
    struct node *node = context;
    json_int_t position;
    return control_call_unpack(call, error, "{sI}", "position", &position)
               ?: journal_skip(node->journal, position, deadline_in(SKIP_TIME), error);
}

static void report_mirror(void *context, struct report *report)
{
    struct node *node = context;
    struct mirror_health health;
    journal_get_mirror_health(node->journal, &health);
    report_field(report, "mirror_mends", json_integer(health.mends));
    report_metric(report, "mirror_mends_total", "How often damaged metadata was replaced.",
                  health.mends);
    report_metric(report, "mirror_check_seconds",
                  "What the last check and comparison of the metadata took.",
                  (double)health.check_time / SECOND);
    if (health.mends > 0)
        report_notice(report, "this node's metadata was damaged, and has been mended; have its "
                              "disk checked");
    if (*health.dispute.message)
        report_problem(report, "%s", health.dispute.message);
}

void mirror_health_register(struct node *node)
{
    reporters_add(node->reporters, report_mirror, node);
    control_server_add(node->control, "skip", handle_skip, node);
}
