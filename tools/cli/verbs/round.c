#include <stdio.h>

#include "tools/cli/output.h"
#include "tools/cli/verb.h"

static int run(struct command *command, struct error *error)
{
    json_auto_t *reply = NULL;
    int status = command_call(command, "round", NULL, &reply, error);
    if (status < 0)
        return status;

    const json_t *missing = json_object_get(reply, "missing");
    for (size_t i = 0; i < json_array_size(missing); i++)
        output_warning("%s did not answer: its latest requests will count in a later round",
                       json_string_value(json_array_get(missing, i)));

    json_int_t round = number_of(reply, "round");
    json_int_t files = number_of(reply, "files");
    json_int_t copies = number_of(reply, "copies");
    if (command->json)
        output_json(reply);
    else if (round == 0)
        puts("Closed a round with no requests.");
    else
        printf("Closed round %lld: %lld active file%s; %s planned %lld cop%s.\n", round, files,
               files == 1 ? "" : "s", json_string_value(json_object_get(reply, "policy")), copies,
               copies == 1 ? "y" : "ies");
    return VERB_DONE;
}

const struct verb verb_round = {
    .name = "round",
    .summary = "close the current round now",
    .details = "The head collects every node's requests, runs the policy, and journals its plan.\n"
               "`aspenfs sync` on a node then waits for the copies planned for it.",
    .example = "aspenfs round",
    .traits = VERB_REPORTS,
    .run = run,
};
