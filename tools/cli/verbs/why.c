#include <stdio.h>

#include "common/node/names.h"
#include "tools/cli/output.h"
#include "tools/cli/verb.h"

/* A heading follows an empty line, and has indented lines under it. */
static void print_account(const char *path, const json_t *reply)
{
    g_autofree char *title = name_printable(path);
    printf("%s%s%s\n", output_colour(COLOUR_STRONG), title, output_colour(COLOUR_PLAIN));
    g_autofree char *text = g_strdup(json_string_value(json_object_get(reply, "text")) ?: "");
    g_auto(GStrv) lines = g_strsplit(g_strchomp(text), "\n", 0);
    for (char **line = lines; *line; line++) {
        bool heading = line > lines && !*line[-1] && line[1] && *line[1] == ' ';
        printf("%s%s%s\n", heading ? output_colour(COLOUR_STRONG) : "", *line,
               heading ? output_colour(COLOUR_PLAIN) : "");
    }
}

static int run(struct command *command, struct error *error)
{
    uint64_t inode;
    json_auto_t *reply = NULL;
    int status = command_inode(command, command->operands[0], &inode, error);
    status = status
                 ?: command_call(command, "why", json_pack("{s:I}", "inode", (json_int_t)inode),
                                 &reply, error);
    if (status != 0)
        return status;
    if (!json_is_true(json_object_get(reply, "from_head")))
        output_warning("the head did not answer: this is what this node last knew");

    g_autofree char *from_root = name_from_json(json_object_get(reply, "path"));
    g_autofree char *path = command_local_path(command, from_root ?: "");
    json_object_set_new(reply, "path", name_to_json(path));
    if (command->json)
        output_json(reply);
    else
        print_account(path, reply);
    return VERB_DONE;
}

const struct verb verb_why = {
    .name = "why",
    .operands = "PATH",
    .least = 1,
    .most = 1,
    .summary = "explain why a file's copies are where they are",
    .details = "It gives the reason for each copy, what would have to change for the other sites\n"
               "to get one, the rules in force and where they are set, and the figures of the\n"
               "file's last round. JSON has copies[].cause and .reason, absent[] and the text.",
    .example = "aspenfs why /mnt/shared/models/large.bin",
    .traits = VERB_REPORTS | VERB_PATHS,
    .run = run,
};
