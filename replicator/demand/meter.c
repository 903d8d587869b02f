#include "replicator/demand/meter.h"

#include "common/lock.h"
#include "replicator/demand/ledger.h"
#include "replicator/demand/links.h"
#include "replicator/repair/repair.h"
#include "replicator/transfer/fetcher.h"

#define INTERVAL 5 /* seconds */
#define SAMPLES 120
#define LINK_NOTE_GAP (60 * SECOND)

struct sample {
    int64_t time;
    uint64_t reads, hits, wan_bytes;
    uint64_t predicted_bytes, predicted_read_bytes;
};

struct meter {
    struct demand *demand;
    struct chore *chore;
    _Atomic uint64_t hits, misses, writes;
    struct deadline next_link_note;

    GMutex lock;
    struct sample ring[SAMPLES];
    uint64_t taken;
};

void meter_count(struct meter *meter, const struct access *access, bool missed)
{
    if (access->kind != ACCESS_READ) {
        meter->writes += access->count;
        return;
    }
    /* Of several opens in a row, the first brings the file. */
    meter->misses += missed;
    meter->hits += access->count - missed;
}

static struct sample sample_now(struct meter *meter)
{
    struct demand *demand = meter->demand;
    struct sample sample = {.time = clock_wall() / SECOND, .hits = meter->hits};
    sample.reads = sample.hits + meter->misses;
    struct cache_totals cache = ledger_totals(demand->ledger).cache;
    sample.predicted_bytes = cache.predicted_bytes;
    sample.predicted_read_bytes = cache.predicted_read_bytes;
    auto_roster struct roster *roster = repair_roster(demand->node->repair);
    for (unsigned i = 0; i < roster->count; i++) {
        uint32_t peer = roster->entries[i].member.id;
        if (topology_hops(roster->topology, demand->self, peer) > HOPS_SITE)
            sample.wan_bytes += fetcher_link(demand->node->fetcher, peer).bytes_received;
    }
    return sample;
}

static void keep_sample(struct meter *meter, struct sample sample)
{
    hold_mutex(&meter->lock);
    meter->ring[meter->taken++ % SAMPLES] = sample;
}

static struct deadline run(void *context)
{
    struct meter *meter = context;
    keep_sample(meter, sample_now(meter));
    if (deadline_passed(meter->next_link_note) && links_publish(meter->demand))
        meter->next_link_note = deadline_in(LINK_NOTE_GAP);
    return deadline_in(INTERVAL * SECOND);
}

static int handle_series(void *context, struct control_call *call,
                         struct error *error G_GNUC_UNUSED)
{
    struct meter *meter = context;
    json_t *samples = json_array();
    hold_mutex(&meter->lock);
    for (uint64_t i = meter->taken - MIN(meter->taken, SAMPLES); i < meter->taken; i++) {
        const struct sample *sample = &meter->ring[i % SAMPLES];
        json_array_append_new(
            samples, json_pack("{s:I, s:I, s:I, s:I, s:I, s:I}", "time", (json_int_t)sample->time,
                               "reads", (json_int_t)sample->reads, "hits", (json_int_t)sample->hits,
                               "wan_bytes", (json_int_t)sample->wan_bytes, "predicted_bytes",
                               (json_int_t)sample->predicted_bytes, "predicted_read_bytes",
                               (json_int_t)sample->predicted_read_bytes));
    }
    call->reply = json_pack("{s:i, s:o}", "interval", INTERVAL, "samples", samples);
    return 0;
}

static void report_prediction(struct report *report, const struct cache_totals *cache)
{
    report_field(report, "predicted",
                 json_pack("{s:I, s:I, s:I, s:I, s:I}", "copies", (json_int_t)cache->predicted,
                           "bytes", (json_int_t)cache->predicted_bytes, "read",
                           (json_int_t)cache->predicted_read, "read_bytes",
                           (json_int_t)cache->predicted_read_bytes, "budget",
                           (json_int_t)cache->budget));
    report_metric(report, "predicted_copies_total", "Copies made before they were asked for.",
                  cache->predicted);
    report_metric(report, "predicted_bytes_total", "Bytes in predicted copies.",
                  cache->predicted_bytes);
    report_metric(report, "predicted_read_copies_total", "Predicted copies that were then read.",
                  cache->predicted_read);
    report_metric(report, "predicted_read_bytes_total", "Bytes in predicted copies that were read.",
                  cache->predicted_read_bytes);
    report_metric(report, "prediction_budget_bytes", "What prediction may still spend.",
                  cache->budget);
}

static void report_demand(void *context, struct report *report)
{
    struct meter *meter = context;
    struct sample now = sample_now(meter);
    if (now.reads > 0)
        report_field(report, "hit_ratio", json_real((double)now.hits / (double)now.reads));
    report_field(report, "reads", json_integer(now.reads));
    report_field(report, "hits", json_integer(now.hits));
    report_field(report, "wan_bytes", json_integer(now.wan_bytes));
    report_metric(report, "reads_total", "Requests to read a file.", now.reads);
    report_metric(report, "read_hits_total", "Reads of a file that this node had whole.", now.hits);
    report_metric(report, "writes_total", "Requests to write a file.", meter->writes);
    report_metric(report, "wan_bytes_total", "Bytes fetched from other sites.", now.wan_bytes);

    struct ledger_totals totals = ledger_totals(meter->demand->ledger);
    report_metric(report, "cache_files", "Ordinary copies that this node keeps.",
                  totals.cache.files);
    report_metric(report, "leftover_bytes", "Scratch blocks and evicted copies not yet deleted.",
                  totals.leftover_bytes[LEFTOVER_SPARE] + totals.leftover_bytes[LEFTOVER_SCRATCH]);
    report_prediction(report, &totals.cache);
    ledger_report_links(meter->demand->ledger, report);
}

struct meter *meter_new(struct demand *demand)
{
    struct meter *meter = g_new0(struct meter, 1);
    meter->demand = demand;
    meter->chore = demand_add_chore(demand, "meter", run, meter);
    g_mutex_init(&meter->lock);
    control_server_add(demand->node->control, "series", handle_series, meter);
    reporters_add(demand->node->reporters, report_demand, meter);
    return meter;
}

void meter_free(struct meter *meter)
{
    g_mutex_clear(&meter->lock);
    g_free(meter);
}
