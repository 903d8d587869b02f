#include <stdio.h>

#include "tools/cli/output.h"
#include "tools/cli/process.h"
#include "tools/cli/verb.h"

static int run(struct command *command, struct error *error)
{
    int status = process_ensure_replicator(command->state, true, error);
    if (status < 0)
        return status;
    if (status > 0)
        output_warning("started the replicator; 'aspenfs stop' ends it");
    json_auto_t *reply = NULL;
    json_t *request = json_pack("{sb}", "without_etcd", command_has(command, "without-etcd"));
    status = command_call(command, "promote", request, &reply, error);
    if (status < 0)
        return status;
    if (command->json)
        output_json(reply);
    else
        printf("%s is the head, in term %lld.\n", command->state->name, number_of(reply, "term"));
    return VERB_DONE;
}

const struct verb verb_promote = {
    .name = "promote",
    .summary = "make this node the head",
    .details = "It first takes the longest journal that it can reach. The other nodes follow by\n"
               "themselves, and so does the old head when it is back. Do not use it on a head\n"
               "that is only cut off and still in use. With etcd, it is an orderly hand-over.",
    .example = "aspenfs promote",
    .flags =
        (const struct flag[]){
            {"without-etcd", 0, NULL, "etcd is lost for good: turn it off, and take over"},
            {0},
        },
    .traits = VERB_REPORTS,
    .run = run,
};
