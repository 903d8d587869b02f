#include <stdio.h>

#include "common/node/names.h"
#include "tools/cli/output.h"
#include "tools/cli/verb.h"

static int run(struct command *command, struct error *error)
{
    const char *node = command->operands[0];
    json_t *request =
        json_pack("{sosb}", "node", name_to_json(node), "force", command_has(command, "force"));
    json_auto_t *reply = NULL;
    int status = command_call(command, "remove", request, &reply, error);
    if (status < 0)
        return status;

    printf("Node %s is removed; its files get new copies on other nodes.\n", node);
    json_int_t unsafe = number_of(reply, "unsafe");
    json_int_t lost = number_of(reply, "lost");
    if (unsafe + lost > 0)
        output_warning("files whose newest version went with it: %" JSON_INTEGER_FORMAT
                       "; see 'aspenfs conflicts' and 'aspenfs fsck'. If its disk can be read, "
                       "'aspenfs export' there rescues them",
                       unsafe + lost);
    return VERB_DONE;
}

const struct verb verb_remove = {
    .name = "remove",
    .operands = "NODE",
    .least = 1,
    .most = 1,
    .summary = "take a node out of the cluster for good",
    .details = "Its certificate stops working at once, and its copies no longer count.\n"
               "If the node still runs, drain it first. To come back it must join anew.",
    .example = "aspenfs remove paris1",
    .flags = (const struct flag[]){{"force", 0, NULL, "even if it has the only copy of some files"},
                                   {0}},
    .run = run,
};
