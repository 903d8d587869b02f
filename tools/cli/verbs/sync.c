#include "tools/cli/verb.h"

/* Beyond the timeout, for the replicator to say what remains. */
#define ANSWER_TIME (10 * SECOND)

static int run(struct command *command, struct error *error)
{
    int64_t timeout = -1;
    uint64_t inode = 0;
    int status = command_duration(command, "timeout", &timeout, error);
    if (status == 0 && command->count > 0)
        status = command_inode(command, command->operands[0], &inode, error);
    if (status != 0)
        return status;

    json_t *request = json_pack("{sI}", "inode", (json_int_t)inode);
    if (timeout < 0)
        return command_call(command, "sync", request, NULL, error);
    json_object_set_new(request, "timeout_ms", json_integer(timeout / MILLISECOND));
    return command_call_until(command, "sync", request, NULL, deadline_in(timeout + ANSWER_TIME),
                              error);
}

const struct verb verb_sync = {
    .name = "sync",
    .operands = "[PATH]",
    .most = 1,
    .summary = "wait until this node's changes have all their copies",
    .details = "Returns once every change made here is committed and meets its floor and pins,\n"
               "the copies planned for this node are made, and the head knows what it holds.\n"
               "With PATH it waits for that file or tree, whichever node wrote it.",
    .example = "aspenfs sync\naspenfs sync /mnt/shared/photos --timeout 10m",
    .flags =
        (const struct flag[]){
            {"timeout", 0, "DURATION",
             "when to give up (default: once nothing moves for io_timeout)"},
            {0},
        },
    .traits = VERB_PATHS,
    .run = run,
};
