#include "replicator/daemon.h"
#include "tools/cli/process.h"
#include "tools/cli/verb.h"

/* Any replicator but a provisional one refuses, and taking the lock then says that it runs. */
static int replace_provisional(struct command *command, struct error *error)
{
    if (command_has(command, "provisional") || !state_holder(command->state, PROCESS_REPLICATOR))
        return 0;
    int status = command_call_until(command, "give-way", NULL, NULL, deadline_in(2 * SECOND), NULL);
    if (status < 0 && status != -ECONNRESET)
        return 0;
    return process_await_end(command->state, PROCESS_REPLICATOR, error);
}

static int run(struct command *command, struct error *error)
{
    int status = process_settle_in(command->state, error);
    if (status == 0)
        status = replace_provisional(command, error);
    if (status < 0)
        return status;
    struct daemon_options options = {.state = command->state,
                                     .provisional = command_has(command, "provisional"),
                                     .ready = process_report_ready};
    return daemon_run(&options, error);
}

const struct verb verb_serve = {
    .name = "serve",
    .summary = "run the replicator in the foreground",
    .details = "For a service manager, or a node that stores files and mounts nothing. It logs\n"
               "to standard error, and ends on SIGTERM or SIGINT.",
    .example = "aspenfs serve --state /srv/aspenfs",
    .flags =
        (const struct flag[]){
            {"provisional", 0, NULL, "give way to a later 'serve', unless the node is mounted"},
            {0},
        },
    .run = run,
};
