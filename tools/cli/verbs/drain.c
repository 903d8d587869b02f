#include <stdio.h>

#include "common/node/names.h"
#include "tools/cli/output.h"
#include "tools/cli/verb.h"

/* Beyond the timeout, for the replicator to say what remains. */
#define ANSWER_TIME (10 * SECOND)

static int run(struct command *command, struct error *error)
{
    const char *node = command->operands[0];
    bool cancel = command_has(command, "cancel");
    int64_t timeout = -1;
    int status = command_duration(command, "timeout", &timeout, error);
    if (status != 0)
        return status;

    json_t *request = json_pack("{sosb}", "node", name_to_json(node), "cancel", cancel);
    json_auto_t *reply = NULL;
    if (timeout < 0) {
        status = command_call(command, "drain", request, &reply, error);
    } else {
        json_object_set_new(request, "timeout_ms", json_integer(timeout / MILLISECOND));
        status = command_call_until(command, "drain", request, &reply,
                                    deadline_in(timeout + ANSWER_TIME), error);
    }
    if (status < 0)
        return status;
    if (number_of(reply, "doubled") > 0)
        output_warning("files that now have two copies on one machine: %" JSON_INTEGER_FORMAT
                       "; add a node on another machine before you remove %s",
                       number_of(reply, "doubled"), node);
    if (cancel)
        printf("Node %s takes primaries again.\n", node);
    else
        printf("Node %s is drained (primaries moved: %" JSON_INTEGER_FORMAT
               "); it can now be stopped or removed.\n",
               node, number_of(reply, "files"));
    return VERB_DONE;
}

const struct verb verb_drain = {
    .name = "drain",
    .operands = "NODE",
    .least = 1,
    .most = 1,
    .summary = "move a node's primaries away, and give it no more",
    .details = "Returns once no file depends on NODE. If interrupted, the move goes on.\n"
               "The node still serves its mount, and keeps its copies as ordinary ones.",
    .example = "aspenfs drain paris1\naspenfs drain --cancel paris1",
    .flags =
        (const struct flag[]){
            {"cancel", 0, NULL, "let the node take primaries again"},
            {"timeout", 0, "DURATION", "when to stop waiting"},
            {0},
        },
    .run = run,
};
