#include "common/io.h"
#include "replicator/daemon.h"
#include "tools/cli/process.h"
#include "tools/cli/verb.h"

/* Another verb may start a provisional replicator just after the last has given way. */
#define ATTEMPTS 10

/* Returns 1 if one has ended. Any replicator but a provisional one refuses to give way, and taking
 * the lock then says that it runs. */
static int replace_running(struct command *command, struct error *error)
{
    if (command_has(command, "provisional") || !state_holder(command->state, PROCESS_REPLICATOR))
        return 0;
    if (command_has(command, "replace"))
        return process_end(command->state, PROCESS_REPLICATOR, error) ?: 1;
    int status = command_call_until(command, "give-way", NULL, NULL, deadline_in(2 * SECOND), NULL);
    /* It is starting, or on its way out. */
    if (status == -ECONNREFUSED) {
        g_usleep(200 * G_TIME_SPAN_MILLISECOND);
        return 1;
    }
    if (status < 0 && status != -ECONNRESET)
        return 0;
    return process_await_end(command->state, PROCESS_REPLICATOR, error) ?: 1;
}

static int run(struct command *command, struct error *error)
{
    struct daemon_options options = {.state = command->state,
                                     .provisional = command_has(command, "provisional"),
                                     .ready = process_report_ready};
    int status = process_settle_in(command->state, error);
    if (status < 0)
        return status;
    for (unsigned attempt = 1;; attempt++) {
        int replaced = replace_running(command, error);
        if (replaced < 0)
            return replaced;
        auto_close int lock = state_lock(command->state, PROCESS_REPLICATOR, error);
        if (lock >= 0)
            return daemon_run(&options, error);
        if (lock != -EBUSY || options.provisional || attempt == ATTEMPTS ||
            (!replaced && attempt > 1))
            return lock;
    }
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
            {"replace", 0, NULL, "end a replicator that runs already; a mount carries on"},
            {0},
        },
    .run = run,
};
