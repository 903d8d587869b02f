/* The verbs `warm` and `evict`, each the other's undoing. */
#include <stdio.h>

#include "common/node/units.h"
#include "tools/cli/output.h"
#include "tools/cli/verb.h"

static int call_on_operands(struct command *command, json_t **reply, struct error *error)
{
    json_auto_t *inodes = json_array();
    for (unsigned i = 0; i < command->count; i++) {
        uint64_t inode;
        int status = command_inode(command, command->operands[i], &inode, error);
        if (status != 0)
            return status;
        json_array_append_new(inodes, json_integer((json_int_t)inode));
    }
    return command_call(command, command->verb->name, json_pack("{s:O}", "inodes", inodes), reply,
                        error);
}

static int warm(struct command *command, struct error *error)
{
    json_auto_t *reply = NULL;
    int status = call_on_operands(command, &reply, error);
    json_int_t files = number_of(reply, "files");
    if (status == 0 && command->json)
        output_json(reply);
    else if (status == 0)
        printf("%lld file%s of %s %s on this node.\n", files, files == 1 ? "" : "s",
               size_format(number_of(reply, "bytes")).text, files == 1 ? "is" : "are");
    return status;
}

static void print_evicted(const json_t *reply)
{
    json_int_t files = number_of(reply, "files"), primaries = number_of(reply, "primaries");
    printf("Dropped %lld cop%s, which freed %s.\n", files, files == 1 ? "y" : "ies",
           size_format(number_of(reply, "bytes")).text);
    if (primaries > 0)
        printf("Kept %lld primar%s: the floor needs %s here.\n", primaries,
               primaries == 1 ? "y" : "ies", primaries == 1 ? "it" : "them");
    if (number_of(reply, "needed") > 0)
        printf("Kept %lld of files that are being written, or are below their floor.\n",
               number_of(reply, "needed"));
}

static int evict(struct command *command, struct error *error)
{
    json_auto_t *reply = NULL;
    int status = call_on_operands(command, &reply, error);
    if (status == 0 && command->json)
        output_json(reply);
    else if (status == 0)
        print_evicted(reply);
    return status;
}

const struct verb verb_warm = {
    .name = "warm",
    .operands = "PATH...",
    .least = 1,
    .most = MANY,
    .summary = "fetch files, or whole trees, to this node",
    .details = "The copies are ordinary, so the policy may evict them later. To keep them, use\n"
               "`aspenfs rule set --pin`. If the files cannot all fit, none is fetched.",
    .example = "aspenfs warm /mnt/shared/datasets/train",
    .traits = VERB_REPORTS | VERB_PATHS,
    .run = warm,
};

const struct verb verb_evict = {
    .name = "evict",
    .operands = "PATH...",
    .least = 1,
    .most = MANY,
    .summary = "drop this node's ordinary copies of files, or whole trees",
    .details = "Primaries stay, and so does any copy of a file that is below its floor.",
    .example = "aspenfs evict /mnt/shared/datasets/old",
    .traits = VERB_REPORTS | VERB_PATHS,
    .run = evict,
};
