#include <stdio.h>

#include "common/node/names.h"
#include "common/node/units.h"
#include "tools/cli/output.h"
#include "tools/cli/verb.h"

#define FILES_SHOWN 20
#define FILES_IN_JSON 1000
#define FILE_LIMIT 10000

static double number_in(const json_t *object, const char *field)
{
    return json_number_value(json_object_get(object, field));
}

static char *local_path(const struct command *command, const json_t *file)
{
    g_autofree char *path = name_from_json(json_object_get(file, "path"));
    return command_local_path(command, path ?: "");
}

/* The last closed round may have been empty: a script is told of that one. */
static void print_json(const struct command *command, json_t *reply, bool directory)
{
    json_t *files = json_object_get(reply, "files");
    bool idle = json_is_true(json_object_get(reply, "idle"));
    if (idle && directory)
        json_array_clear(files);
    for (size_t i = 0; i < json_array_size(files); i++) {
        json_t *file = json_array_get(files, i);
        g_autofree char *path = local_path(command, file);
        json_object_set_new(file, "path", name_to_json(path));
        if (idle)
            json_object_update_new(file, json_pack("{s:i, s:i, s:s, s:i, s:f, s:f, s:n, s:{}}",
                                                   "reads", 0, "writes", 0, "class",
                                                   "read-intensive", "potential", 0, "scope", 0.0,
                                                   "popularity", 0.0, "outcome", "nodes"));
    }
    output_json(files);
}

static void add_readers(struct grid *grid, json_t *nodes)
{
    g_autoptr(GString) text = g_string_new(NULL);
    const char *name;
    const json_t *node;
    json_object_foreach (nodes, name, node) {
        if (number_in(node, "reads") > 0)
            g_string_append_printf(text, "%s%s %.0f", text->len ? ", " : "", name,
                                   number_in(node, "reads"));
    }
    grid_add(grid, "%s", text->len ? text->str : "-");
}

static void print_files(const struct command *command, const json_t *files)
{
    struct grid *grid =
        grid_new(">READS\t>WRITES\tCLASS\t>POTENTIAL\t>SCOPE\t>POPULARITY\tREAD ON\tPATH");
    for (size_t i = 0; i < json_array_size(files); i++) {
        const json_t *file = json_array_get(files, i);
        g_autofree char *path = local_path(command, file);
        grid_add(grid, "%.0f", number_in(file, "reads"));
        grid_add(grid, "%.0f", number_in(file, "writes"));
        grid_add(grid, "%s", json_string_value(json_object_get(file, "class")));
        grid_add(grid, "%+.0f", number_in(file, "potential"));
        grid_add(grid, "%.2f", number_in(file, "scope"));
        grid_add(grid, "%.*f", number_in(file, "popularity") < 100, number_in(file, "popularity"));
        add_readers(grid, json_object_get(file, "nodes"));
        grid_add(grid, "%s", path);
    }
    grid_finish(grid);
}

static void print_text(const struct command *command, const json_t *reply)
{
    if (number_in(reply, "round") == 0) {
        puts("No round with requests has closed yet. `aspenfs round` closes one now.");
        return;
    }
    printf("Round %.0f, closed %s ago%s.\n", number_in(reply, "round"),
           duration_format((int64_t)number_in(reply, "age") * SECOND).text,
           json_is_true(json_object_get(reply, "idle")) ? "; the rounds since had no requests"
                                                        : "");
    const json_t *files = json_object_get(reply, "files");
    if (json_array_size(files) == 0)
        puts("Nothing in this directory was asked for.");
    else
        print_files(command, files);
    double more = number_in(reply, "active") - (double)json_array_size(files);
    if (more > 0)
        printf("And %.0f more: see --limit.\n", more);
}

static int run(struct command *command, struct error *error)
{
    uint64_t inode, limit = command->json ? FILES_IN_JSON : FILES_SHOWN;
    json_auto_t *reply = NULL;
    int status = command_number(command, "limit", 1, FILE_LIMIT, &limit, error);
    status =
        status
            ?: command_inode(command, command->count ? command->operands[0] : "/", &inode, error);
    status = status
                 ?: command_call(command, "heat",
                                 json_pack("{s:I, s:I}", "inode", (json_int_t)inode, "limit",
                                           (json_int_t)limit),
                                 &reply, error);
    if (status != 0)
        return status;
    if (json_is_true(json_object_get(reply, "lost")) &&
        !json_is_true(json_object_get(reply, "idle")))
        output_warning("the figures of the last round were lost with the head that closed it: "
                       "`aspenfs round` closes the next");
    if (command->json)
        print_json(command, reply, json_is_true(json_object_get(reply, "directory")));
    else
        print_text(command, reply);
    return VERB_DONE;
}

const struct verb verb_heat = {
    .name = "heat",
    .operands = "[PATH]",
    .most = 1,
    .summary = "show a file's demand, or a directory's hottest files",
    .details = "The figures are for the last closed round, on all nodes together. POTENTIAL is\n"
               "above 0 for rising demand, and SCOPE grows with the readers' distance.\n"
               "POPULARITY, which combines them with the counts, is what ranks files for copying.",
    .example = "aspenfs heat /mnt/shared/models",
    .flags =
        (const struct flag[]){{"limit", 'n', "COUNT", "how many files (20; 1000 as JSON)"}, {0}},
    .traits = VERB_REPORTS | VERB_PATHS,
    .run = run,
};
