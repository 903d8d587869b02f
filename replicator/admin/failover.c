#include "replicator/admin/failover.h"

#include "common/node/names.h"
#include "metadata/replication/journal.h"

#define PROMOTION_TIME (50 * SECOND)
#define FLUSH_TIME (20 * SECOND)

static int handle_promote(void *context, struct control_call *call, struct error *error)
{
    struct node *node = context;
    int without_etcd;
    int status =
        control_call_unpack(call, error, "{sb}", "without_etcd", &without_etcd)
            ?: journal_promote(node->journal, without_etcd, deadline_in(PROMOTION_TIME), error);
    if (status < 0)
        return error_wrap(error, status, "cannot promote %s", node->state->name);
    struct journal_status journal;
    journal_get_status(node->journal, &journal);
    call->reply = json_pack("{sosIsI}", "head", name_to_json(node->state->name), "term",
                            (json_int_t)journal.term, "position", (json_int_t)journal.position);
    return 0;
}

static int handle_flush(void *context, struct control_call *call G_GNUC_UNUSED, struct error *error)
{
    struct node *node = context;
    if (!journal_is_connected(node->journal))
        return error_set(error, ENOTCONN, "this node is cut off from the head");
    return journal_flush(node->journal, deadline_in(FLUSH_TIME), error);
}

static void report_etcd(const struct journal_etcd *etcd, struct report *report)
{
    report_field(report, "etcd",
                 json_pack("{sisi}", "endpoints", etcd->endpoints, "healthy", etcd->healthy));
    report_metric(report, "etcd_endpoints", "The endpoints of etcd that are set.", etcd->endpoints);
    report_metric(report, "etcd_healthy", "Those that answer, and have a quorum.", etcd->healthy);
    if (etcd->healthy == 0)
        report_problem(report,
                       "no endpoint of etcd is of use (%s); changes need its quorum: bring it "
                       "back, or run 'aspenfs promote --without-etcd' if it is lost for good",
                       etcd->trouble.message);
    else if (etcd->healthy < etcd->endpoints)
        report_problem(report, "%s; bring that member back before another fails",
                       etcd->trouble.message);
}

static json_t *describe_standby(struct node *node, const struct member *member,
                                struct report *report)
{
    struct journal_lag lag;
    bool known = journal_get_lag(node->journal, member->id, &lag);
    if (known)
        report_labelled(report, "standby_lag_records", "Records that a standby has yet to apply.",
                        "node", member->name, lag.records);
    return json_pack("{sosbso}", "name", name_to_json(member->name), "ready",
                     member->state == MEMBER_UP && (!known || lag.leased), "lag",
                     known ? json_integer(lag.records) : json_null());
}

static void report_standbys(struct node *node, uint32_t head, const struct settings *settings,
                            struct report *report)
{
    auto_view struct view view = view_read(node->database);
    g_autoptr(GArray) members = member_list(&view);
    view_end(&view);
    json_t *standbys = json_array();
    for (unsigned i = 0; i < members->len; i++) {
        const struct member *member = &g_array_index(members, struct member, i);
        if (member->id != head && journal_may_elect(settings, member))
            json_array_append_new(standbys, describe_standby(node, member, report));
    }
    if (json_array_size(standbys) == 0)
        report_notice(report, "no other node can be elected if the head fails; add one, or see "
                              "the setting heads");
    report_field(report, "standbys", standbys);
}

static void report_failover(void *context, struct report *report)
{
    struct node *node = context;
    struct settings settings = node_settings(node);
    if (!settings.etcd[0])
        return;
    struct journal_status journal;
    journal_get_status(node->journal, &journal);
    if (journal.etcd.endpoints > 0)
        report_etcd(&journal.etcd, report);
    report_standbys(node, journal.head, &settings, report);
}

void failover_register(struct node *node)
{
    reporters_add(node->reporters, report_failover, node);
    control_server_add(node->control, "promote", handle_promote, node);
    control_server_add(node->control, "flush", handle_flush, node);
}
