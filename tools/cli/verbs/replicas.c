#include <stdio.h>
#include <string.h>

#include "common/node/names.h"
#include "common/node/units.h"
#include "tools/cli/output.h"
#include "tools/cli/verb.h"

static void add_text(struct grid *grid, const json_t *object, const char *key)
{
    g_autofree char *text = name_from_json(json_object_get(object, key));
    grid_add(grid, "%s", text ?: "");
}

static void add_state(struct grid *grid, const json_t *replica)
{
    const char *state = json_string_value(json_object_get(replica, "state"));
    add_text(grid, replica, "state");
    grid_colour(grid, g_strcmp0(state, "current") == 0       ? COLOUR_GOOD
                      : g_strcmp0(state, "unreachable") == 0 ? COLOUR_BAD
                                                             : COLOUR_WARNING);
}

static void print_heading(const char *path, const json_t *answer, bool tree)
{
    g_autofree char *printable = name_printable(path);
    const json_t *below = json_object_get(answer, "below_floor");
    printf("%s%s%s: %s", output_colour(COLOUR_STRONG), printable, output_colour(COLOUR_PLAIN),
           size_format(number_of(answer, "size")).text);
    if (tree)
        printf(" in %" JSON_INTEGER_FORMAT " files, %" JSON_INTEGER_FORMAT " below their floor\n",
               number_of(answer, "files"), number_of(answer, "below_floor"));
    else
        printf(", version %" JSON_INTEGER_FORMAT ", floor %" JSON_INTEGER_FORMAT "%s\n",
               number_of(answer, "version"), number_of(answer, "floor"),
               json_is_true(below) ? ", not met" : "");
}

static void print_answer(const char *path, const json_t *answer)
{
    bool tree = json_object_get(answer, "files");
    const json_t *replicas = json_object_get(answer, "replicas");
    print_heading(path, answer, tree);
    if (json_array_size(replicas) == 0)
        return;
    struct grid *grid = grid_new(tree ? "NODE\tLOCATION\t>PRIMARY\t>ORDINARY\t>SIZE\tSTATE"
                                      : "NODE\tLOCATION\tKIND\tSTATE");
    for (size_t i = 0; i < json_array_size(replicas); i++) {
        const json_t *replica = json_array_get(replicas, i);
        add_text(grid, replica, "node");
        add_text(grid, replica, "location");
        if (tree) {
            grid_add(grid, "%" JSON_INTEGER_FORMAT, number_of(replica, "primaries"));
            grid_add(grid, "%" JSON_INTEGER_FORMAT, number_of(replica, "ordinary"));
            grid_add(grid, "%s", size_format(number_of(replica, "bytes")).text);
        } else {
            add_text(grid, replica, "kind");
        }
        add_state(grid, replica);
    }
    grid_finish(grid);
}

static int ask(struct command *command, const char *path, bool fresh, json_t **answer,
               struct error *error)
{
    uint64_t inode;
    int status = command_inode(command, path, &inode, error);
    if (status != 0)
        return status;
    json_t *request = json_pack("{sIsbsb}", "inode", (json_int_t)inode, "recursive",
                                command_has(command, "recursive"), "fresh", fresh);
    status = command_call(command, "replicas", request, answer, error);
    if (status < 0)
        return error_wrap(error, status, "%s", path);
    json_object_set_new(*answer, "path", name_to_json(path));
    return 0;
}

static int run(struct command *command, struct error *error)
{
    json_auto_t *answers = json_array();
    int result = VERB_DONE;
    for (unsigned i = 0; i < command->count; i++) {
        json_auto_t *answer = NULL;
        bool first = json_array_size(answers) == 0;
        int status = ask(command, command->operands[i], first, &answer, error);
        if (status == -ECONNREFUSED || (status != 0 && command->count == 1))
            return status;
        if (status != 0) {
            output_warning("%s", error->message);
            result = VERB_FAILED;
            continue;
        }
        if (!command->json) {
            fputs(first ? "" : "\n", stdout);
            print_answer(command->operands[i], answer);
        }
        json_array_append(answers, answer);
    }
    if (command->json)
        output_json(answers);
    return result;
}

const struct verb verb_replicas = {
    .name = "replicas",
    .operands = "PATH...",
    .least = 1,
    .most = MANY,
    .summary = "show where a file's copies are",
    .details = "Primary copies make up the floor, and are never evicted. Ordinary ones follow\n"
               "demand. A file with no data is whole on every node.",
    .example = "aspenfs replicas /mnt/shared/report.pdf\naspenfs replicas -r /mnt/shared/photos",
    .flags = (const struct flag[]){{"recursive", 'r', NULL, "sum up whole trees"}, {0}},
    .traits = VERB_REPORTS | VERB_PATHS,
    .run = run,
};
