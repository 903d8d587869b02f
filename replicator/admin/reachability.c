/* Nothing tells a mistyped or rotten address from an intended one but a call to it. A router may
 * pass the others' calls on and not the node's own, so a failure is no more than a notice. */
#include "replicator/admin/reachability.h"

#include "common/log.h"
#include "common/net/client.h"
#include "metadata/replication/message.h"
#include "replicator/workers.h"

#define CALL_TIME (5 * SECOND)
#define RETRY_PAUSE (60 * SECOND)

struct reachability {
    struct node *node;
    char *advice;
    _Atomic bool failed;
};

static struct deadline call_self(void *context)
{
    struct reachability *reachability = context;
    const struct node *node = reachability->node;
    struct http_call call = {.path = ROUTE_LAGS, .deadline = deadline_in(CALL_TIME)};
    int status = http_call(node->client, node->state->id, node->state->address, &call, NULL);
    bool failed = status == -EHOSTUNREACH || status == -ETIMEDOUT || status == -EKEYREJECTED;
    if (!atomic_exchange(&reachability->failed, failed) && failed)
        log_warning("%s", reachability->advice);
    return failed ? deadline_in(RETRY_PAUSE) : DEADLINE_NEVER;
}

static void report_reachability(void *context, struct report *report)
{
    const struct reachability *reachability = context;
    if (reachability->failed)
        report_notice(report, "%s", reachability->advice);
}

int reachability_start(struct node *node, struct error *error G_GNUC_UNUSED)
{
    struct reachability *reachability = node->reachability = g_new0(struct reachability, 1);
    reachability->node = node;
    reachability->advice = g_strdup_printf(
        "this node cannot reach itself at its address, %s; if the others cannot either, correct "
        "'address' or 'listen' in %s/node, and start it again",
        node->state->address, node->state->directory);
    workers_add(node, WORKER_REACHABILITY, call_self, reachability);
    reporters_add(node->reporters, report_reachability, reachability);
    return 0;
}

void reachability_stop(struct node *node)
{
    g_free(node->reachability->advice);
    g_clear_pointer(&node->reachability, g_free);
}
