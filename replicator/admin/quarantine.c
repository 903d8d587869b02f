/*   quarantine {"action"?}    lists the replicas in quarantine: [{"inode", "bytes", "expires"}]
 *
 * With the action "rescue" or "discard" it does that to each, and adds "outcome". It also tells
 * `status` of them, and of a merge that is under way. */
#include "replicator/repair/recover/quarantine.h"

#include <string.h>

#include "common/node/units.h"
#include "replicator/admin/admin.h"
#include "replicator/repair/recover/recovery.h"
#include "replicator/report.h"

static int act(struct quarantine *quarantine, const char *action, json_t *row, uint64_t inode,
               struct error *error)
{
    int status = 0;
    const char *outcome = "discarded";
    if (strcmp(action, "discard") == 0) {
        quarantine_discard(quarantine, inode);
    } else {
        status = quarantine_rescue(quarantine, inode, error);
        outcome = status == 0 ? "rescued" : "incomplete";
    }
    json_object_set_new(row, "outcome", json_string(outcome));
    return status == -ENOENT ? 0 : status;
}

static int handle_quarantine(void *context, struct control_call *call, struct error *error)
{
    struct repair *repair = context;
    struct quarantine *quarantine = recovery_quarantine(repair->recovery);
    const char *action = NULL;
    int status = control_call_unpack(call, error, "{s?s}", "action", &action);
    if (status == 0 && action && strcmp(action, "rescue") != 0 && strcmp(action, "discard") != 0)
        return error_set(error, EINVAL, "the action is rescue or discard");
    g_autoptr(GArray) list = quarantine_list(quarantine);
    call->reply = json_array();
    for (unsigned i = 0; i < list->len && status == 0; i++) {
        const struct quarantined *entry = &g_array_index(list, struct quarantined, i);
        json_t *row = json_pack("{sIsIsI}", "inode", (json_int_t)entry->inode, "bytes",
                                (json_int_t)entry->bytes, "expires",
                                (json_int_t)entry->since + QUARANTINE_SECONDS);
        json_array_append_new(call->reply, row);
        if (action) {
            control_call_progress(
                call, json_pack("{sssisi}", "text", action, "done", i, "total", list->len));
            status = act(quarantine, action, row, entry->inode, error);
        }
    }
    return status;
}

static void report_recovery(void *context, struct report *report)
{
    struct repair *repair = context;
    g_autoptr(GArray) list = quarantine_list(recovery_quarantine(repair->recovery));
    uint64_t bytes = 0;
    for (unsigned i = 0; i < list->len; i++)
        bytes += g_array_index(list, struct quarantined, i).bytes;
    report_field(report, "quarantined", json_integer(list->len));
    report_metric(report, "quarantined_bytes",
                  "In replicas of files that the cluster does not know.", bytes);
    if (list->len > 0)
        report_notice(report,
                      "replicas of unknown files are in quarantine for a week (%u, %s); see "
                      "'aspenfs quarantine'",
                      list->len, size_format(bytes).text);
    if (journal_is_merging(repair->node->journal))
        report_notice(report,
                      "this node is merging back changes that the cluster's history lacked");
}

void quarantine_register(struct repair *repair)
{
    control_server_add(repair->node->control, "quarantine", handle_quarantine, repair);
    reporters_add(repair->node->reporters, report_recovery, repair);
}
