#include "replicator/demand/rounds.h"

#include <inttypes.h>

#include "common/log.h"
#include "replicator/demand/chore.h"
#include "replicator/demand/decree.h"
#include "replicator/demand/exchange.h"
#include "replicator/demand/hints.h"
#include "replicator/demand/links.h"
#include "replicator/demand/mirror.h"
#include "replicator/demand/remote.h"
#include "replicator/demand/tally.h"
#include "replicator/demand/turn.h"
#include "replicator/repair/repair.h"
#include "replicator/repair/rule.h"

#define COLLECT_PATIENCE (5 * SECOND)
#define PATIENCE (40 * SECOND)
#define UNMET_SHOWN_FOR 3600 /* seconds */

struct rounds {
    struct demand *demand;
    struct chore *chore;
    _Atomic int64_t opened_at; /* by clock_now() */
    _Atomic bool idle;

    struct turn turn; /* guards the rest */
    struct planner *planner;
    /* A call may arrive twice, and must close one round. */
    json_int_t last_call;
    json_t *last_reply;
};

struct closing {
    struct minutes minutes;
    struct round_input input;
    struct round_plan *plan;
    size_t next_account;
};

static uint64_t next_account(GByteArray *out, void *context)
{
    struct closing *closing = context;
    if (closing->next_account == closing->input.file_count)
        return 0;
    account_encode(out, &closing->minutes, &closing->input, closing->plan, closing->next_account);
    return closing->input.files[closing->next_account++].file;
}

static struct round_plan *plan_round(struct rounds *rounds, struct round_input *input)
{
    struct settings settings = node_settings(rounds->demand->node);
    struct view view = view_read(rounds->demand->node->database);
    struct policy_settings *policy_settings = mirror_policy_settings(&view);
    struct topology *topology = links_topology(&view);
    struct round_input whole = *input;
    whole.policy = mirror_policy(&view);
    view_end(&view);

    whole.settings = policy_settings;
    whole.topology = topology;
    whole.slots = CLAMP(settings.slots, 1, ROUND_SLOTS_MAX);
    whole.slot_seconds = (double)settings.slot / SECOND;
    struct round_plan *plan = planner_run(rounds->planner, &whole);
    topology_free(topology);
    policy_settings_free(policy_settings);
    return plan;
}

static int record_round(struct demand *demand, struct closing *closing, struct error *error)
{
    struct minutes *minutes = &closing->minutes;
    for (size_t i = 0; i < closing->plan->verdict_count; i++) {
        minutes->hops_unmet += closing->plan->verdicts[i].outcome == OUTCOME_HOPS_UNMET;
        minutes->bandwidth_unmet += closing->plan->verdicts[i].outcome == OUTCOME_BANDWIDTH_UNMET;
    }
    if (history_put_summaries(demand->history, minutes->round, next_account, closing, error) < 0)
        log_warning("`heat` will not show round %" PRIu64 ": %s", minutes->round, error->message);
    return decree_journal(demand, minutes, &closing->input, closing->plan, deadline_in(PATIENCE),
                          error);
}

static bool has_moved(const struct marks *from, const struct marks *until)
{
    for (unsigned i = 0; i < until->count; i++)
        if (until->list[i].serial > marks_get(from, until->list[i].node))
            return true;
    return false;
}

/* Call it in turn. Leaves minutes->round 0 if the round was idle. */
static int close_round(struct rounds *rounds, struct minutes *minutes, struct error *error)
{
    struct demand *demand = rounds->demand;
    struct minutes last;
    struct view view = view_read(demand->node->database);
    minutes_get(&view, &last);
    view_end(&view);

    rounds->opened_at = clock_now();
    struct closing closing = {.minutes = {last.round + 1, clock_wall() / SECOND}};
    struct marks *until = &closing.minutes.marks;
    history_marks(demand->history, until);
    bool idle = !has_moved(&last.marks, until);
    /* A new head may lack some of what the last one counted. */
    for (unsigned i = 0; i < last.marks.count; i++)
        marks_raise(until, last.marks.list[i].node, last.marks.list[i].serial);

    auto_tally struct tally tally =
        tally_take(demand->history, demand->node->database, &last.marks, until);
    closing.minutes.files = tally.files->len;
    closing.input = (struct round_input){.files = (const struct round_file *)tally.files->data,
                                         .file_count = tally.files->len,
                                         .seed = closing.minutes.round};
    closing.plan = plan_round(rounds, &closing.input);
    int status = idle ? 0 : record_round(demand, &closing, error);
    round_plan_free(closing.plan);
    rounds->idle = idle;
    *minutes = idle ? (struct minutes){0} : closing.minutes;
    return status;
}

/* Nodes send their requests within a second, so a timed round need not ask for them. */
static struct deadline run(void *context)
{
    struct rounds *rounds = context;
    struct node *node = rounds->demand->node;
    struct settings settings = node_settings(node);
    int64_t length = settings.slot * (int64_t)settings.slots;
    if (clock_now() >= rounds->opened_at + length && turn_take(&rounds->turn, DEADLINE_NEVER)) {
        struct minutes minutes;
        struct error error;
        if (!journal_is_head(node->journal) || !journal_is_connected(node->journal))
            rounds->opened_at = clock_now();
        else if (clock_now() >= rounds->opened_at + length &&
                 close_round(rounds, &minutes, &error) < 0 && !node->stopping)
            log_warning("cannot close a round: %s", error.message);
        turn_end(&rounds->turn);
    }
    return (struct deadline){rounds->opened_at + length};
}

static int hand_in(struct demand *demand, json_t *request G_GNUC_UNUSED, json_t **reply,
                   struct error *error)
{
    struct deadline deadline = deadline_in(COLLECT_PATIENCE);
    *reply = json_object();
    links_publish(demand);
    return exchange_flush(demand->exchange, deadline, error)
               ?: journal_flush(demand->node->journal, deadline, error)
               ?: hints_flush(demand->hints, deadline, error);
}

static const struct remote_route collect_route = {"/demand/collect", hand_in, false};

/* Has every node hand in its latest requests, copies and measurements. Returns the names of those
 * that did not. */
static json_t *collect(struct demand *demand)
{
    auto_roster struct roster *roster = repair_roster(demand->node->repair);
    struct remote_answer answers[MEMBER_LIMIT];
    size_t count = 0;
    json_t *missing = json_array();
    for (unsigned i = 0; i < roster->count; i++) {
        const struct member *member = &roster->entries[i].member;
        if (roster_is_up(roster, member->id))
            answers[count++].member = member->id;
        else
            json_array_append_new(missing, json_string(member->name));
    }
    json_auto_t *request = json_object();
    remote_call_each(demand, &collect_route, request, answers, count,
                     deadline_in(COLLECT_PATIENCE));
    for (size_t i = 0; i < count; i++) {
        if (!answers[i].reply)
            json_array_append_new(missing,
                                  json_string(roster_find(roster, answers[i].member)->member.name));
        json_decref(answers[i].reply);
    }
    return missing;
}

static int close_on_call(struct rounds *rounds, json_int_t call, struct error *error)
{
    json_auto_t *missing = collect(rounds->demand);
    struct minutes minutes;
    int status = close_round(rounds, &minutes, error);
    if (status < 0)
        return status;
    json_decref(rounds->last_reply);
    rounds->last_call = call;
    rounds->last_reply =
        json_pack("{s:o, s:s, s:I, s:I, s:O}", "round",
                  minutes.round ? json_integer(minutes.round) : json_null(), "policy",
                  node_settings(rounds->demand->node).policy, "files", (json_int_t)minutes.files,
                  "copies", (json_int_t)minutes.copies, "missing", missing);
    return 0;
}

static int serve_round(struct demand *demand, json_t *request, json_t **reply, struct error *error)
{
    struct rounds *rounds = demand->rounds;
    json_int_t call = json_integer_value(json_object_get(request, "call"));
    if (!turn_take(&rounds->turn, deadline_in(PATIENCE)))
        return error_set(error, ETIMEDOUT, "the round before is still being closed: try again");
    int status =
        rounds->last_reply && call == rounds->last_call ? 0 : close_on_call(rounds, call, error);
    *reply = json_deep_copy(rounds->last_reply);
    turn_end(&rounds->turn);
    return status;
}

static const struct remote_route round_route = {"/demand/round", serve_round, true};

static int handle_round(void *context, struct control_call *call, struct error *error)
{
    json_auto_t *request = json_pack("{s:I}", "call", (json_int_t)clock_wall());
    return remote_call_head(context, &round_route, request, &call->reply,
                            deadline_in(COLLECT_PATIENCE + PATIENCE), error);
}

static void report_rounds(void *context, struct report *report)
{
    struct demand *demand = context;
    auto_view struct view view = view_read(demand->node->database);
    struct minutes last;
    minutes_get(&view, &last);
    report_metric(report, "rounds_total", "Rounds that had requests.", last.round);
    report_metric(report, "round_files", "Files that were active in the last of them.", last.files);
    report_metric(report, "round_copies", "Copies that it planned.", last.copies);
    if (minutes_age(last.closed_at) > UNMET_SHOWN_FOR)
        return;

    g_autoptr(GArray) rules = rule_list(&view);
    if (last.hops_unmet > 0 && rules->len > 0)
        report_problem(report,
                       "a limit on hops could not be met for %" PRIu64 " of the files read in the "
                       "last round, as no node near enough to their readers has room: add "
                       "capacity there, or raise --max-hops",
                       last.hops_unmet);
    if (last.bandwidth_unmet > 0)
        report_notice(report,
                      "no placement fits the links' bandwidth limits for %" PRIu64 " of the files "
                      "read in the last round, which stay at their floor: see `aspenfs why`",
                      last.bandwidth_unmet);
}

void rounds_wake(struct rounds *rounds)
{
    chore_schedule(rounds->chore, 0);
}

bool rounds_last_was_idle(struct rounds *rounds)
{
    return rounds->idle;
}

struct rounds *rounds_new(struct demand *demand)
{
    struct rounds *rounds = g_new0(struct rounds, 1);
    rounds->demand = demand;
    rounds->chore = chore_new(run, rounds);
    rounds->opened_at = clock_now();
    rounds->planner = planner_new();
    turn_init(&rounds->turn);
    remote_serve(demand, &collect_route);
    remote_serve(demand, &round_route);
    control_server_add(demand->node->control, "round", handle_round, demand);
    reporters_add(demand->node->reporters, report_rounds, demand);
    return rounds;
}

void rounds_start(struct rounds *rounds)
{
    chore_start(rounds->chore, "rounds");
}

void rounds_stop(struct rounds *rounds)
{
    chore_stop(rounds->chore);
}

void rounds_free(struct rounds *rounds)
{
    chore_free(rounds->chore);
    planner_free(rounds->planner);
    json_decref(rounds->last_reply);
    turn_clear(&rounds->turn);
    g_free(rounds);
}
