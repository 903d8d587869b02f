#include <stdio.h>

#include "common/node/names.h"
#include "common/node/units.h"
#include "tools/cli/output.h"
#include "tools/cli/verb.h"

static void localize_paths(const struct command *command, const json_t *problems)
{
    for (size_t i = 0; i < json_array_size(problems); i++) {
        json_t *problem = json_array_get(problems, i);
        g_autofree char *path = name_from_json(json_object_get(problem, "path"));
        g_autofree char *local = path ? command_local_path(command, path) : NULL;
        if (local)
            json_object_set_new(problem, "path", name_to_json(local));
    }
}

/* Returns whether --repair would help. */
static bool print_problems(const json_t *problems)
{
    struct grid *grid = grid_new("NODE\tFILE\tPROBLEM");
    bool mendable = false;
    for (size_t i = 0; i < json_array_size(problems); i++) {
        const json_t *problem = json_array_get(problems, i);
        g_autofree char *node = name_from_json(json_object_get(problem, "node"));
        g_autofree char *path = name_from_json(json_object_get(problem, "path"));
        g_autofree char *text = name_from_json(json_object_get(problem, "text"));
        bool mended = json_is_true(json_object_get(problem, "mended"));
        grid_add(grid, "%s", node ?: "-");
        grid_add(grid, "%s", path ?: "-");
        grid_add(grid, "%s%s", text ?: "", mended ? " (mended)" : "");
        grid_colour(grid, mended ? COLOUR_WARNING : COLOUR_BAD);
        mendable |= node && path;
    }
    grid_finish(grid);
    return mendable;
}

static void print_answer(const struct command *command, const json_t *answer)
{
    const json_t *problems = json_object_get(answer, "problems");
    bool mendable = json_array_size(problems) > 0 && print_problems(problems);
    if (number_of(answer, "unlisted"))
        printf("And %" JSON_INTEGER_FORMAT " more.\n", number_of(answer, "unlisted"));
    const char *verdict = json_array_size(problems) == 0                   ? "clean"
                          : json_is_true(json_object_get(answer, "clean")) ? "all mended"
                          : mendable && !command_has(command, "repair")
                              ? "not clean; run it again with --repair"
                              : "not clean";
    printf("%s %" JSON_INTEGER_FORMAT " replicas (%s) on %" JSON_INTEGER_FORMAT " %s: %s.\n",
           command_has(command, "deep") ? "Read" : "Checked", number_of(answer, "replicas"),
           size_format(number_of(answer, "bytes")).text, number_of(answer, "nodes"),
           number_of(answer, "nodes") == 1 ? "node" : "nodes", verdict);
}

static int run(struct command *command, struct error *error)
{
    json_t *request = json_pack("{sbsb}", "deep", command_has(command, "deep"), "repair",
                                command_has(command, "repair"));
    json_auto_t *answer = NULL;
    int status = command_call(command, "fsck", request, &answer, error);
    if (status < 0)
        return status;
    localize_paths(command, json_object_get(answer, "problems"));
    if (command->json)
        output_json(answer);
    else
        print_answer(command, answer);
    return json_is_true(json_object_get(answer, "clean")) ? VERB_DONE : VERB_FAILED;
}

const struct verb verb_fsck = {
    .name = "fsck",
    .summary = "check every node's store against the catalog",
    .details = "Runs while the cluster is in use. Lists replicas that are missing or damaged,\n"
               "files that cannot reach their floor, and files that have no good copy.\n"
               "What it finds is mended in the background; --repair does so now, and waits.",
    .example = "aspenfs fsck\naspenfs fsck --deep --repair",
    .flags =
        (const struct flag[]){
            {"deep", 0, NULL, "read every block and all metadata, and compare the mirrors"},
            {"repair", 0, NULL, "mend from good copies, and wait for that"},
            {0},
        },
    .traits = VERB_REPORTS,
    .run = run,
};
