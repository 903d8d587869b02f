#include "tools/sim/experiments/experiment.h"

#include <stdio.h>

#include "common/node/units.h"
#include "tools/cli/output.h"
#include "tools/sim/parallel.h"

/* How far a mean may be from a paper's figure: points of a percentage, else a share of it. */
#define TOLERANCE_POINTS 3.0
#define TOLERANCE_SHARE 0.1

struct finding {
    char *label;
    const char *unit;
    struct paper_claim claim;
    double value;
};

struct summary {
    const struct finding *finding;
    double mean, deviation, least, most;
};

const struct experiment *experiment_find(const char *name, struct error *error)
{
    static const struct experiment *const all[] = {&experiment_btbest, &experiment_efs,
                                                   &experiment_tree, &experiment_rdt,
                                                   &experiment_availability};
    g_autoptr(GString) known = g_string_new(NULL);
    for (size_t i = 0; i < G_N_ELEMENTS(all); i++) {
        if (g_ascii_strcasecmp(name, all[i]->name) == 0)
            return all[i];
        g_string_append_printf(known, "%s%s", i ? ", " : "", all[i]->name);
    }
    error_set(error, ENOENT, "there is no experiment '%.60s'; choose from %s", name, known->str);
    return NULL;
}

void trial_note(struct trial *trial, struct paper_claim claim, double value, const char *unit,
                const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    struct finding finding = {g_strdup_vprintf(format, arguments), unit, claim, value};
    va_end(arguments);
    g_array_append_val(trial->findings, finding);
}

unsigned trial_count(const struct trial *trial, unsigned count)
{
    return fmax(ceil(trial->scale * count - 1e-9), 1);
}

struct policy_settings *trial_settings(const char *name, ...)
{
    struct policy_settings *settings = policy_settings_new();
    va_list arguments;
    va_start(arguments, name);
    for (; name; name = va_arg(arguments, const char *)) {
        int status = policy_settings_set(settings, name, va_arg(arguments, const char *), NULL);
        g_assert(status == 0);
    }
    va_end(arguments);
    return settings;
}

static struct summary summarize(const struct trial *trials, unsigned seeds, unsigned index)
{
    struct summary summary = {&g_array_index(trials[0].findings, struct finding, index),
                              .least = INFINITY, .most = -INFINITY};
    for (unsigned i = 0; i < seeds; i++) {
        double value = g_array_index(trials[i].findings, struct finding, index).value;
        summary.mean += value / seeds;
        summary.least = fmin(summary.least, value);
        summary.most = fmax(summary.most, value);
    }
    for (unsigned i = 0; seeds > 1 && i < seeds; i++)
        summary.deviation +=
            pow(g_array_index(trials[i].findings, struct finding, index).value - summary.mean, 2) /
            (seeds - 1);
    summary.deviation = sqrt(summary.deviation);
    return summary;
}

/* NULL if the paper makes no claim. */
static const char *judge(const struct summary *summary)
{
    struct paper_claim claim = summary->finding->claim;
    if (isinf(claim.low) && isinf(claim.high))
        return NULL;
    if (claim.low == claim.high) {
        double tolerance = g_str_equal(summary->finding->unit, "%") ? TOLERANCE_POINTS
                                                                    : TOLERANCE_SHARE * claim.low;
        return fabs(summary->mean - claim.low) <= tolerance ? "yes" : "no";
    }
    /* A difference too small to be printed bears nothing out. */
    double least = round(10 * summary->least) / 10, most = round(10 * summary->most) / 10;
    if (least > claim.low && most < claim.high)
        return "yes";
    return most <= claim.low || least >= claim.high ? "no" : "some seeds";
}

static struct quantity claim_format(const struct finding *finding)
{
    struct quantity words = {"-"};
    struct paper_claim claim = finding->claim;
    if (claim.low == claim.high)
        snprintf(words.text, sizeof words.text, "%g%s", claim.low, finding->unit);
    else if (isfinite(claim.low) && isfinite(claim.high))
        snprintf(words.text, sizeof words.text, "%g to %g%s", claim.low, claim.high, finding->unit);
    else if (isfinite(claim.low) || isfinite(claim.high))
        snprintf(words.text, sizeof words.text, "%s %g%s", isfinite(claim.low) ? "above" : "below",
                 isfinite(claim.low) ? claim.low : claim.high, finding->unit);
    return words;
}

static void print_wrapped(const char *text)
{
    enum {
        COLUMNS = 96
    };
    for (const char *lead = "- "; *text; lead = "  ") {
        const char *end =
            strlen(text) <= COLUMNS ? strchr(text, '\0') : memrchr(text, ' ', COLUMNS + 1);
        printf("%s%.*s\n", lead, (int)(end - text), text);
        text = end + (*end == ' ');
    }
}

static void print_table(const struct experiment *experiment, const struct trial *trials,
                        unsigned seeds)
{
    printf(
        "%s\nMeans and standard deviations over %u seed%s from %u, at %g%% of the paper's work\n\n",
        experiment->paper, seeds, seeds == 1 ? "" : "s", trials[0].seed, 100 * trials[0].scale);
    struct grid *grid = grid_new("MEASURE\t>PAPER\t>OURS\t>SPREAD\tREPRODUCED");
    unsigned claims = 0, reproduced = 0;
    for (unsigned i = 0; i < trials[0].findings->len; i++) {
        struct summary summary = summarize(trials, seeds, i);
        const char *verdict = judge(&summary);
        grid_add(grid, "%s", summary.finding->label);
        grid_add(grid, "%s", claim_format(summary.finding).text);
        grid_add(grid, "%.1f%s", fabs(summary.mean) < 0.05 ? 0 : summary.mean,
                 summary.finding->unit);
        grid_add(grid, "%.1f", summary.deviation);
        grid_add(grid, "%s", verdict ?: "-");
        if (!verdict)
            continue;
        claims++;
        reproduced += g_str_equal(verdict, "yes");
        grid_colour(grid, g_str_equal(verdict, "yes") ? COLOUR_GOOD : COLOUR_WARNING);
    }
    grid_finish(grid);
    printf("\nOf %u comparisons with the paper, %u reproduce and %u do not. A figure reproduces if "
           "our mean is\n"
           "within %g points of it (or %g%%, if it is no percentage); a bound, if every seed keeps "
           "it.\n",
           claims, reproduced, claims - reproduced, TOLERANCE_POINTS, 100 * TOLERANCE_SHARE);
    printf("\nWhere the paper is silent, or we depart from it:\n");
    for (const char *const *assumption = experiment->assumptions; *assumption; assumption++)
        print_wrapped(*assumption);
}

static void print_json(const struct experiment *experiment, const struct trial *trials,
                       unsigned seeds)
{
    json_t *results = json_array(), *assumptions = json_array();
    for (unsigned i = 0; i < trials[0].findings->len; i++) {
        struct summary summary = summarize(trials, seeds, i);
        const struct finding *finding = summary.finding;
        const char *verdict = judge(&summary);
        json_array_append_new(
            results, json_pack("{ss ss ss? sf sf sf sf ss?}", "measure", finding->label, "unit",
                               finding->unit + (*finding->unit == ' '), "paper",
                               verdict ? claim_format(finding).text : NULL, "mean", summary.mean,
                               "deviation", summary.deviation, "least", summary.least, "most",
                               summary.most, "reproduced", verdict));
    }
    for (const char *const *assumption = experiment->assumptions; *assumption; assumption++)
        json_array_append_new(assumptions, json_string(*assumption));
    json_auto_t *reply = json_pack("{ss ss si sf so so}", "experiment", experiment->name, "paper",
                                   experiment->paper, "seeds", seeds, "scale", trials[0].scale,
                                   "results", results, "assumptions", assumptions);
    output_json(reply);
}

static void run_trial(void *job)
{
    struct trial *trial = job;
    trial->experiment->run(trial);
}

static void finding_clear(void *finding)
{
    g_free(((struct finding *)finding)->label);
}

void experiment_run(const struct experiment *experiment, uint32_t first_seed, unsigned seeds,
                    double scale, bool json)
{
    g_autofree struct trial *trials = g_new(struct trial, seeds);
    for (unsigned i = 0; i < seeds; i++) {
        trials[i] = (struct trial){experiment, first_seed + i, scale,
                                   g_array_new(false, false, sizeof(struct finding))};
        g_array_set_clear_func(trials[i].findings, finding_clear);
    }
    parallel_run(&(struct parallel_work){run_trial, trials, sizeof *trials, seeds,
                                         .task = experiment->name});
    (json ? print_json : print_table)(experiment, trials, seeds);
    for (unsigned i = 0; i < seeds; i++)
        g_array_unref(trials[i].findings);
}
