#include "replicator/demand/demand.h"

#include "common/log.h"
#include "metadata/history.h"
#include "replicator/demand/exchange.h"
#include "replicator/demand/hints.h"
#include "replicator/demand/meter.h"
#include "replicator/demand/path.h"
#include "replicator/demand/prefetch.h"
#include "replicator/demand/room.h"
#include "replicator/demand/rounds.h"
#include "replicator/demand/watch.h"

static void on_commit(const struct effects *effects, void *context)
{
    struct demand *demand = context;
    watch_note(demand->watch, effects);
    if (effects->members || effects->notes & 1U << NOTE_ROUND)
        exchange_wake(demand->exchange);
    if (effects->settings || effects->reloaded)
        rounds_wake(demand->rounds);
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

struct chore *demand_add_chore(struct demand *demand, const char *name, chore_function *run,
                               void *context)
{
    struct chore *chore = chore_new(name, run, context);
    g_ptr_array_add(demand->chores, chore);
    return chore;
}

static void assemble(struct demand *demand)
{
    struct store_usage usage = store_usage(demand->node->store);
    demand->chores = g_ptr_array_new_with_free_func((GDestroyNotify)chore_free);
    demand->bindings = g_ptr_array_new_with_free_func(g_free);
    demand->ledger = ledger_new(demand->self, usage.used + usage.room);
    demand->meter = meter_new(demand);
    demand->exchange = exchange_new(demand);
    demand->hints = hints_new(demand);
    demand->prefetch = prefetch_new(demand);
    demand->watch = watch_new(demand);
    demand->path = path_new(demand);
    demand->rounds = rounds_new(demand);

    intake_register(demand);
    room_register(demand);
    heat_register(demand);
    why_register(demand);
    warm_register(demand);
    rules_register(demand);
    control_server_add(demand->node->control, "flush_history", handle_flush_history, demand);
    journal_subscribe(demand->node->journal, on_commit, demand);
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

    prefetch_start(demand->prefetch);
    for (guint i = 0; i < demand->chores->len; i++)
        chore_start(demand->chores->pdata[i]);
    return 0;
}

void demand_stop(struct node *node)
{
    struct demand *demand = g_steal_pointer(&node->demand);
    for (guint i = demand->chores->len; i-- > 0;)
        chore_stop(demand->chores->pdata[i]);
    prefetch_stop(demand->prefetch);

    rounds_free(demand->rounds);
    path_free(demand->path);
    watch_free(demand->watch);
    prefetch_free(demand->prefetch);
    hints_free(demand->hints);
    exchange_free(demand->exchange);
    meter_free(demand->meter);
    ledger_free(demand->ledger);
    history_free(demand->history);
    g_ptr_array_unref(demand->chores);
    g_ptr_array_unref(demand->bindings);
    g_free(demand);
}

int demand_flush(struct demand *demand, struct deadline deadline, struct error *error)
{
    exchange_await_mount(demand->exchange, deadline);
    watch_catch_up(demand->watch);
    int status = prefetch_wait(demand->prefetch, deadline, error);
    status = status ?: hints_flush(demand->hints, deadline, error);
    if (status == 0)
        path_flush(demand->path, deadline);
    return status;
}
