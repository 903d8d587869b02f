#include <stdio.h>
#include <string.h>

#include "metadata/tables/cluster.h"
#include "metadata/tables/settings.h"
#include "replicator/admin/configure.h"
#include "replicator/policy/core/settings.h"
#include "tools/cli/output.h"
#include "tools/cli/process.h"
#include "tools/cli/setting_value.h"
#include "tools/cli/verb.h"

/* An object with the default of every setting, and one with its help. */
static void list_settings(json_t **defaults, json_t **helps)
{
    *defaults = json_object();
    *helps = json_object();
    const struct setting *setting;
    for (size_t i = 0; (setting = setting_at(i)); i++) {
        json_object_set_new(*defaults, setting->name, json_string(setting->standard));
        json_object_set_new(*helps, setting->name, json_string(setting->help));
    }
    const struct policy_setting *tuning;
    for (size_t i = 0; (tuning = policy_setting_at(i)); i++) {
        g_autofree char *standard = policy_settings_format(NULL, tuning);
        json_object_set_new(*defaults, tuning->name, json_string(standard));
        json_object_set_new(*helps, tuning->name, json_string(tuning->help));
    }
}

static void print_settings(const char *headings, json_t *values, const json_t *defaults,
                           const json_t *helps)
{
    struct grid *grid = grid_new(headings);
    const char *name;
    const json_t *value;
    json_object_foreach (values, name, value) {
        const char *help = json_string_value(json_object_get(helps, name));
        grid_add(grid, "%s", name);
        grid_add(grid, "%s", json_string_length(value) ? json_string_value(value) : "-");
        if (!json_equal(value, json_object_get(defaults, name)))
            grid_colour(grid, COLOUR_STRONG);
        grid_add(grid, "%s", help ? help : "unknown to this release");
        grid_colour(grid, COLOUR_FAINT);
    }
    grid_finish(grid);
}

static void print_defaults(void)
{
    json_auto_t *defaults = NULL, *helps = NULL;
    list_settings(&defaults, &helps);
    puts("\nSettings:");
    print_settings("KEY\tDEFAULT\tMEANING", defaults, defaults, helps);
}

static void take_stored(const char *name, const char *value, void *values)
{
    json_object_set_new(values, name, json_string(value));
}

/* From the mirror itself, so that it works on a stopped node. */
static int read_stored(const struct state *state, json_t *values, struct error *error)
{
    struct database *database;
    int status = database_open(state->mirror, false, &database, error);
    if (status < 0)
        return status;
    struct view view = view_read(database);
    struct cluster cluster;
    if (cluster_get(&view, &cluster))
        settings_scan(&view, take_stored, values);
    else if (!view.status)
        status = error_set(error, ENODATA,
                           "this node has not yet got the cluster's settings; start it with "
                           "'aspenfs mount DIR' or 'aspenfs serve'");
    view_end(&view);
    if (view.status)
        status = error_set(error, EIO, "this node's metadata is damaged; see 'aspenfs status'");
    database_close(database);
    return status;
}

static int get(const struct command *command, const char *name, struct error *error)
{
    json_auto_t *defaults = NULL, *helps = NULL;
    list_settings(&defaults, &helps);
    json_auto_t *values = json_copy(defaults);
    int status = read_stored(command->state, values, error);
    if (status < 0)
        return status;
    json_auto_t *chosen = name ? json_pack("{sO}", name, json_object_get(values, name)) : NULL;
    if (command->json)
        output_json(name ? chosen : values);
    else if (name)
        puts(json_string_value(json_object_get(values, name)));
    else
        print_settings("KEY\tVALUE\tMEANING", values, defaults, helps);
    return VERB_DONE;
}

static int set(struct command *command, const char *name, const char *value, struct error *error)
{
    int started = process_ensure_replicator(command->state, true, error);
    if (started < 0)
        return started;
    json_t *request = json_pack("{ssss}", "name", name, "value", value);
    int status = command_call(command, "configure", request, NULL, error);
    if (started && !state_holder(command->state, PROCESS_MOUNT))
        process_end(command->state, PROCESS_REPLICATOR, NULL);
    return status;
}

static int run(struct command *command, struct error *error)
{
    const char *action = command->count > 0 ? command->operands[0] : "get";
    const char *name = command->count > 1 ? command->operands[1] : NULL;
    g_autofree char *value =
        command->count > 2 ? setting_value_to_store(name, command->operands[2]) : g_strdup("");
    bool gets = strcmp(action, "get") == 0 && command->count <= 2;
    bool sets = (strcmp(action, "set") == 0 && command->count == 3) ||
                (strcmp(action, "reset") == 0 && command->count == 2);
    if (!gets && !sets)
        return usage_error(error, "config takes 'get [KEY]', 'set KEY VALUE' or 'reset KEY'");
    if (name && configure_check(name, value, error) < 0)
        return VERB_USAGE;
    return gets ? get(command, name, error) : set(command, name, value, error);
}

const struct verb verb_config = {
    .name = "config",
    .operands = "get|set|reset [KEY [VALUE]]",
    .most = 3,
    .summary = "show or change the cluster's settings",
    .details = "A change is in force on every connected node when the command returns.",
    .example = "aspenfs config get\naspenfs config set copies 3\naspenfs config reset copies",
    .traits = VERB_REPORTS,
    .more_help = print_defaults,
    .run = run,
};
