#include "common/node/units.h"
#include "tools/cli/output.h"
#include "tools/cli/verb.h"

static void print_rows(const json_t *rows, bool acted)
{
    struct grid *grid = grid_new(acted ? ">INODE\t>SIZE\tOUTCOME" : ">INODE\t>SIZE\tKEPT UNTIL");
    size_t index;
    const json_t *row;
    json_array_foreach (rows, index, row) {
        g_autoptr(GDateTime) time = g_date_time_new_from_unix_local(number_of(row, "expires"));
        g_autofree char *until = time ? g_date_time_format(time, "%F %R") : g_strdup("-");
        grid_add(grid, "%" JSON_INTEGER_FORMAT, number_of(row, "inode"));
        grid_add(grid, "%s", size_format(number_of(row, "bytes")).text);
        grid_add(grid, "%s", acted ? json_string_value(json_object_get(row, "outcome")) : until);
    }
    grid_finish(grid);
}

static int run(struct command *command, struct error *error)
{
    bool rescue = command_has(command, "rescue"), discard = command_has(command, "discard");
    if (rescue && discard)
        return usage_error(error, "give --rescue or --discard, not both");
    json_auto_t *rows = NULL;
    json_t *request = json_pack("{ss*}", "action", rescue ? "rescue" : discard ? "discard" : NULL);
    int status = command_call(command, "quarantine", request, &rows, error);
    if (status < 0)
        return status;
    if (command->json)
        output_json(rows);
    else if (json_array_size(rows) == 0)
        puts("Nothing is in quarantine.");
    else
        print_rows(rows, rescue || discard);
    return VERB_DONE;
}

const struct verb verb_quarantine = {
    .name = "quarantine",
    .summary = "list this node's replicas of files that the cluster does not know",
    .details = "Nothing shows that these files were deleted, so their data is kept for a week.\n"
               "It may be from files whose names a power cut took, or from a lost mirror.",
    .example = "aspenfs quarantine\naspenfs quarantine --rescue",
    .flags =
        (const struct flag[]){
            {"rescue", 0, NULL, "give each one that is whole a name in lost+found"},
            {"discard", 0, NULL, "delete them now"},
            {0},
        },
    .traits = VERB_REPORTS,
    .run = run,
};
