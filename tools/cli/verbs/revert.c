#include <stdio.h>

#include "common/node/names.h"
#include "common/node/units.h"
#include "tools/cli/output.h"
#include "tools/cli/verb.h"

static void print_outcome(const char *path, const json_t *reply)
{
    g_autofree char *printable = name_printable(path);
    printf("%s went back from version %" JSON_INTEGER_FORMAT " to %" JSON_INTEGER_FORMAT " (%s).\n",
           printable, number_of(reply, "from"), number_of(reply, "to"),
           size_format(number_of(reply, "size")).text);

    const json_t *away = json_object_get(reply, "away");
    g_autoptr(GString) names = g_string_new(NULL);
    for (size_t i = 0; i < json_array_size(away); i++) {
        g_autofree char *name = name_from_json(json_array_get(away, i));
        g_autofree char *shown = name_printable(name ?: "?");
        g_string_append_printf(names, "%s%s", i ? ", " : "", shown);
    }
    if (names->len)
        printf("The later version becomes a conflict file when it returns with %s.\n", names->str);
    else
        puts("What is left of the later version becomes a conflict file.");
}

static int run(struct command *command, struct error *error)
{
    const char *path = command->operands[0];
    uint64_t inode;
    int status = command_inode(command, path, &inode, error);
    if (status < 0)
        return status;
    json_auto_t *reply = NULL;
    status = command_call(command, "revert", json_pack("{sI}", "inode", (json_int_t)inode), &reply,
                          error);
    if (status < 0)
        return error_wrap(error, status, "cannot revert %s", path);
    json_object_set_new(reply, "path", name_to_json(path));
    if (command->json)
        output_json(reply);
    else
        print_outcome(path, reply);
    return VERB_DONE;
}

const struct verb verb_revert = {
    .name = "revert",
    .operands = "PATH",
    .least = 1,
    .most = 1,
    .summary = "take a file back to the newest version that the live nodes hold",
    .details = "For a file that cannot be read because the nodes with its current version are\n"
               "down. When a later version turns up, it becomes a conflict file. A file that a\n"
               "live node has is left alone, and no file is ever emptied.",
    .example = "aspenfs revert /mnt/shared/results.csv",
    .traits = VERB_REPORTS | VERB_PATHS,
    .run = run,
};
