#include "replicator/daemon.h"

#include <signal.h>
#include <unistd.h>

#include "common/log.h"
#include "common/node/logs.h"
#include "config.h"
#include "metadata/replication/journal.h"
#include "replicator/admin/admin.h"
#include "replicator/admin/reachability.h"
#include "replicator/demand/demand.h"
#include "replicator/diagnosis/diagnosis.h"
#include "replicator/peers.h"
#include "replicator/repair/repair.h"
#include "replicator/storage.h"
#include "replicator/transfer/transfer.h"
#include "replicator/workers.h"

#define LOG_TRIM_SECONDS 5

struct part {
    int (*start)(struct node *node, struct error *error);
    void (*interrupt)(struct node *node);
    void (*stop)(struct node *node);
};

static const struct part parts[] = {
    {peers_start, NULL, peers_stop},         {admin_start, NULL, NULL},
    {storage_start, NULL, storage_stop},     {transfer_start, transfer_interrupt, transfer_stop},
    {diagnosis_start, NULL, diagnosis_stop}, {repair_start, NULL, repair_stop},
    {admin_start_repair, NULL, NULL},        {demand_start, NULL, demand_stop},
    {admin_start_demand, NULL, NULL},        {reachability_start, NULL, reachability_stop},
    {workers_start, NULL, workers_stop},
};

static bool mount_is_running(void *context)
{
    const struct node *node = context;
    return state_holder(node->state, PROCESS_MOUNT) != 0;
}

static int open_network(struct node *node, struct error *error)
{
    const struct state *state = node->state;
    int status = credentials_load(state->credentials, &node->credentials, error);
    if (status < 0)
        return status;
    if (credentials_identity(node->credentials).member != state->id)
        return error_set(
            error, EINVAL,
            "%s is another node's; put this node's own back, or correct 'id' in %s/node",
            state->credentials, state->directory);
    status = http_server_open(state->listen, node->credentials, &node->server, error);
    if (status < 0)
        return error_set(error, -status, "%s (to move this node, edit %s/node)", error->message,
                         state->directory);
    node->client = http_client_new(node->credentials);
    return 0;
}

static int upgrade_state(struct node *node, struct error *error)
{
    if (node->state->format < STATE_FORMAT && mount_is_running(node))
        return error_set(error, EBUSY,
                         "the mount of an older release still runs, and could not read what this "
                         "one writes; run 'aspenfs stop', and start the node again");
    return state_upgrade(node->state, error);
}

static int open_node(struct node *node, struct error *error)
{
    const struct state *state = node->state;
    node->control = control_server_new();
    node->reporters = reporters_new();
    node->workers = workers_new();
    int status = open_network(node, error) ?: upgrade_state(node, error);
    if (status == 0)
        status = shared_page_open(state->shared_page, &node->shared_page, error)
                     ?: database_open_shared(state->mirror, true, node->shared_page,
                                             &node->database, error);
    if (status < 0)
        return status;

    struct journal_setup setup = {
        .database = node->database,
        .shared_page = node->shared_page,
        .credentials = node->credentials,
        .server = node->server,
        .client = node->client,
        .outbox = state->outbox,
        .directory = state->journal,
        .mount_is_running = mount_is_running,
        .context = node,
        .profile = {.capacity = MIN(state->capacity, INT64_MAX),
                    .flags = credentials_can_issue(node->credentials) ? 0 : MEMBER_INELIGIBLE},
    };
    g_strlcpy(setup.profile.name, state->name, sizeof setup.profile.name);
    g_strlcpy(setup.profile.location, state->location, sizeof setup.profile.location);
    g_strlcpy(setup.profile.address, state->address, sizeof setup.profile.address);
    return journal_open(&setup, &node->journal, error);
}

/* Undoes open_node(), however far it got, and the start of the first `started` parts. */
static void close_node(struct node *node, size_t started)
{
    node->stopping = true;
    control_server_interrupt(node->control);
    for (size_t i = started; i-- > 0;) {
        if (parts[i].interrupt)
            parts[i].interrupt(node);
    }
    if (node->journal)
        journal_stop(node->journal);
    if (node->client)
        http_client_cancel_all(node->client);
    if (node->server)
        http_server_stop(node->server);
    control_server_free(node->control);
    for (size_t i = started; i-- > 0;) {
        if (parts[i].stop)
            parts[i].stop(node);
    }
    g_clear_pointer(&node->journal, journal_free);
    g_clear_pointer(&node->client, http_client_free);
    g_clear_pointer(&node->server, http_server_free);
    g_clear_pointer(&node->credentials, credentials_free);
    g_clear_pointer(&node->database, database_close);
    g_clear_pointer(&node->shared_page, shared_page_close);
    workers_free(node->workers);
    reporters_free(node->reporters);
}

static int handle_give_way(void *context, struct control_call *call G_GNUC_UNUSED,
                           struct error *error)
{
    if (mount_is_running(context))
        return error_set(error, EBUSY, "the node is mounted");
    kill(getpid(), SIGTERM);
    return 0;
}

static void serve_until(struct node *node, const sigset_t *signals)
{
    while (sigtimedwait(signals, NULL, &(struct timespec){.tv_sec = LOG_TRIM_SECONDS}) < 0)
        logs_trim(node->state);
}

int daemon_run(const struct daemon_options *options, struct error *error)
{
    const struct state *state = options->state;
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGHUP);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);

    struct node node = {.state = state};
    size_t started = 0;
    int status = open_node(&node, error);
    while (status == 0 && started < G_N_ELEMENTS(parts)) {
        status = parts[started].start(&node, error);
        started += status == 0;
    }
    if (options->provisional)
        control_server_add(node.control, "give-way", handle_give_way, &node);
    if (status == 0)
        status = http_server_start(node.server, error);
    if (status == 0) {
        journal_start(node.journal);
        status = control_server_listen(node.control, state->socket, error);
    }
    if (status == 0) {
        log_info("%s: node %s at %s listens on %s", PACKAGE_STRING, state->name, state->location,
                 state->listen);
        options->ready(options->ready_context);
        serve_until(&node, &signals);
        log_info("stopping");
    }
    close_node(&node, started);
    return status;
}
