#include "tools/sim/study.h"

#include <inttypes.h>
#include <stdio.h>

#include "common/node/names.h"
#include "tools/cli/output.h"
#include "tools/sim/input/measures.h"
#include "tools/sim/parallel.h"

void study_clear(struct study *study)
{
    g_free(study->title);
    g_free(study->file_policies);
    g_clear_pointer(&study->trace, trace_free);
    g_clear_pointer(&study->layout, layout_free);
    g_clear_pointer(&study->settings, policy_settings_free);
    g_clear_pointer(&study->policies, g_ptr_array_unref);
    g_clear_pointer(&study->sizes, g_array_unref);
    g_clear_pointer(&study->notes, g_ptr_array_unref);
}

struct run {
    struct replay_setup setup;
    struct replay_result *result;
    int status;
    struct error error;
};

static void run_one(void *job)
{
    struct run *run = job;
    run->status = replay_run(&run->setup, &run->result, &run->error);
}

int study_run(const struct study *study, const struct room *sizes, unsigned size_count,
              GPtrArray *results, struct error *error)
{
    unsigned policies = study->policies->len, count = size_count * policies;
    _Atomic uint64_t played = 0;
    g_autofree struct run *runs = g_new0(struct run, count);
    for (unsigned i = 0; i < count; i++) {
        runs[i].setup = (struct replay_setup){
            study->rules,    study->trace,         study->layout, sizes[i / policies],
            study->list_all, study->file_policies, &played};
        runs[i].setup.rules.policy = study->policies->pdata[i % policies];
    }
    parallel_run(&(struct parallel_work){run_one, runs, sizeof *runs, count, "simulating", &played,
                                         count * study->trace->length});

    int status = 0;
    for (const struct run *run = runs; run < runs + count; run++) {
        if (run->status == 0) {
            g_ptr_array_add(results, run->result);
        } else if (status == 0 || status == -EOVERFLOW) {
            status = error_set(error, -run->status, "%s", run->error.message);
        }
    }
    return status;
}

static uint32_t files_requested(const struct trace *trace)
{
    uint32_t count = 0;
    for (uint32_t file = 0; file < trace->files->len; file++)
        count += !trace_file(trace, file)->declared || trace_file(trace, file)->largest_size > 0;
    return count;
}

static const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

char *study_describe(const struct study *study)
{
    const struct trace *trace = study->trace;
    uint32_t files = files_requested(trace), sites = study->layout->sites->len;
    return g_strdup_printf(
        "%" PRIu64 " request%s over %s for %u file%s of %s in all, at %u site%s", trace->length,
        plural(trace->length), seconds_format((trace->end - trace->start) / 1e6).text, files,
        plural(files), size_format(trace->distinct_bytes).text, sites, plural(sites));
}

static bool any_unserved(const GPtrArray *results)
{
    for (unsigned i = 0; i < results->len; i++)
        if (((struct replay_result *)results->pdata[i])->total.unserved)
            return true;
    return false;
}

void study_print(const struct study *study, const GPtrArray *results)
{
    g_autofree char *description = study_describe(study);
    printf("%s\n\n", description);

    bool timed = !study->layout->instant, failing = any_unserved(results);
    g_autofree char *headings = g_strconcat(
        "POLICY\t>STORE\t>HIT RATIO\t>MISSES\t>WAN BYTES\t>OF BYTES READ\t>PREDICTED",
        timed ? "\t>RESPONSE\t>P99\t>TOTAL WAIT\t>LATE" : "", failing ? "\t>UNSERVED" : "", NULL);
    struct grid *grid = grid_new(headings);
    for (unsigned i = 0; i < results->len; i++) {
        const struct replay_result *result = results->pdata[i];
        struct counters total = result->total;
        grid_add(grid, "%s", result->policy->name);
        grid_add(grid, "%s", room_label(study->layout, result->site_size).text);
        grid_add(grid, "%.1f%%", 100 * counters_hit_ratio(total));
        grid_add(grid, "%" PRIu64, total.reads - total.hits);
        grid_add(grid, "%s", bytes_format(total.wan_bytes).text);
        grid_add(grid, "%.1f%%", 100 * counters_wan_ratio(total));
        grid_add(grid, "%s", bytes_format(total.predicted_bytes).text);
        if (timed) {
            grid_add(grid, "%s", seconds_format(counters_response_time(total)).text);
            grid_add(grid, "%s", seconds_format(result->wait_p99).text);
            grid_add(grid, "%s", seconds_format(total.waiting).text);
            grid_add(grid, "%" PRIu64, total.late);
        }
        if (failing)
            grid_add(grid, "%" PRIu64, total.unserved);
    }
    grid_finish(grid);
}

static json_t *bytes_to_json(double bytes)
{
    return bytes < 0x1p63 ? json_integer(bytes) : json_real(bytes);
}

static void add_counters(json_t *object, struct counters counters)
{
    json_object_set_new(object, "requests", json_integer(counters.reads + counters.writes));
    json_object_set_new(object, "hit_ratio", json_real(counters_hit_ratio(counters)));
    json_object_set_new(object, "requested_bytes", bytes_to_json(counters.requested_bytes));
    json_object_set_new(object, "wan_bytes", bytes_to_json(counters.wan_bytes));
    json_object_set_new(object, "predicted_bytes", bytes_to_json(counters.predicted_bytes));
    json_object_set_new(object, "reads", json_integer(counters.reads));
    json_object_set_new(object, "writes", json_integer(counters.writes));
    json_object_set_new(object, "hits", json_integer(counters.hits));
    json_object_set_new(object, "unserved", json_integer(counters.unserved));
    json_object_set_new(object, "copies_made", json_integer(counters.copies_made));
    json_object_set_new(object, "response_seconds", json_real(counters_response_time(counters)));
    json_object_set_new(object, "wait_seconds", json_real(counters.waiting));
    json_object_set_new(object, "late_reads", json_integer(counters.late));
    json_object_set_new(object, "late_wait_seconds", json_real(counters.late_waiting));
}

static json_t *site_to_json(const struct study *study, const struct replay_result *result,
                            uint32_t number)
{
    const struct layout_site *site = layout_site(study->layout, number);
    double capacity = 0;
    for (uint32_t node = site->first_node; node < site->first_node + site->node_count; node++)
        capacity +=
            layout_capacity(study->layout, node, result->site_size, study->trace->distinct_bytes);
    json_t *object = json_pack("{so so}", "site", name_to_json(site->location), "capacity_bytes",
                               bytes_to_json(capacity));
    add_counters(object, result->sites[number]);
    return object;
}

void study_print_json(const struct study *study, const GPtrArray *results)
{
    json_t *list = json_array();
    for (unsigned i = 0; i < results->len; i++) {
        const struct replay_result *result = results->pdata[i];
        json_t *object = json_pack("{ss ss}", "policy", result->policy->name, "capacity",
                                   room_label(study->layout, result->site_size).text);
        add_counters(object, result->total);
        json_object_set_new(object, "wait_p99_seconds", json_real(result->wait_p99));
        json_t *sites = json_array();
        for (uint32_t site = 0; site < result->site_count; site++)
            json_array_append_new(sites, site_to_json(study, result, site));
        json_object_set_new(object, "sites", sites);
        json_array_append_new(list, object);
    }
    const struct trace *trace = study->trace;
    json_auto_t *reply =
        json_pack("{so sI sI sf}", "results", list, "files", (json_int_t)files_requested(trace),
                  "distinct_bytes", (json_int_t)trace->distinct_bytes, "seconds",
                  (trace->end - trace->start) / 1e6);
    output_json(reply);
}
