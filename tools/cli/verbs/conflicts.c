#include <stdio.h>
#include <string.h>

#include "common/node/names.h"
#include "tools/cli/output.h"
#include "tools/cli/verb.h"

static const struct {
    const char *kind, *text;
} explanations[] = {
    {"name", "its name was taken, so it is kept under this one"},
    {"content", "changed in two places; this is the later arrival"},
    {"dropped", "a late removal or rename was not carried out"},
    {"reverted", "its newest version was lost; it went back"},
    {"rescued", "it had lost its name"},
};

static const char *explain(const json_t *conflict)
{
    bool patched = json_is_true(json_object_get(conflict, "patched"));
    if (json_is_true(json_object_get(conflict, "abandoned")))
        return patched
                   ? "given up by a revert; lost parts are filled from the other, or with zeroes"
                   : "given up by a revert, and has turned up since";
    if (patched)
        return "changed in two places; lost parts are filled from the other, or with zeroes";
    const char *kind = json_string_value(json_object_get(conflict, "kind"));
    for (size_t i = 0; i < G_N_ELEMENTS(explanations); i++)
        if (g_strcmp0(explanations[i].kind, kind) == 0)
            return explanations[i].text;
    return "";
}

static void localize(const struct command *command, json_t *conflict, const char *key)
{
    g_autofree char *path = name_from_json(json_object_get(conflict, key));
    g_autofree char *local = path ? command_local_path(command, path) : NULL;
    if (local)
        json_object_set_new(conflict, key, name_to_json(local));
}

static int dismiss_page(struct command *command, const json_t *page, struct error *error)
{
    json_t *ids = json_array();
    for (size_t i = 0; i < json_array_size(page); i++)
        json_array_append(ids, json_object_get(json_array_get(page, i), "id"));
    return command_call(command, "dismiss", json_pack("{so}", "ids", ids), NULL, error);
}

/* Appends all to `conflicts`, and dismisses them too if asked. */
static int list(struct command *command, bool dismiss, json_t *conflicts, struct error *error)
{
    for (json_int_t after = 0;;) {
        json_auto_t *page = NULL;
        int status =
            command_call(command, "conflicts", json_pack("{sI}", "after", after), &page, error);
        if (status < 0 || json_array_size(page) == 0)
            return status;
        if (dismiss && (status = dismiss_page(command, page, error)) < 0)
            return status;
        for (size_t i = 0; i < json_array_size(page); i++) {
            json_t *conflict = json_array_get(page, i);
            localize(command, conflict, "path");
            localize(command, conflict, "original");
            after = number_of(conflict, "id");
        }
        json_array_extend(conflicts, page);
    }
}

static void print_conflicts(const json_t *conflicts)
{
    struct grid *grid = grid_new(">ID\tWHEN\tNODE\tFILE\tWHAT HAPPENED");
    for (size_t i = 0; i < json_array_size(conflicts); i++) {
        const json_t *conflict = json_array_get(conflicts, i);
        g_autofree char *node = name_from_json(json_object_get(conflict, "node"));
        g_autofree char *path = name_from_json(json_object_get(conflict, "path"));
        g_autofree char *name = name_from_json(json_object_get(conflict, "name"));
        g_autoptr(GDateTime) time = g_date_time_new_from_unix_local(number_of(conflict, "time"));
        g_autofree char *when = time ? g_date_time_format(time, "%F %R") : NULL;
        grid_add(grid, "%" JSON_INTEGER_FORMAT, number_of(conflict, "id"));
        grid_add(grid, "%s", when ?: "-");
        grid_add(grid, "%s", node ?: "-");
        grid_add(grid, "%s%s", path ?: name ?: "", path ? "" : " (deleted)");
        grid_add(grid, "%s", explain(conflict));
    }
    grid_finish(grid);
}

static int dismiss_one(struct command *command, struct error *error)
{
    uint64_t id = 0;
    int status = command_number(command, "dismiss", 1, INT64_MAX, &id, error);
    if (status != 0)
        return status;
    return command_call(command, "dismiss", json_pack("{s[I]}", "ids", (json_int_t)id), NULL,
                        error);
}

static int run(struct command *command, struct error *error)
{
    const char *dismiss = command_value(command, "dismiss");
    if (dismiss && strcmp(dismiss, "all") != 0)
        return dismiss_one(command, error);

    json_auto_t *conflicts = json_array();
    int status = list(command, dismiss, conflicts, error);
    if (status < 0)
        return status;
    if (command->json)
        output_json(conflicts);
    else if (dismiss)
        printf("Dismissed %zu.\n", json_array_size(conflicts));
    else if (json_array_size(conflicts) == 0)
        puts("No conflicts.");
    else
        print_conflicts(conflicts);
    return VERB_DONE;
}

const struct verb verb_conflicts = {
    .name = "conflicts",
    .summary = "list what was kept aside, or went back, after a failure",
    .details = "An entry stays until it is dismissed or its file is deleted. Dismissing one\n"
               "changes no file.",
    .example =
        "aspenfs conflicts\naspenfs conflicts --dismiss 1042\naspenfs conflicts --dismiss all",
    .flags = (const struct flag[]){{"dismiss", 0, "ID", "take one off the list, or 'all'"}, {0}},
    .traits = VERB_REPORTS,
    .run = run,
};
