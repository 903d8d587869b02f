#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <sys/random.h>

#include "common/node/endpoint.h"
#include "tools/cli/output.h"
#include "tools/cli/process.h"
#include "tools/cli/verb.h"
#include "tools/dashboard/web.h"

static char *make_token(void)
{
    uint64_t halves[2];
    if (getrandom(halves, sizeof halves, 0) != sizeof halves)
        return NULL;
    return g_strdup_printf("%016" PRIx64 "%016" PRIx64, halves[0], halves[1]);
}

static GStrv list_hosts(const struct command *command, const struct endpoint *endpoint)
{
    struct endpoint node;
    endpoint_parse(command->state->address, &node, NULL);
    g_autoptr(GStrvBuilder) hosts = g_strv_builder_new();
    g_strv_builder_add_many(hosts, endpoint->host, node.host, g_get_host_name(), NULL);
    g_strv_builder_addv(hosts, (const char **)command_values(command, "host"));
    return g_strv_builder_end(hosts);
}

static void announce(const char *listen, const struct endpoint *endpoint, const char *token)
{
    if (endpoint_is_wildcard(endpoint))
        printf("http://%s:%u/#token=%s\n", g_get_host_name(), endpoint->port, token);
    else
        printf("http://%s/#token=%s\n", listen, token);
    fflush(stdout);
    if (!endpoint_is_loopback(endpoint))
        output_warning("the page travels unencrypted; beyond a trusted network, use an SSH tunnel");
    process_report_ready(NULL);
}

static int run(struct command *command, struct error *error)
{
    const char *listen =
        command_has(command, "listen") ? command_value(command, "listen") : "127.0.0.1:7480";
    struct endpoint endpoint;
    if (endpoint_parse(listen, &endpoint, error) < 0)
        return error_wrap(error, VERB_USAGE, "--listen");
    g_autofree char *token = make_token();
    if (!token)
        return error_from_errno(error, "cannot make a token");
    int listener = endpoint_listen(&endpoint, error);
    if (listener < 0)
        return listener;

    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGINT);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    signal(SIGPIPE, SIG_IGN);

    g_auto(GStrv) hosts = list_hosts(command, &endpoint);
    struct web_options options = {listener, token, (const char *const *)hosts,
                                  control_client_new(command->state->socket, false)};
    struct web *web;
    int status = web_start(&options, &web, error);
    if (status == 0) {
        announce(listen, &endpoint, token);
        sigwait(&signals, &(int){0});
        web_stop(web);
    }
    control_client_free(options.client);
    return status;
}

const struct verb verb_dashboard = {
    .name = "dashboard",
    .summary = "serve a status page, and /metrics for Prometheus",
    .details = "Prints the page's address, and runs until it is interrupted. The address holds a\n"
               "token, new each time, that shows the name of every file: keep it to yourself.",
    .example =
        "aspenfs dashboard\naspenfs dashboard --listen 0.0.0.0:7480 --host aspen.example.org",
    .flags =
        (const struct flag[]){
            {"listen", 0, "HOST:PORT", "where to serve (default: 127.0.0.1:7480)"},
            {"host", 0, "NAME", "another name by which it may be asked for; may be repeated"},
            {0},
        },
    .run = run,
};
