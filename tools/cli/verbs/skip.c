#include <inttypes.h>
#include <stdio.h>

#include "tools/cli/verb.h"

static int run(struct command *command, struct error *error)
{
    uint64_t position;
    if (!g_ascii_string_to_unsigned(command->operands[0], 10, 1, INT64_MAX, &position, NULL))
        return usage_error(error, "'%s' is no position; give the one that 'aspenfs status' names",
                           command->operands[0]);
    json_auto_t *reply = NULL;
    json_t *request = json_pack("{sI}", "position", (json_int_t)position);
    int status = command_call(command, "skip", request, &reply, error);
    if (status < 0)
        return status;
    printf("Skipped the record at position %" PRIu64
           ". The other nodes fetch this one's metadata.\n",
           position);
    return VERB_DONE;
}

const struct verb verb_skip = {
    .name = "skip",
    .operands = "POSITION",
    .least = 1,
    .most = 1,
    .summary = "drop a change that crashes the replicator",
    .details = "Run it on one node whose `aspenfs status` names the record. That one change is\n"
               "lost. Every other node then takes this node's metadata, so that all stay equal.",
    .example = "aspenfs skip 48211",
    .run = run,
};
