#include "replicator/demand/demand.h"

#include "common/log.h"
#include "replicator/demand/cache/catalog_follower.h"
#include "replicator/demand/cache/copy_reports.h"
#include "replicator/demand/cache/evict.h"
#include "replicator/demand/cache/hit_stats.h"
#include "replicator/demand/cache/prefetch.h"
#include "replicator/demand/cache/site_offer.h"
#include "replicator/demand/history/exchange.h"
#include "replicator/demand/history/history.h"
#include "replicator/demand/round/round_timer.h"
#include "replicator/repair/repair.h"

static void on_commit(const struct effects *effects, void *context)
{
    struct demand *demand = context;
    catalog_follower_note(demand->follower, effects);
    if (effects->members || effects->notes & 1U << NOTE_ROUND)
        exchange_wake(demand->exchange);
    if (effects->settings || effects->reloaded)
        round_timer_wake(demand->rounds);
}

/* For `trace`, which then reads the history itself. A node that is cut off has its own requests. */
static int handle_flush_history(void *context, struct control_call *call,
                                struct error *error G_GNUC_UNUSED)
{
    struct demand *demand = context;
    int status = exchange_flush(demand->exchange, deadline_in(10 * SECOND), NULL);
    call->reply = json_pack("{s:b}", "current", status == 0);
    return 0;
}

static void assemble(struct demand *demand)
{
    struct store_usage usage = store_usage(demand->node->store);
    demand->bindings = g_ptr_array_new_with_free_func(g_free);
    demand->node_cache = node_cache_new(demand->self, usage.used + usage.room);
    demand->hit_stats = hit_stats_new(demand);
    demand->exchange = exchange_new(demand);
    demand->copy_reports = copy_reports_new(demand);
    demand->prefetch = prefetch_new(demand);
    demand->follower = catalog_follower_new(demand);
    demand->site_offer = site_offer_new(demand);
    demand->rounds = round_timer_new(demand);

    requests_register(demand);
    evict_register(demand);
    control_server_add(demand->node->control, "flush_history", handle_flush_history, demand);
    journal_subscribe(demand->node->journal, on_commit, demand);
}

static uint32_t find_consumer(struct node *node, struct view *view, const struct inode *file)
{
    return node_cache_consumer(node->demand->node_cache, view, file);
}

int demand_start(struct node *node, struct error *error G_GNUC_UNUSED)
{
    struct history *history = history_new(node->state->history, HISTORY_BYTES);
    struct error trouble;
    if (history_open(history, &trouble) < 0)
        log_warning("requests are not recorded for now: %s", trouble.message);

    struct demand *demand = g_new(struct demand, 1);
    *demand = (struct demand){.node = node, .self = node->state->id, .history = history};
    assemble(demand);
    node->demand = demand;
    repair_set_consumer_finder(node->repair, find_consumer);

    prefetch_start(demand->prefetch);
    return 0;
}

void demand_stop(struct node *node)
{
    struct demand *demand = g_steal_pointer(&node->demand);
    prefetch_stop(demand->prefetch);

    round_timer_free(demand->rounds);
    site_offer_free(demand->site_offer);
    catalog_follower_free(demand->follower);
    prefetch_free(demand->prefetch);
    copy_reports_free(demand->copy_reports);
    exchange_free(demand->exchange);
    hit_stats_free(demand->hit_stats);
    node_cache_free(demand->node_cache);
    history_free(demand->history);
    g_ptr_array_unref(demand->bindings);
    g_free(demand);
}

int demand_flush(struct demand *demand, struct deadline deadline, struct error *error)
{
    exchange_await_mount(demand->exchange, deadline);
    catalog_follower_catch_up(demand->follower);
    int status = prefetch_wait(demand->prefetch, deadline, error);
    status = status ?: copy_reports_flush(demand->copy_reports, deadline, error);
    if (status == 0)
        site_offer_flush(demand->site_offer, deadline);
    return status;
}
