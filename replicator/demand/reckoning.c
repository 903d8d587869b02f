#include "replicator/demand/reckoning.h"

#include <inttypes.h>

#include "common/deadline.h"
#include "common/log.h"
#include "metadata/settings.h"
#include "replicator/demand/links.h"
#include "replicator/demand/mirror.h"
#include "replicator/demand/tally.h"

struct closing {
    struct minutes *minutes;
    struct round_input input;
    struct round_plan *plan;
    size_t next_account;
};

static uint64_t next_account(GByteArray *out, void *context)
{
    struct closing *closing = context;
    if (closing->next_account >= closing->input.file_count)
        return closing->next_account++ == closing->input.file_count ? RECKONING_SEAL : 0;
    account_encode(out, closing->minutes, &closing->input, closing->plan, closing->next_account);
    return closing->input.files[closing->next_account++].file;
}

static struct round_plan *plan_round(struct planner *planner, struct database *database,
                                     struct round_input input)
{
    struct settings settings;
    struct view view = view_read(database);
    settings_load(&view, &settings);
    struct policy_settings *policy_settings = mirror_policy_settings(&view);
    struct topology *topology = links_topology(&view);
    input.policy = mirror_policy(&view);
    view_end(&view);

    input.settings = policy_settings;
    input.topology = topology;
    input.slots = CLAMP(settings.slots, 1, ROUND_SLOTS_MAX);
    input.slot_seconds = (double)settings.slot / SECOND;
    struct round_plan *plan = planner_run(planner, &input);
    topology_free(topology);
    policy_settings_free(policy_settings);
    return plan;
}

static struct decree *record_round(struct history *history, struct database *database,
                                   struct closing *closing)
{
    struct minutes *minutes = closing->minutes;
    for (size_t i = 0; i < closing->plan->verdict_count; i++) {
        minutes->hops_unmet += closing->plan->verdicts[i].outcome == OUTCOME_HOPS_UNMET;
        minutes->bandwidth_unmet += closing->plan->verdicts[i].outcome == OUTCOME_BANDWIDTH_UNMET;
    }
    struct error error;
    if (history_put_summaries(history, minutes->round, next_account, closing, &error) < 0)
        log_warning("`heat` will not show round %" PRIu64 ": %s", minutes->round, error.message);
    auto_view struct view view = view_read(database);
    return decree_new(&view, minutes, &closing->input, closing->plan);
}

static bool has_moved(const struct marks *from, const struct marks *until)
{
    for (unsigned i = 0; i < until->count; i++)
        if (until->list[i].serial > marks_get(from, until->list[i].node))
            return true;
    return false;
}

struct decree *reckon_round(struct history *history, struct database *database,
                            struct planner *planner, struct minutes *minutes)
{
    struct minutes last;
    struct view view = view_read(database);
    minutes_get(&view, &last);
    view_end(&view);

    *minutes = (struct minutes){.round = last.round + 1, .closed_at = clock_wall() / SECOND};
    history_marks(history, &minutes->marks);
    bool idle = !has_moved(&last.marks, &minutes->marks);
    /* A new head may lack some of what the last one counted. */
    for (unsigned i = 0; i < last.marks.count; i++)
        marks_raise(&minutes->marks, last.marks.list[i].node, last.marks.list[i].serial);

    auto_tally struct tally tally = tally_take(history, database, &last.marks, &minutes->marks);
    minutes->files = tally.files->len;
    struct closing closing = {minutes,
                              .input = {.files = (const struct round_file *)tally.files->data,
                                        .file_count = tally.files->len,
                                        .seed = minutes->round}};
    closing.plan = plan_round(planner, database, closing.input);
    struct decree *decree = idle ? NULL : record_round(history, database, &closing);
    round_plan_free(closing.plan);
    if (idle)
        *minutes = (struct minutes){0};
    return decree;
}
