#include "tools/cli/dead_mount.h"
#include "tools/cli/output.h"
#include "tools/cli/process.h"
#include "tools/cli/verb.h"

/* How long a node that is cut off tries for the head. */
#define RECONNECT_TIME (2 * SECOND)
#define ANSWER_TIME (5 * SECOND)

static void send_pending(struct command *command, int64_t timeout)
{
    json_auto_t *status = NULL;
    struct error error;
    int result =
        command_call_until(command, "status", NULL, &status, deadline_in(ANSWER_TIME), &error);
    if (json_is_true(json_object_get(status, "removed"))) {
        output_warning("this node has been removed from the cluster, and can send nothing more; "
                       "'aspenfs export' saves the files that it holds");
        return;
    }
    if (result == 0 && !json_is_true(json_object_get(status, "connected")) &&
        !command_has(command, "timeout"))
        timeout = RECONNECT_TIME;
    if (result == 0)
        result = command_call_until(
            command, "sync", json_pack("{sI}", "timeout_ms", (json_int_t)(timeout / MILLISECOND)),
            NULL, deadline_in(timeout + ANSWER_TIME), &error);
    if (result < 0) {
        output_warning("%s", error.message);
        output_warning("what remains is kept in %s, and is sent when this node next runs",
                       command->state->directory);
    }
}

static int run(struct command *command, struct error *error)
{
    const struct state *state = command->state;
    int64_t timeout = 30 * SECOND;
    int status = command_duration(command, "timeout", &timeout, error);
    if (status == 0)
        status = command_check_mount(command, error);
    if (status != 0)
        return status;
    dead_mount_process_finish(state);
    bool mounted = state_holder(state, PROCESS_MOUNT);
    if (!mounted && !state_holder(state, PROCESS_REPLICATOR)) {
        output_warning("node %s is not running", state->name);
        return dead_mount_mounts_clear(state, NULL, error);
    }

    /* The mount's last changes can only leave through a replicator. */
    if (mounted && process_ensure_replicator(state, true, error) < 0)
        output_warning("%s", error->message);
    output_progress("unmounting", 0, 0);
    status = process_end(state, PROCESS_MOUNT, error);
    output_progress_end();
    if (status == 0)
        status = dead_mount_mounts_clear(state, NULL, error);
    if (status < 0)
        return status;
    send_pending(command, timeout);
    return process_end(state, PROCESS_REPLICATOR, error);
}

const struct verb verb_stop = {
    .name = "stop",
    .operands = "[PATH]",
    .most = 1,
    .summary = "unmount, send what is pending, and end the replicator",
    .details = "What programs have written to files that are still open is committed first.\n"
               "What cannot be sent in time is reported, kept, and sent at the next start.",
    .example = "aspenfs stop\naspenfs stop /mnt/shared --timeout 10m",
    .flags =
        (const struct flag[]){
            {"timeout", 0, "DURATION", "how long to keep sending (default: 30s)"},
            {0},
        },
    .traits = VERB_PATHS,
    .run = run,
};
