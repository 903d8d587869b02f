#include <sys/stat.h>
#include <unistd.h>

#include "tools/cli/output.h"
#include "tools/sim/experiments/experiment.h"
#include "tools/sim/input/measures.h"
#include "tools/sim/report/report.h"

/* It may be a slip in a name, and it makes every policy look better or worse than it should. */
static void note_idle_sites(const struct study *study, const struct replay_result *result)
{
    unsigned idle = 0, first = 0;
    for (uint32_t site = 0; site < result->site_count; site++)
        if (result->sites[site].reads + result->sites[site].writes == 0 && idle++ == 0)
            first = site;
    if (idle)
        output_warning("sites that make no request: %u of %u, such as %s", idle, result->site_count,
                       layout_site(study->layout, first)->location);
}

static bool is_same_file(const char *a, const char *b)
{
    struct stat first, second;
    return a && b && stat(a, &first) == 0 && stat(b, &second) == 0 && S_ISREG(first.st_mode) &&
           first.st_dev == second.st_dev && first.st_ino == second.st_ino;
}

/* Before the long work, and not after it. */
static int check_report_path(const struct command *command, const char *path, struct error *error)
{
    if (is_same_file(path, command_value(command, "trace")) ||
        is_same_file(path, command_value(command, "topology")))
        return usage_error(error, "the report would replace %s; give it a name of its own", path);
    g_autofree char *folder = g_path_get_dirname(path);
    if (access(path, W_OK) < 0 && (errno != ENOENT || access(folder, W_OK) < 0))
        return error_from_errno(error, "cannot write the report to %s", path);
    return 0;
}

static int run_study(const struct command *command, struct error *error)
{
    g_auto(Study) study = {0};
    const char *report = command_value(command, "report");
    int status = report ? check_report_path(command, report, error) : 0;
    if (status != 0 || (status = study_prepare(command, &study, error)) != 0)
        return status;
    for (unsigned i = 0; i < study.notes->len; i++)
        output_warning("%s", (char *)study.notes->pdata[i]);

    g_autoptr(GPtrArray) results = g_ptr_array_new_with_free_func(g_free);
    status = study_run(&study, (struct room *)study.sizes->data, study.sizes->len, results, error);
    if (status < 0)
        return status;
    note_idle_sites(&study, results->pdata[0]);
    (command->json ? study_print_json : study_print)(&study, results);
    return report ? report_write(report, &study, results, error) : VERB_DONE;
}

/* An experiment brings its own topology, workload and policies. */
static int refuse_other_flags(const struct command *command, bool is_experiment,
                              struct error *error)
{
    static const char *const its_own[] = {"experiment", "seeds", "scale", NULL};
    for (const struct flag *flag = command->verb->flags; flag->name; flag++)
        if (command_has(command, flag->name) && !g_str_equal(flag->name, "seed") &&
            g_strv_contains(its_own, flag->name) != is_experiment)
            return usage_error(error, "--%s %s --experiment; leave it out", flag->name,
                               is_experiment ? "has no effect on an" : "is only for an");
    return 0;
}

static int run_experiment(const struct command *command, struct error *error)
{
    const struct experiment *experiment =
        experiment_find(command_value(command, "experiment"), error);
    uint64_t seed = 1, seeds = 5;
    double scale;
    if (!experiment || command_number(command, "seed", 0, UINT32_MAX, &seed, error) ||
        command_number(command, "seeds", 1, 1000, &seeds, error))
        return VERB_USAGE;
    if (measure_share(command_value(command, "scale") ?: "1", &scale, error) < 0)
        return error_wrap(error, VERB_USAGE, "--scale");
    experiment_run(experiment, seed, seeds, scale, command->json);
    return VERB_DONE;
}

static int run(struct command *command, struct error *error)
{
    bool is_experiment = command_has(command, "experiment");
    if (command_has(command, "trace") + command_has(command, "workload") + is_experiment != 1)
        return usage_error(error,
                           "give one of --trace FILE, --workload NAME and --experiment NAME");
    if (refuse_other_flags(command, is_experiment, error))
        return VERB_USAGE;
    return is_experiment ? run_experiment(command, error) : run_study(command, error);
}

static const struct flag flags[] = {
    {"trace", 0, "FILE", "CSV or a web server's log, compressed or not; - for a pipe"},
    {"workload", 0, "NAME", "generated work, such as workflow, pipeline, build or zipf"},
    {"experiment", 0, "NAME", "a paper's: btbest, efs, tree, rdt or availability"},
    {"policy", 0, "LIST", "the policies to compare, or all (auto,lru)"},
    {"capacity", 0, "LIST", "each site's store: a size, or a share of all files (10%)"},
    {"report", 0, "OUT.html", "also write a page with plots and a recommendation"},
    {"seed", 0, "N", "for all that is random (1)"},
    {"sites", 0, "N", "how many sites (as the trace names, or else 8)"},
    {"regions", 0, "N", "group the sites into regions"},
    {"nodes", 0, "N", "nodes that share each site's store (1)"},
    {"topology", 0, "FILE", "a table of regions, sites and nodes"},
    {"bandwidth", 0, "SPEED", "of each site's link, such as 100Mbit (no limit)"},
    {"latency", 0, "TIME", "of each site's link, one way (none)"},
    {"uptime", 0, "SHARE", "of each node, which fails at random (100%)"},
    {"outage", 0, "TIME", "the mean length of such a failure (10m)"},
    {"copies", 0, "N", "keep a floor of copies in the sites, with no origin"},
    {"availability", 0, "SHARE", "likewise, as many as reach this availability"},
    {"repair-after", 0, "TIME", "when a failed node's primaries are replaced (5m)"},
    {"writes", 0, "HOW", "invalidate or update the other copies (invalidate)"},
    {"slot", 0, "TIME", "the length of a slot (10s)"},
    {"slots", 0, "N", "slots in a round (6)"},
    {"set", 0, "KEY=VALUE", "a policy's setting, as for `config set`"},
    {"rule", 0, "DIR=POLICY", "another policy for one directory, as by `rule set`"},
    {"listing", 0, "WHAT", "a directory lists the files seen so far, or all (seen)"},
    {"requests", 0, "N", "the length of a workload (100000)"},
    {"multiply-sizes", 0, "N", "make every file N times as large (1)"},
    {"decimal", 0, "MARK", "point or comma, if a file's numbers leave it open"},
    {"skip-broken", 0, NULL, "count a trace's broken lines instead of stopping at one"},
    {"seeds", 0, "N", "how many times to run an experiment (5)"},
    {"scale", 0, "SHARE", "of the paper's work, for a quick look (100%)"},
    {0},
};

const struct verb verb_sim = {
    .name = "sim",
    .summary = "compare policies and store sizes in the simulator",
    .details = "A trace has the columns time,client,path,size,op and perhaps site, as `aspenfs\n"
               "trace` writes them. A hit is a read served from the reader's own site.\n"
               "The workloads are workflow, pipeline, release, build, training, zipf, shifting,\n"
               "scan and write-heavy, and three made to defeat a cache: loop, twice and bait.",
    .example = "aspenfs sim --trace week.csv --capacity 5%,20% --report week.html\n"
               "aspenfs sim --workload build --bandwidth 100Mbit --latency 20ms\n"
               "aspenfs sim --experiment efs",
    .flags = flags,
    .traits = VERB_REPORTS | VERB_NO_NODE,
    .run = run,
};
