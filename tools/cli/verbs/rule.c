#include <stdio.h>

#include "common/node/names.h"
#include "common/node/settings.h"
#include "metadata/tables/namespace.h"
#include "replicator/policy/policy.h"
#include "tools/cli/output.h"
#include "tools/cli/verb.h"

static const char *const fields[] = {"copies", "availability", "pins", "max_hops", "policy"};

static const struct flag flags[] = {
    {"copies", 0, "COUNT", "the least number of primaries"},
    {"availability", 0, "CHANCE", "a target such as 0.9999; 0 for none"},
    {"pin", 0, "LOCATION", "keep a primary in this region, region/site or node; may be repeated"},
    {"no-pins", 0, NULL, "set aside the pins of the directories above"},
    {"max-hops", 0, "HOPS", "give readers a copy on their node (0), site (1) or region (2)"},
    {"policy", 0, "NAME", "the policy for these files"},
    {0},
};

static int take_number(const struct command *command, const char *flag, uint64_t least,
                       uint64_t most, json_t *rule, const char *field, struct error *error)
{
    uint64_t number = 0;
    int status = command_number(command, flag, least, most, &number, error);
    if (command_has(command, flag))
        json_object_set_new(rule, field, json_integer((json_int_t)number));
    return status;
}

static int take_words(const struct command *command, json_t *rule, struct error *error)
{
    const char *availability = command_value(command, "availability");
    const char *policy = command_value(command, "policy");
    struct settings parsed = {0};
    if ((availability && settings_set(&parsed, "availability", availability, error) < 0) ||
        (policy && !policy_find(policy, error)))
        return VERB_USAGE;
    if (availability)
        json_object_set_new(rule, "availability", json_real(parsed.availability));
    if (policy)
        json_object_set_new(rule, "policy", json_string(policy));

    if (command_has(command, "pin") && command_has(command, "no-pins"))
        return usage_error(error, "give --pin or --no-pins, not both");
    if (command_has(command, "pin") || command_has(command, "no-pins"))
        json_object_set_new(rule, "pins", json_array());
    for (const char *const *pin = command_values(command, "pin"); *pin; pin++)
        json_array_append_new(json_object_get(rule, "pins"), name_to_json(*pin));
    return 0;
}

static int rule_from_flags(const struct command *command, json_t *rule, struct error *error)
{
    return take_number(command, "copies", 1, FLOOR_MAX, rule, "copies", error)
               ?: take_number(command, "max-hops", 0, HOPS_WORLD, rule, "max_hops", error)
               ?: take_words(command, rule, error);
}

static void add_value(struct grid *grid, const json_t *value)
{
    g_autoptr(GString) text = g_string_new(json_string_value(value));
    for (size_t i = 0; i < json_array_size(value); i++)
        g_string_append_printf(text, "%s%s", i ? ", " : "",
                               json_string_value(json_array_get(value, i)));
    if (json_is_number(value))
        g_string_printf(text, "%.10g", json_number_value(value));
    grid_add(grid, "%s", text->len ? text->str : value ? "none" : "-");
}

static char *local_path(const struct command *command, const json_t *rule)
{
    g_autofree char *path = name_from_json(json_object_get(rule, "path"));
    return command_local_path(command, path ?: "");
}

/* Each field from the nearest rule that gives it, and under "from", that rule's directory. */
static json_t *in_force(const struct command *command, json_t *reply)
{
    json_t *result = json_copy(json_object_get(reply, "cluster")), *origins = json_object();
    const json_t *rules = json_object_get(reply, "rules");
    for (size_t i = json_array_size(rules); i-- > 0;) {
        const json_t *rule = json_array_get(rules, i);
        g_autofree char *path = local_path(command, rule);
        for (size_t j = 0; j < G_N_ELEMENTS(fields); j++)
            if (json_object_set(result, fields[j], json_object_get(rule, fields[j])) == 0)
                json_object_set_new(origins, fields[j], name_to_json(path));
    }
    json_object_set_new(result, "from", origins);
    return result;
}

static int get(struct command *command, json_t *request, struct error *error)
{
    json_auto_t *reply = NULL;
    int status = command_call(command, "rule_get", json_incref(request), &reply, error);
    if (status < 0)
        return status;
    json_auto_t *rule = in_force(command, reply);
    if (command->json) {
        output_json(rule);
        return VERB_DONE;
    }
    struct grid *grid = grid_new("RULE\tVALUE\tFROM");
    for (size_t i = 0; i < G_N_ELEMENTS(fields); i++) {
        g_autofree char *origin =
            name_from_json(json_object_get(json_object_get(rule, "from"), fields[i]));
        grid_add(grid, "%s", fields[i]);
        add_value(grid, json_object_get(rule, fields[i]));
        grid_add(grid, "%s", origin ?: "the cluster");
        grid_colour(grid, origin ? COLOUR_PLAIN : COLOUR_FAINT);
    }
    grid_finish(grid);
    return VERB_DONE;
}

static void print_rules(const json_t *rules)
{
    struct grid *grid = grid_new("DIRECTORY\t>COPIES\t>AVAILABILITY\tPINS\t>MAX HOPS\tPOLICY");
    for (size_t i = 0; i < json_array_size(rules); i++) {
        const json_t *rule = json_array_get(rules, i);
        g_autofree char *path = name_from_json(json_object_get(rule, "path"));
        grid_add(grid, "%s", path);
        for (size_t j = 0; j < G_N_ELEMENTS(fields); j++)
            add_value(grid, json_object_get(rule, fields[j]));
    }
    grid_finish(grid);
}

static int list(struct command *command, json_t *request, struct error *error)
{
    json_auto_t *rules = NULL;
    int status = command_call(command, "rule_list", json_incref(request), &rules, error);
    if (status < 0)
        return status;
    for (size_t i = 0; i < json_array_size(rules); i++) {
        g_autofree char *path = local_path(command, json_array_get(rules, i));
        json_object_set_new(json_array_get(rules, i), "path", name_to_json(path));
    }
    if (command->json)
        output_json(rules);
    else if (json_array_size(rules) == 0)
        puts("No directory here has a rule.");
    else
        print_rules(rules);
    return VERB_DONE;
}

static void warn_of_dropped_pins(const struct command *command, const json_t *before)
{
    const json_t *pins = json_object_get(before, "pins");
    for (size_t i = 0; command_has(command, "pin") && i < json_array_size(pins); i++) {
        g_autofree char *pin = name_from_json(json_array_get(pins, i));
        if (pin && !g_strv_contains(command_values(command, "pin"), pin))
            output_warning(
                "this replaces the pin to %s; to keep that too, repeat --pin in one command", pin);
    }
}

static int change(struct command *command, json_t *request, struct error *error)
{
    json_auto_t *reply = NULL;
    int status = command_call(command, "rule_set", json_incref(request), &reply, error);
    if (status < 0)
        return error_wrap(error, status, "%s", command->operands[1]);
    warn_of_dropped_pins(command, json_object_get(reply, "before"));
    json_int_t floor = number_of(reply, "floor");
    json_int_t wanted = number_of(reply, "wanted");
    if (wanted > floor)
        output_warning(
            "this rule needs %lld nodes, and there are %lld: it is capped until more join", wanted,
            floor);
    return command->json ? get(command, request, error) : VERB_DONE;
}

static int run(struct command *command, struct error *error)
{
    const char *action = command->operands[0];
    bool setting = g_str_equal(action, "set"), listing = g_str_equal(action, "list");
    if (!setting && !listing && !g_str_equal(action, "get") && !g_str_equal(action, "rm"))
        return usage_error(error, "'%s' is none of set, get, rm and list", action);
    if (command->count < 2 && !listing)
        return usage_error(error, "name a directory");

    json_auto_t *rule = json_object();
    int status = rule_from_flags(command, rule, error);
    if (status == 0 && setting != (json_object_size(rule) > 0))
        status = usage_error(error, setting ? "say what to set, as with --copies 3"
                                            : "only 'rule set' takes these options");
    uint64_t inode = ROOT_INODE;
    if (status == 0 && command->count == 2)
        status = command_inode(command, command->operands[1], &inode, error);
    if (status != 0)
        return status;

    json_auto_t *request =
        json_pack("{s:I, s:O*}", "inode", (json_int_t)inode, "rule", setting ? rule : NULL);
    if (listing)
        return list(command, request, error);
    return g_str_equal(action, "get") ? get(command, request, error)
                                      : change(command, request, error);
}

const struct verb verb_rule = {
    .name = "rule",
    .operands = "set|get|rm|list [DIR]",
    .least = 1,
    .most = 2,
    .summary = "set, show or remove the rules of a directory",
    .details = "A file obeys, field by field, the nearest directory above it that has a rule.\n"
               "`set` changes only the fields given, `rm` removes the directory's own rule, `get`\n"
               "shows what is in force and where from, and `list` every rule in a tree. A rule\n"
               "stays with its directory when that is renamed. A pin that names no known place is\n"
               "refused, and a rule that cannot be met shows in `aspenfs status`.",
    .example = "aspenfs rule set /mnt/shared/legal --copies 3 --pin eu/paris\n"
               "aspenfs rule get /mnt/shared/legal/2024",
    .flags = flags,
    .traits = VERB_REPORTS | VERB_PATHS,
    .run = run,
};
