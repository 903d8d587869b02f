#include "tools/sim/report/report.h"

#include <fcntl.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>

#include "common/io.h"
#include "common/node/names.h"
#include "tools/sim/comparators/comparators.h"
#include "tools/sim/input/measures.h"
#include "tools/sim/report/advice.h"
#include "tools/sim/report/chart.h"

enum {
    HEAVIEST_FILES = 10
};

static const char head[] =
    "<!DOCTYPE html>\n<html lang='en'><head><meta charset='utf-8'>\n"
    "<meta http-equiv='Content-Security-Policy'"
    " content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
    "<meta name='viewport' content='width=device-width, initial-scale=1'>\n"
    "<title>AspenFS simulation</title>\n<style>\n"
    ":root { color-scheme: light dark;\n"
    "  --ink: #1d2327; --faint: #5c666d; --rule: #dde2e5; --tint: #eef6f1; --paper: #fff }\n"
    "@media (prefers-color-scheme: dark) { :root {\n"
    "  --ink: #e3e7e9; --faint: #9aa5ac; --rule: #343c42; --tint: #1c2a23; --paper: #15191c } }\n"
    "body { font: 16px/1.5 system-ui, sans-serif; color: var(--ink); background: var(--paper);\n"
    "  max-width: 68rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }\n"
    "h1 { font-size: 1.6rem; margin: 0 }\n"
    "h2 { font-size: 1.15rem; margin: 2.2rem 0 .4rem }\n"
    ".faint { color: var(--faint); margin: .2rem 0 }\n"
    ".advice { background: var(--tint); border-left: 4px solid #009e73;\n"
    "  padding: .1rem 1.2rem; margin-top: 1.4rem }\n"
    ".advice h2 { margin-top: .8rem }\n"
    ".charts { display: flex; flex-wrap: wrap; gap: 1rem }\n"
    "figure { flex: 1 1 26rem; max-width: 33.5rem; margin: 0 }\n"
    "figcaption { font-weight: 600 }\n"
    "text { font-size: 12px; fill: var(--faint) }\n"
    ".rule { stroke: var(--rule) }\n"
    ".legend span { display: inline-block; margin-right: 1.2rem }\n"
    ".table { overflow-x: auto }\n"
    "table { border-collapse: collapse; font-variant-numeric: tabular-nums }\n"
    "th, td { padding: .25rem .9rem; border-bottom: 1px solid var(--rule);\n"
    "  text-align: right; white-space: nowrap }\n"
    "th:first-child, td:first-child { text-align: left; padding-left: 0 }\n"
    "td.name { white-space: normal; overflow-wrap: anywhere; min-width: 9rem }\n"
    "</style></head><body>\n";

struct report {
    GString *page;
    const struct study *study;
    const GPtrArray *results;
    struct quantity *labels; /* of the study's sizes */
    const char **names;      /* of its policies */
    struct sweep sweep;
    unsigned chosen; /* policy */
};

#define put(report, ...) g_string_append_printf((report)->page, __VA_ARGS__)

/* The only way for text from a trace or a topology onto the page. */
static void put_name(struct report *report, const char *name)
{
    g_autofree char *printable = name_printable(name);
    g_autofree char *escaped = g_markup_escape_text(printable, -1);
    g_string_append(report->page, escaped);
}

static struct quantity percent_format(double share)
{
    struct quantity percent;
    snprintf(percent.text, sizeof percent.text, "%.3g%%", 100 * share);
    return percent;
}

static const struct replay_result *result_at(const struct report *report, unsigned index)
{
    return report->results->pdata[index];
}

static void put_comparison(struct report *report, struct counters chosen,
                           const struct replay_result *rival)
{
    put(report, " Under <b>%s</b> that is %.1f%% and %s", rival->policy->name,
        100 * counters_hit_ratio(rival->total), bytes_format(rival->total.wan_bytes).text);
    if (!report->study->layout->instant)
        put(report, ", with a wait of %s",
            seconds_format(counters_response_time(rival->total)).text);
    put(report, ".");
    if (rival->total.waiting < chosen.waiting)
        put(report, " Prefer lru if the wait matters most.");
    else if (rival->total.hits > chosen.hits || rival->total.wan_bytes < chosen.wan_bytes)
        put(report, " Prefer lru if only %s.",
            rival->total.hits > chosen.hits ? "hits matter" : "traffic matters");
}

static void put_advice(struct report *report)
{
    const struct replay_result *chosen = result_at(report, report->chosen);
    put(report, "<section class='advice'><h2>Recommendation</h2>\n<p>");
    if (contender_is_live(chosen->policy))
        put(report, "Run <b>%s</b>.", chosen->policy->name);
    else
        put(report,
            "Of these <b>%s</b> does best, but only the simulator has it: compare it with auto.",
            chosen->policy->name);
    put(report,
        " With stores %s%s it serves %.1f%% of reads in the reader's own site, and moves %s "
        "between sites.",
        g_ascii_isdigit(*report->labels[0].text) ? "of " : "", report->labels[0].text,
        100 * counters_hit_ratio(chosen->total), bytes_format(chosen->total.wan_bytes).text);
    if (!report->study->layout->instant)
        put(report, " A read waits %s on average.",
            seconds_format(counters_response_time(chosen->total)).text);
    for (unsigned i = 0; i < report->sweep.policy_count; i++)
        if (i != report->chosen && result_at(report, i)->policy == &policy_lru)
            put_comparison(report, chosen->total, result_at(report, i));

    unsigned size = advice_size(&report->sweep, report->chosen, LAYOUT_NONE);
    struct counters sized = sweep_result(&report->sweep, size, report->chosen)->total;
    put(report,
        "</p>\n<p>Give each site <b>%s</b>. The hit ratio is then %.1f%%, and no larger "
        "store adds more than %.0f points.%s</p></section>\n",
        bytes_format(g_array_index(report->sweep.sizes, double, size)).text,
        100 * counters_hit_ratio(sized), 100 * ADVICE_TOLERANCE,
        report->study->rules.floor.copies || report->study->rules.floor.availability > 0
            ? ""
            : " Add room for the site's share of the primary copies, which are not counted here.");
}

/* Begins the row of a result. */
static struct counters put_row(struct report *report, unsigned index)
{
    put(report, "<tr><td>%s<td>%s", result_at(report, index)->policy->name,
        report->labels[index / report->sweep.policy_count].text);
    return result_at(report, index)->total;
}

static void put_results(struct report *report)
{
    put(report,
        "<h2>Results</h2>\n<div class='table'><table><tr><th>Policy<th>Store<th>Hit ratio<th>Misses"
        "<th>WAN bytes<th>Of bytes read<th>Predicted<th>Unserved\n");
    for (unsigned i = 0; i < report->results->len; i++) {
        struct counters total = put_row(report, i);
        put(report, "<td>%.1f%%<td>%" PRIu64 "<td>%s<td>%.1f%%<td>%s<td>%" PRIu64 "\n",
            100 * counters_hit_ratio(total), total.reads - total.hits,
            bytes_format(total.wan_bytes).text, 100 * counters_wan_ratio(total),
            bytes_format(total.predicted_bytes).text, total.unserved);
    }
    put(report, "</table></div>\n");
}

static void put_waits(struct report *report)
{
    put(report, "<h2>How long readers wait</h2>\n<p class='faint'>");
    if (report->study->layout->instant) {
        put(report,
            "Transfers take no time here. Give --bandwidth or --latency to find out.</p>\n");
        return;
    }
    put(report, "A late read found its file already on its way, and waited for the rest.</p>\n"
                "<div class='table'><table><tr><th>Policy<th>Store<th>Mean<th>99th percentile"
                "<th>Total<th>Late reads<th>Their total\n");
    for (unsigned i = 0; i < report->results->len; i++) {
        struct counters total = put_row(report, i);
        put(report, "<td>%s<td>%s<td>%s<td>%" PRIu64 "<td>%s\n",
            seconds_format(counters_response_time(total)).text,
            seconds_format(result_at(report, i)->wait_p99).text, seconds_format(total.waiting).text,
            total.late, seconds_format(total.late_waiting).text);
    }
    put(report, "</table></div>\n");
}

/* Draws hit ratio, WAN bytes and any wait side by side, from counters for each policy and point. */
static void put_charts(struct report *report, struct chart chart, const struct counters *tallies)
{
    chart.line_count = report->sweep.policy_count;
    chart.line_names = report->names;
    unsigned count = chart.line_count * chart.point_count;
    g_autofree double *y = g_new(double, count);
    chart.y = y;
    chart_legend(report->page, chart.line_names, chart.line_count);
    put(report, "<div class='charts'>\n");

    for (unsigned i = 0; i < count; i++)
        y[i] = tallies[i].reads ? counters_hit_ratio(tallies[i]) : NAN;
    chart.title = "Hit ratio";
    chart.y_most = 1;
    chart.y_format = percent_format;
    chart_draw(report->page, &chart);

    for (unsigned i = 0; i < count; i++)
        y[i] = tallies[i].wan_bytes;
    chart.title = "WAN bytes";
    chart.y_most = 0;
    chart.y_format = bytes_format;
    chart_draw(report->page, &chart);

    for (unsigned i = 0; i < count; i++)
        y[i] = tallies[i].answered ? counters_response_time(tallies[i]) : NAN;
    chart.title = "Mean wait of a read";
    chart.y_decimal = true;
    chart.y_format = seconds_format;
    if (!report->study->layout->instant)
        chart_draw(report->page, &chart);
    put(report, "</div>\n");
}

static void put_by_size(struct report *report)
{
    const struct sweep *sweep = &report->sweep;
    unsigned sizes = sweep->sizes->len;
    g_autofree struct counters *tallies = g_new(struct counters, sweep->policy_count * sizes);
    for (unsigned i = 0; i < sweep->policy_count * sizes; i++)
        tallies[i] = sweep_result(sweep, i % sizes, i / sizes)->total;
    put(report, "<h2>Against store size</h2>\n");
    put_charts(report,
               (struct chart){.x_title = "each site's store",
                              .point_count = sizes,
                              .x = (double *)sweep->sizes->data,
                              .x_logarithmic = true,
                              .x_format = bytes_format},
               tallies);
}

/* The least duration that is at least `seconds`, and round on a clock. */
static double round_duration(double seconds)
{
    static const double steps[] = {0.001, 0.01, 0.1, 0.5, 1,    2,    5,    10,    30,    60,
                                   120,   300,  600, 900, 1800, 3600, 7200, 14400, 21600, 43200};
    for (size_t i = 0; i < G_N_ELEMENTS(steps); i++)
        if (steps[i] >= seconds)
            return steps[i];
    return 86400 * ceil(seconds / 86400);
}

static void put_by_time(struct report *report)
{
    const struct trace *trace = report->study->trace;
    double period = (trace->end - trace->start) / 1e6 / REPLAY_PERIODS, starts[REPLAY_PERIODS];
    for (unsigned i = 0; i < REPLAY_PERIODS; i++)
        starts[i] = i * period;
    g_autofree struct counters *tallies =
        g_new(struct counters, report->sweep.policy_count * REPLAY_PERIODS);
    for (unsigned i = 0; i < report->sweep.policy_count * REPLAY_PERIODS; i++)
        tallies[i] = result_at(report, i / REPLAY_PERIODS)->periods[i % REPLAY_PERIODS];
    put(report, "<h2>Over time</h2>\n<p class='faint'>Stores: %s. Each point covers %s.</p>\n",
        report->labels[0].text, seconds_format(period).text);
    put_charts(report,
               (struct chart){.x_title = "time since the first request",
                              .point_count = REPLAY_PERIODS,
                              .x = starts,
                              .x_step = round_duration(period * REPLAY_PERIODS / 7),
                              .x_format = seconds_format},
               tallies);
}

static void put_sites(struct report *report)
{
    const struct replay_result *chosen = result_at(report, report->chosen);
    put(report,
        "<h2>Each site under %s</h2>\n<p class='faint'>A site needs the smallest store that "
        "brings it within %.0f points of its best hit ratio.</p>\n<div "
        "class='table'><table><tr><th>Site<th>Reads"
        "<th>Hit ratio (%s)<th>Needs<th>Hit ratio then\n",
        chosen->policy->name, 100 * ADVICE_TOLERANCE, report->labels[0].text);
    for (uint32_t site = 0; site < chosen->site_count; site++) {
        unsigned size = advice_size(&report->sweep, report->chosen, site);
        put(report, "<tr><td class='name'>");
        put_name(report, layout_site(report->study->layout, site)->location);
        if (chosen->sites[site].reads == 0)
            put(report, "<td>0<td>-<td>-<td>-\n");
        else
            put(report, "<td>%" PRIu64 "<td>%.1f%%<td>%s<td>%.1f%%\n", chosen->sites[site].reads,
                100 * counters_hit_ratio(chosen->sites[site]),
                bytes_format(g_array_index(report->sweep.sizes, double, size)).text,
                100 * counters_hit_ratio(
                          sweep_result(&report->sweep, size, report->chosen)->sites[site]));
    }
    put(report, "</table></div>\n");
}

static void put_heaviest_files(struct report *report)
{
    const struct trace *trace = report->study->trace;
    g_autofree bool *shown = g_new0(bool, trace->files->len);
    put(report, "<h2>Files with the most bytes read</h2>\n<div "
                "class='table'><table><tr><th>Path<th>Size<th>Reads\n");
    for (unsigned row = 0; row < MIN(HEAVIEST_FILES, trace->files->len); row++) {
        uint32_t heaviest = 0;
        double most = -1;
        for (uint32_t file = 0; file < trace->files->len; file++) {
            double bytes =
                (double)trace_file(trace, file)->reads * trace_file(trace, file)->largest_size;
            if (!shown[file] && bytes > most) {
                heaviest = file;
                most = bytes;
            }
        }
        shown[heaviest] = true;
        put(report, "<tr><td class='name'>");
        put_name(report, names_text(&trace->paths, heaviest));
        put(report, "<td>%s<td>%" PRIu64 "\n",
            size_format(trace_file(trace, heaviest)->largest_size).text,
            trace_file(trace, heaviest)->reads);
    }
    put(report, "</table></div>\n");
}

static void put_page(struct report *report)
{
    g_autofree char *description = study_describe(report->study);
    put(report, "%s<h1>AspenFS simulation: ", head);
    put_name(report, report->study->title);
    put(report, "</h1>\n<p class='faint'>%s. Seed %u.</p>\n", description,
        report->study->rules.seed);
    for (unsigned i = 0; i < report->study->notes->len; i++) {
        put(report, "<p class='faint'>Note: ");
        put_name(report, report->study->notes->pdata[i]);
        put(report, "</p>\n");
    }
    put_advice(report);
    put_results(report);
    put_waits(report);
    put_by_size(report);
    put_by_time(report);
    put_sites(report);
    put_heaviest_files(report);
    put(report, "</body></html>\n");
}

static int run_sweep(struct study *study, struct sweep *sweep, struct error *error)
{
    static const double shares[] = {0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.6, 1};
    for (uint32_t node = 0; node < study->layout->nodes->len; node++)
        layout_node(study->layout, node)->capacity.kind = ROOM_UNSET;

    struct room sizes[G_N_ELEMENTS(shares)];
    for (size_t i = 0; i < G_N_ELEMENTS(shares); i++)
        sizes[i] = (struct room){ROOM_SHARE, shares[i]};
    int status = study_run(study, sizes, G_N_ELEMENTS(sizes), sweep->results, error);
    if (status < 0 && (status != -EOVERFLOW || sweep->results->len == 0))
        return status;

    for (unsigned size = 0; size < sweep->results->len / sweep->policy_count; size++) {
        struct room room = sweep_result(sweep, size, 0)->site_size;
        double bytes = MAX(room_bytes(room, study->trace->distinct_bytes), 1);
        g_array_append_val(sweep->sizes, bytes);
    }
    return 0;
}

static int save(const char *path, const GString *page, struct error *error)
{
    auto_close int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666);
    int status = fd < 0 ? -errno : io_write_all(fd, page->str, page->len);
    if (status < 0)
        return error_set(error, -status, "cannot write the report to %s: %s", path,
                         g_strerror(-status));
    return 0;
}

int report_write(const char *path, struct study *study, const GPtrArray *results,
                 struct error *error)
{
    unsigned policies = study->policies->len;
    g_autofree const char **names = g_new(const char *, policies);
    for (unsigned i = 0; i < policies; i++)
        names[i] = ((const struct policy *)study->policies->pdata[i])->name;
    g_autofree struct quantity *labels = g_new(struct quantity, study->sizes->len);
    for (unsigned i = 0; i < study->sizes->len; i++)
        labels[i] = room_label(study->layout, g_array_index(study->sizes, struct room, i));

    g_autoptr(GArray) sizes = g_array_new(false, false, sizeof(double));
    g_autoptr(GPtrArray) swept = g_ptr_array_new_with_free_func(g_free);
    g_autoptr(GString) page = g_string_new(NULL);
    struct report report = {
        page,
        study,
        results,
        labels,
        names,
        {policies, sizes, swept},
        advice_policy((const struct replay_result *const *)results->pdata, policies)};
    int status = run_sweep(study, &report.sweep, error);
    if (status < 0)
        return status;
    put_page(&report);
    return save(path, page, error);
}
