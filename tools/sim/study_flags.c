/* From the command line to a study. Every flag is checked before any file is read. */
#include <math.h>

#include "tools/cli/output.h"
#include "tools/sim/comparators/comparators.h"
#include "tools/sim/input/directory_rules.h"
#include "tools/sim/input/layout_plan.h"
#include "tools/sim/input/measures.h"
#include "tools/sim/input/trace_read.h"
#include "tools/sim/study.h"
#include "tools/sim/workloads/workload.h"

#define OUTAGES_MAX 1e8

/* What is needed only until the trace and the layout exist. */
struct options {
    uint64_t sites, regions, nodes, requests; /* no sites: as the trace says, or else 8 */
    uint64_t size_factor;
    struct plan_item site;
    struct trace_reading reading;
    const struct workload *workload;
};

static int refuse(const char *flag, const char *value, struct error *error)
{
    return error_wrap(error, VERB_USAGE, "--%s '%.60s'", flag, value);
}

static int read_measure(const struct command *command, const char *flag,
                        int (*parse)(const char *, double *, struct error *), double *out,
                        struct error *error)
{
    const char *value = command_value(command, flag);
    return value && parse(value, out, error) < 0 ? refuse(flag, value, error) : 0;
}

/* Sets `*is_second` if the flag names the second of two words. */
static int read_choice(const struct command *command, const char *flag, const char *first,
                       const char *second, bool *is_second, struct error *error)
{
    const char *value = command_value(command, flag) ?: first;
    *is_second = g_str_equal(value, second);
    if (*is_second || g_str_equal(value, first))
        return 0;
    return usage_error(error, "--%s takes %s or %s", flag, first, second);
}

/* The items of a flag that may be repeated, or hold a list with commas. */
static char **read_list(const struct command *command, const char *flag, const char *standard)
{
    g_autofree char *joined = command_has(command, flag)
                                  ? g_strjoinv(",", (char **)command_values(command, flag))
                                  : g_strdup(standard);
    char **items = g_strsplit(*joined ? joined : " ", ",", 0);
    for (char **item = items; *item; item++)
        g_strstrip(*item);
    return items;
}

static int read_policies(const struct command *command, struct study *study, struct error *error)
{
    g_auto(GStrv) names = read_list(command, "policy", POLICY_DEFAULT ",lru");
    for (char **name = names; *name; name++) {
        bool all = g_str_equal(*name, "all");
        const struct policy *policy = all ? contender_at(0) : contender_find(*name, error);
        if (!policy)
            return VERB_USAGE;
        for (size_t next = 1; policy; policy = all ? contender_at(next++) : NULL)
            if (!g_ptr_array_find(study->policies, policy, NULL))
                g_ptr_array_add(study->policies, (void *)policy);
    }
    return 0;
}

static int read_sizes(const struct command *command, struct study *study, struct error *error)
{
    g_auto(GStrv) sizes = read_list(command, "capacity", "10%");
    for (char **text = sizes; *text; text++) {
        struct room size;
        if (measure_room(*text, &size, error) < 0)
            return refuse("capacity", *text, error);
        if (text[1] && g_ascii_isdigit((*text)[strlen(*text) - 1]) &&
            g_str_has_suffix(text[1], "%"))
            return usage_error(error,
                               "--capacity '%s,%s' could be one size or two; write a "
                               "fraction with a point, or give each size its unit",
                               *text, text[1]);
        g_array_append_val(study->sizes, size);
    }
    return 0;
}

static int read_settings(const struct command *command, struct study *study, struct error *error)
{
    for (const char *const *pair = command_values(command, "set"); *pair; pair++) {
        g_auto(GStrv) parts = g_strsplit(*pair, "=", 2);
        if (g_strv_length(parts) != 2)
            return usage_error(error, "--set takes KEY=VALUE, as in --set btbest.share=0.1");
        if (policy_settings_set(study->settings, parts[0], parts[1], error) < 0)
            return VERB_USAGE;
    }
    return 0;
}

static int read_rules(const struct command *command, struct study *study, struct error *error)
{
    struct simulation_rules *rules = &study->rules;
    *rules = (struct simulation_rules){
        .settings = study->settings, .slot_seconds = 10, .repair_after = 300, .mean_outage = 600};
    uint64_t slots = 6, seed = 1, copies = 0;
    if (command_number(command, "slots", 1, ROUND_SLOTS_MAX, &slots, error) ||
        command_number(command, "seed", 0, UINT32_MAX, &seed, error) ||
        command_number(command, "copies", 1, FLOOR_MAX, &copies, error) ||
        read_measure(command, "availability", measure_share, &rules->floor.availability, error) ||
        read_measure(command, "slot", measure_seconds, &rules->slot_seconds, error) ||
        read_measure(command, "outage", measure_seconds, &rules->mean_outage, error) ||
        read_measure(command, "repair-after", measure_seconds, &rules->repair_after, error) ||
        read_choice(command, "writes", "invalidate", "update", &rules->update_copies, error) ||
        read_choice(command, "listing", "seen", "all", &study->list_all, error))
        return VERB_USAGE;
    if (rules->slot_seconds < 0.001 || rules->mean_outage < 0.001)
        return usage_error(error, "--slot and --outage must be 1ms or more");
    if (rules->floor.availability >= 1)
        return usage_error(error,
                           "no number of copies makes a file certain; ask for less than 100%%");
    rules->slots = slots;
    rules->seed = seed;
    rules->floor.copies = copies;
    return 0;
}

static int read_options(const struct command *command, struct options *options, struct error *error)
{
    *options = (struct options){.nodes = 1, .requests = 100000, .size_factor = 1};
    bool comma;
    if (command_number(command, "sites", 1, LAYOUT_NODES_MAX, &options->sites, error) ||
        command_number(command, "regions", 1, LAYOUT_NODES_MAX, &options->regions, error) ||
        command_number(command, "nodes", 1, LAYOUT_NODES_MAX, &options->nodes, error) ||
        command_number(command, "requests", 1, UINT32_MAX, &options->requests, error) ||
        command_number(command, "multiply-sizes", 1, TRACE_SIZE_MAX, &options->size_factor,
                       error) ||
        read_measure(command, "bandwidth", rate_parse, &options->site.uplink.bandwidth, error) ||
        read_measure(command, "latency", measure_latency, &options->site.uplink.latency, error) ||
        read_measure(command, "uptime", measure_share, &options->site.uptime, error) ||
        read_choice(command, "decimal", "point", "comma", &comma, error))
        return VERB_USAGE;
    if (command_has(command, "decimal"))
        options->reading.decimal = comma ? ',' : '.';
    options->reading.skip_broken = command_has(command, "skip-broken");

    const char *workload = command_value(command, "workload");
    if (workload && !(options->workload = workload_find(workload, error)))
        return VERB_USAGE;
    if (!workload && command_has(command, "requests"))
        return usage_error(error, "--requests is for a --workload; a trace is played whole");
    if (command_has(command, "topology") && (options->sites || options->regions))
        return usage_error(error,
                           "the topology file names the sites; leave out --sites and --regions");
    if (options->sites * options->nodes > LAYOUT_NODES_MAX)
        return usage_error(error, "--sites times --nodes is above the limit of %d nodes",
                           LAYOUT_NODES_MAX);
    return 0;
}

static int load_trace(const struct command *command, const struct options *options,
                      struct study *study, struct error *error)
{
    const struct workload *workload = options->workload;
    const char *path = command_value(command, "trace");
    study->title = workload ? g_strdup_printf("%s: %s", workload->name, workload->summary)
                   : g_str_equal(path, "-") ? g_strdup("standard input")
                                            : g_path_get_basename(path);
    int status = workload ? workload_generate(workload, options->requests, study->rules.seed,
                                              &study->trace, error)
                          : trace_read(path, &options->reading, &study->trace, error);
    output_progress_end();
    if (status < 0)
        return status;
    if (trace_multiply_sizes(study->trace, options->size_factor, error) < 0)
        return refuse("multiply-sizes", command_value(command, "multiply-sizes"), error);
    g_ptr_array_extend(study->notes, study->trace->notes, (GCopyFunc)(void *)g_strdup, NULL);
    return 0;
}

static int add_site(struct layout_plan *plan, const struct options *options, const char *name,
                    unsigned number, struct error *error)
{
    g_autofree char *location =
        options->regions && !strchr(name, '/')
            ? g_strdup_printf("region%u/%s", (unsigned)(number % options->regions) + 1, name)
            : g_strdup(name);
    struct plan_item *item;
    if (layout_plan_item(plan, location, &item, error) < 0)
        return error_wrap(error, -EINVAL, "the site '%.60s'", name);
    return 0;
}

/* Sites that the trace names keep their names. Any more that are asked for have no clients. */
static int plan_from_flags(struct layout_plan *plan, const struct options *options,
                           const struct names *named, struct error *error)
{
    unsigned count = options->sites ?: named->texts->len ?: 8;
    if (named->texts->len > count)
        return usage_error(error, "the trace names %u sites; leave out --sites, or the site column",
                           named->texts->len);
    int status = 0;
    for (unsigned number = 0; number < count && status == 0; number++) {
        g_autofree char *name =
            number < named->texts->len
                ? g_strdup(names_text(named, number))
                : g_strdup_printf("%s%u", named->texts->len ? "idle" : "site", number + 1);
        status = add_site(plan, options, name, number, error);
    }
    return status;
}

static int check_outages(const struct study *study, struct error *error)
{
    double seconds = (study->trace->end - study->trace->start) / 1e6, outages = 0;
    for (uint32_t node = 0; node < study->layout->nodes->len; node++)
        outages += seconds * (1 - (layout_node(study->layout, node)->uptime ?: 1)) /
                   study->rules.mean_outage;
    if (outages > OUTAGES_MAX)
        return usage_error(
            error, "nodes would fail %.0f times, above the limit of %.0f; give a longer --outage",
            outages, OUTAGES_MAX);
    return 0;
}

int study_prepare(const struct command *command, struct study *study, struct error *error)
{
    *study = (struct study){
        .settings = policy_settings_new(),
        .policies = g_ptr_array_new(),
        .sizes = g_array_new(false, false, sizeof(struct room)),
        .notes = g_ptr_array_new_with_free_func(g_free),
    };
    struct options options;
    if (read_policies(command, study, error) || read_sizes(command, study, error) ||
        read_settings(command, study, error) || read_rules(command, study, error) ||
        directory_rules_check(command_values(command, "rule"), error) ||
        read_options(command, &options, error))
        return VERB_USAGE;

    g_autoptr(LayoutPlan) plan = layout_plan_new();
    const char *topology = command_value(command, "topology");
    int status =
        topology ? layout_plan_read(plan, topology, options.reading.decimal, study->notes, error)
                 : 0;
    if (status == 0)
        status = load_trace(command, &options, study, error);
    if (status == 0 && directory_rules_apply(command_values(command, "rule"), &study->trace->paths,
                                             &study->file_policies, error) < 0)
        return VERB_USAGE;
    if (status == 0 && !topology)
        status = plan_from_flags(plan, &options, &study->trace->sites, error);
    if (status != 0)
        return status;
    if ((status = layout_plan_build(plan, options.nodes, &options.site, &study->layout, error)) < 0)
        return topology ? error_wrap(error, status, "%s", topology) : status;
    return check_outages(study, error);
}
