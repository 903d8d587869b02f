#include "replicator/demand/round/round_run.h"

#include <inttypes.h>

#include "common/deadline.h"
#include "common/log.h"
#include "metadata/tables/settings.h"
#include "replicator/demand/link_costs.h"
#include "replicator/demand/lookup.h"
#include "replicator/demand/round/round_counts.h"

struct closing {
    struct round_summary *round_summary;
    struct round_input input;
    struct round_plan *plan;
    size_t next_file_summary;
};

static uint64_t next_file_summary(GByteArray *out, void *context)
{
    struct closing *closing = context;
    if (closing->next_file_summary >= closing->input.file_count)
        return closing->next_file_summary++ == closing->input.file_count ? ROUND_END_MARK : 0;
    file_summary_encode(out, closing->round_summary, &closing->input, closing->plan,
                        closing->next_file_summary);
    return closing->input.files[closing->next_file_summary++].file;
}

static struct round_plan *plan_round(struct planner *planner, struct database *database,
                                     struct round_input input)
{
    struct settings settings;
    struct view view = view_read(database);
    settings_load(&view, &settings);
    struct policy_settings *policy_settings = lookup_policy_settings(&view);
    struct topology *topology = link_costs_topology(&view);
    input.policy = lookup_policy(&view);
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

static struct plan_records *record_round(struct history *history, struct database *database,
                                         struct closing *closing)
{
    struct round_summary *round_summary = closing->round_summary;
    for (size_t i = 0; i < closing->plan->verdict_count; i++) {
        round_summary->hops_unmet += closing->plan->verdicts[i].outcome == OUTCOME_HOPS_UNMET;
        round_summary->bandwidth_unmet +=
            closing->plan->verdicts[i].outcome == OUTCOME_BANDWIDTH_UNMET;
    }
    struct error error;
    if (history_put_summaries(history, round_summary->round, next_file_summary, closing, &error) <
        0)
        log_warning("`heat` will not show round %" PRIu64 ": %s", round_summary->round,
                    error.message);
    auto_view struct view view = view_read(database);
    return plan_records_new(&view, round_summary, &closing->input, closing->plan);
}

static bool has_moved(const struct marks *from, const struct marks *until)
{
    for (unsigned i = 0; i < until->count; i++)
        if (until->list[i].serial > marks_get(from, until->list[i].node))
            return true;
    return false;
}

struct plan_records *round_run(struct history *history, struct database *database,
                               struct planner *planner, struct round_summary *round_summary)
{
    struct round_summary last;
    struct view view = view_read(database);
    round_summary_get(&view, &last);
    view_end(&view);

    *round_summary =
        (struct round_summary){.round = last.round + 1, .closed_at = clock_wall() / SECOND};
    history_marks(history, &round_summary->marks);
    bool idle = !has_moved(&last.marks, &round_summary->marks);
    /* A new head may lack some of what the last one counted. */
    for (unsigned i = 0; i < last.marks.count; i++)
        marks_raise(&round_summary->marks, last.marks.list[i].node, last.marks.list[i].serial);

    auto_round_counts struct round_counts active =
        round_counts_take(history, database, &last.marks, &round_summary->marks);
    round_summary->files = active.files->len;
    struct closing closing = {round_summary,
                              .input = {.files = (const struct round_file *)active.files->data,
                                        .file_count = active.files->len,
                                        .seed = round_summary->round}};
    closing.plan = plan_round(planner, database, closing.input);
    struct plan_records *plan_records = idle ? NULL : record_round(history, database, &closing);
    round_plan_free(closing.plan);
    if (idle)
        *round_summary = (struct round_summary){0};
    return plan_records;
}
