#include "replicator/demand/round/round_timer.h"
#include "metadata/tables/settings.h"

#include <inttypes.h>

#include "common/log.h"
#include "common/thread/timed_mutex.h"
#include "replicator/demand/cache/copy_reports.h"
#include "replicator/demand/history/exchange.h"
#include "replicator/demand/json_rpc.h"
#include "replicator/demand/link_costs.h"
#include "replicator/demand/round/round_run.h"
#include "replicator/peers.h"
#include "replicator/repair/decide/rule.h"

#define COLLECT_PATIENCE (5 * SECOND)
#define PATIENCE (40 * SECOND)
#define RECORDS_AT_ONCE 512
#define UNMET_SHOWN_FOR 3600 /* seconds */

struct round_timer {
    struct demand *demand;
    struct worker *worker;
    _Atomic int64_t opened_at; /* by clock_now() */
    _Atomic bool idle;

    struct timed_mutex mutex; /* guards the rest */
    struct planner *planner;
    /* A call may arrive twice, and must close one round. */
    json_int_t last_call;
    json_t *last_reply;
};

/* In small parts, so that a change to a file never queues behind much of it. */
static int journal_plan_records(struct journal *journal, const struct plan_records *plan_records,
                                struct error *error)
{
    const GArray *records = plan_records->records;
    struct deadline deadline = deadline_in(PATIENCE);
    int status = 0;
    for (unsigned done = 0; status == 0 && done < records->len; done += RECORDS_AT_ONCE) {
        unsigned count = MIN(RECORDS_AT_ONCE, records->len - done);
        status =
            journal_submit_many(journal, &g_array_index(records, struct record, done), count,
                                done + count < records->len ? JOURNAL_APPLIED : JOURNAL_PUBLISHED,
                                deadline, NULL, error);
    }
    return status;
}

/* Call it under the timed mutex. Leaves round_summary->round 0 if the round was idle. */
static int close_round(struct round_timer *rounds, struct round_summary *round_summary,
                       struct error *error)
{
    struct demand *demand = rounds->demand;
    rounds->opened_at = clock_now();
    struct plan_records *plan_records =
        round_run(demand->history, demand->node->database, rounds->planner, round_summary);
    rounds->idle = !plan_records;
    if (!plan_records)
        return 0;
    int status = journal_plan_records(demand->node->journal, plan_records, error);
    plan_records_free(plan_records);
    return status;
}

/* Nodes send their requests within a second, so a timed round need not ask for them. */
static struct deadline run(void *context)
{
    struct round_timer *rounds = context;
    struct node *node = rounds->demand->node;
    struct settings settings = node_settings(node);
    int64_t length = settings.slot * (int64_t)settings.slots;
    if (clock_now() >= rounds->opened_at + length &&
        timed_mutex_lock(&rounds->mutex, DEADLINE_NEVER)) {
        struct round_summary round_summary;
        struct error error;
        if (!journal_is_head(node->journal) || !journal_is_connected(node->journal))
            rounds->opened_at = clock_now();
        else if (clock_now() >= rounds->opened_at + length &&
                 close_round(rounds, &round_summary, &error) < 0 && !node->stopping)
            log_warning("cannot close a round: %s", error.message);
        timed_mutex_unlock(&rounds->mutex);
    }
    return (struct deadline){rounds->opened_at + length};
}

static int hand_in(struct demand *demand, json_t *request G_GNUC_UNUSED, json_t **reply,
                   struct error *error)
{
    struct deadline deadline = deadline_in(COLLECT_PATIENCE);
    *reply = json_object();
    link_costs_publish(demand);
    return exchange_flush(demand->exchange, deadline, error)
               ?: journal_flush(demand->node->journal, deadline, error)
               ?: copy_reports_flush(demand->copy_reports, deadline, error);
}

static const struct json_rpc_route collect_route = {"/demand/collect", hand_in, false};

/* Has every node hand in its latest requests, copies and measurements. Returns the names of those
 * that did not. */
static json_t *collect(struct demand *demand)
{
    auto_cluster_view struct cluster_view *cluster = peers_view(demand->node);
    struct json_rpc_answer answers[MEMBER_LIMIT];
    size_t count = 0;
    json_t *missing = json_array();
    for (unsigned i = 0; i < cluster->count; i++) {
        const struct member *member = &cluster->entries[i].member;
        if (cluster_view_is_up(cluster, member->id))
            answers[count++].member = member->id;
        else
            json_array_append_new(missing, json_string(member->name));
    }
    json_auto_t *request = json_object();
    json_rpc_call_each(demand, &collect_route, request, answers, count,
                       deadline_in(COLLECT_PATIENCE));
    for (size_t i = 0; i < count; i++) {
        if (!answers[i].reply)
            json_array_append_new(
                missing, json_string(cluster_view_find(cluster, answers[i].member)->member.name));
        json_decref(answers[i].reply);
    }
    return missing;
}

static int close_on_call(struct round_timer *rounds, json_int_t call, struct error *error)
{
    json_auto_t *missing = collect(rounds->demand);
    struct round_summary round_summary;
    int status = close_round(rounds, &round_summary, error);
    if (status < 0)
        return status;
    json_decref(rounds->last_reply);
    rounds->last_call = call;
    rounds->last_reply = json_pack(
        "{s:o, s:s, s:I, s:I, s:O}", "round",
        round_summary.round ? json_integer(round_summary.round) : json_null(), "policy",
        node_settings(rounds->demand->node).policy, "files", (json_int_t)round_summary.files,
        "copies", (json_int_t)round_summary.copies, "missing", missing);
    return 0;
}

static int serve_round(struct demand *demand, json_t *request, json_t **reply, struct error *error)
{
    struct round_timer *rounds = demand->rounds;
    json_int_t call = json_integer_value(json_object_get(request, "call"));
    if (!timed_mutex_lock(&rounds->mutex, deadline_in(PATIENCE)))
        return error_set(error, ETIMEDOUT, "the round before is still being closed: try again");
    int status =
        rounds->last_reply && call == rounds->last_call ? 0 : close_on_call(rounds, call, error);
    *reply = json_deep_copy(rounds->last_reply);
    timed_mutex_unlock(&rounds->mutex);
    return status;
}

static const struct json_rpc_route round_route = {"/demand/round", serve_round, true};

static int handle_round(void *context, struct control_call *call, struct error *error)
{
    json_auto_t *request = json_pack("{s:I}", "call", (json_int_t)clock_wall());
    return json_rpc_call_head(context, &round_route, request, &call->reply,
                              deadline_in(COLLECT_PATIENCE + PATIENCE), error);
}

static void report_rounds(void *context, struct report *report)
{
    struct demand *demand = context;
    auto_view struct view view = view_read(demand->node->database);
    struct round_summary last;
    round_summary_get(&view, &last);
    report_metric(report, "rounds_total", "Rounds that had requests.", last.round);
    report_metric(report, "round_files", "Files that were active in the last of them.", last.files);
    report_metric(report, "round_copies", "Copies that it planned.", last.copies);
    if (round_summary_age(last.closed_at) > UNMET_SHOWN_FOR)
        return;

    struct settings settings;
    settings_load(&view, &settings);
    g_autoptr(GArray) rules = rule_list(&view);
    if (last.hops_unmet > 0 && (rules->len > 0 || settings.places[0]))
        report_problem(report,
                       "a limit on hops could not be met for %" PRIu64 " of the files read in the "
                       "last round, as no node near enough to their readers has room: add "
                       "capacity there, or raise the limit",
                       last.hops_unmet);
    if (last.bandwidth_unmet > 0)
        report_notice(report,
                      "no placement fits the links' bandwidth limits for %" PRIu64 " of the files "
                      "read in the last round, which get no new copy: see `aspenfs why`",
                      last.bandwidth_unmet);
}

void round_timer_wake(struct round_timer *rounds)
{
    worker_schedule(rounds->worker, 0);
}

bool round_timer_last_was_idle(struct round_timer *rounds)
{
    return rounds->idle;
}

struct round_timer *round_timer_new(struct demand *demand)
{
    struct round_timer *rounds = g_new0(struct round_timer, 1);
    rounds->demand = demand;
    rounds->worker = workers_add(demand->node, WORKER_ROUND_TIMER, run, rounds);
    rounds->opened_at = clock_now();
    rounds->planner = planner_new();
    timed_mutex_init(&rounds->mutex);
    json_rpc_serve(demand, &collect_route);
    json_rpc_serve(demand, &round_route);
    control_server_add(demand->node->control, "round", handle_round, demand);
    reporters_add(demand->node->reporters, report_rounds, demand);
    return rounds;
}

void round_timer_free(struct round_timer *rounds)
{
    planner_free(rounds->planner);
    json_decref(rounds->last_reply);
    timed_mutex_clear(&rounds->mutex);
    g_free(rounds);
}
