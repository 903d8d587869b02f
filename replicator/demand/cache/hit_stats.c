#include "replicator/demand/cache/hit_stats.h"

#include "common/thread/lock.h"
#include "replicator/demand/cache/node_cache.h"
#include "replicator/demand/link_costs.h"
#include "replicator/peers.h"
#include "replicator/transfer/fetcher.h"

#define INTERVAL 5 /* seconds */
#define SAMPLES 120
#define LINK_NOTE_GAP (60 * SECOND)

struct sample {
    int64_t time;
    uint64_t reads, hits, wan_bytes;
    uint64_t predicted_bytes, predicted_read_bytes;
};

struct hit_stats {
    struct demand *demand;
    struct worker *worker;
    _Atomic uint64_t hits, misses, writes;
    struct deadline next_link_note;

    struct mutex lock;
    struct sample ring[SAMPLES];
    uint64_t taken;
};

void hit_stats_count(struct hit_stats *hit_stats, const struct access *access, bool missed)
{
    if (access->kind != ACCESS_READ) {
        hit_stats->writes += access->count;
        return;
    }
    /* Of several opens in a row, the first brings the file. */
    hit_stats->misses += missed;
    hit_stats->hits += access->count - missed;
}

static struct sample sample_now(struct hit_stats *hit_stats)
{
    struct demand *demand = hit_stats->demand;
    struct sample sample = {.time = clock_wall() / SECOND, .hits = hit_stats->hits};
    sample.reads = sample.hits + hit_stats->misses;
    struct cache_totals cache = node_cache_totals(demand->node_cache).cache;
    sample.predicted_bytes = cache.predicted_bytes;
    sample.predicted_read_bytes = cache.predicted_read_bytes;
    auto_cluster_view struct cluster_view *cluster = peers_view(demand->node);
    for (unsigned i = 0; i < cluster->count; i++) {
        uint32_t peer = cluster->entries[i].member.id;
        if (topology_hops(cluster->topology, demand->self, peer) > HOPS_SITE)
            sample.wan_bytes += fetcher_link(demand->node->fetcher, peer).bytes_received;
    }
    return sample;
}

static void keep_sample(struct hit_stats *hit_stats, struct sample sample)
{
    hold_mutex(&hit_stats->lock);
    hit_stats->ring[hit_stats->taken++ % SAMPLES] = sample;
}

static struct deadline run(void *context)
{
    struct hit_stats *hit_stats = context;
    keep_sample(hit_stats, sample_now(hit_stats));
    if (deadline_passed(hit_stats->next_link_note) && link_costs_publish(hit_stats->demand))
        hit_stats->next_link_note = deadline_in(LINK_NOTE_GAP);
    return deadline_in(INTERVAL * SECOND);
}

static int handle_series(void *context, struct control_call *call,
                         struct error *error G_GNUC_UNUSED)
{
    struct hit_stats *hit_stats = context;
    json_t *samples = json_array();
    hold_mutex(&hit_stats->lock);
    for (uint64_t i = hit_stats->taken - MIN(hit_stats->taken, SAMPLES); i < hit_stats->taken;
         i++) {
        const struct sample *sample = &hit_stats->ring[i % SAMPLES];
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
    struct hit_stats *hit_stats = context;
    struct sample now = sample_now(hit_stats);
    if (now.reads > 0)
        report_field(report, "hit_ratio", json_real((double)now.hits / (double)now.reads));
    report_field(report, "reads", json_integer(now.reads));
    report_field(report, "hits", json_integer(now.hits));
    report_field(report, "wan_bytes", json_integer(now.wan_bytes));
    report_metric(report, "reads_total", "Requests to read a file.", now.reads);
    report_metric(report, "read_hits_total", "Reads of a file that this node had whole.", now.hits);
    report_metric(report, "writes_total", "Requests to write a file.", hit_stats->writes);
    report_metric(report, "wan_bytes_total", "Bytes fetched from other sites.", now.wan_bytes);

    struct node_cache_totals totals = node_cache_totals(hit_stats->demand->node_cache);
    report_metric(report, "cache_files", "Ordinary copies that this node keeps.",
                  totals.cache.files);
    report_metric(report, "leftover_bytes", "Scratch blocks and evicted copies not yet deleted.",
                  totals.leftover_bytes[LEFTOVER_SPARE] + totals.leftover_bytes[LEFTOVER_SCRATCH]);
    report_prediction(report, &totals.cache);
    node_cache_report_links(hit_stats->demand->node_cache, report);
}

struct hit_stats *hit_stats_new(struct demand *demand)
{
    struct hit_stats *hit_stats = g_new0(struct hit_stats, 1);
    hit_stats->demand = demand;
    hit_stats->worker = workers_add(demand->node, WORKER_HIT_STATS, run, hit_stats);
    mutex_init(&hit_stats->lock);
    control_server_add(demand->node->control, "series", handle_series, hit_stats);
    reporters_add(demand->node->reporters, report_demand, hit_stats);
    return hit_stats;
}

void hit_stats_free(struct hit_stats *hit_stats)
{
    mutex_clear(&hit_stats->lock);
    g_free(hit_stats);
}
