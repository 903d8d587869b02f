#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "common/node/names.h"
#include "common/node/units.h"
#include "tools/cli/output.h"
#include "tools/cli/verb.h"

#define ANSWER_TIME (10 * SECOND)

static const char *text_of(const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? text : "unknown";
}

static void print_fact(const char *label, const char *value)
{
    g_autofree char *printable = name_printable(value);
    printf("%s%-12s%s%s\n", output_colour(COLOUR_FAINT), label, output_colour(COLOUR_PLAIN),
           printable);
}

/* Only a cluster with etcd has these. */
static void print_failover(const json_t *etcd, const json_t *standbys)
{
    g_autoptr(GString) text = g_string_new(NULL);
    size_t index;
    const json_t *standby;
    json_array_foreach (standbys, index, standby) {
        g_string_append_printf(text, "%s%s", index ? ", " : "", text_of(standby, "name"));
        if (!json_is_true(json_object_get(standby, "ready")))
            g_string_append(text, " (not ready)");
        else if (number_of(standby, "lag") > 0)
            g_string_append_printf(text, " (%" JSON_INTEGER_FORMAT " behind)",
                                   number_of(standby, "lag"));
    }
    if (standbys)
        print_fact("Standbys", text->len ? text->str : "none");
    g_string_printf(text, "%" JSON_INTEGER_FORMAT " of %" JSON_INTEGER_FORMAT " endpoints healthy",
                    number_of(etcd, "healthy"), number_of(etcd, "endpoints"));
    if (etcd)
        print_fact("etcd", text->str);
}

static void print_summary(const struct command *command, const json_t *status)
{
    bool mounted = command->mount_point && state_holder(command->state, PROCESS_MOUNT);
    g_autofree char *node =
        g_strconcat(text_of(status, "name"), mounted ? ", mounted at " : ", not mounted",
                    mounted ? command->mount_point : NULL, NULL);
    g_autofree char *head = g_strconcat(
        text_of(status, "head"),
        json_is_true(json_object_get(status, "connected")) ? ", connected" : ", NOT connected",
        NULL);
    uint64_t count = MAX(number_of(status, "inodes"), 1) - 1;
    g_autofree char *files = g_strdup_printf(
        "%" PRIu64 " %s, %s; %" JSON_INTEGER_FORMAT " below their floor", count,
        count == 1 ? "file or directory" : "files and directories",
        size_format(number_of(status, "bytes")).text, number_of(status, "below_floor"));
    const json_t *ratio = json_object_get(status, "hit_ratio");
    g_autofree char *policy =
        json_is_number(ratio) ? g_strdup_printf("%s; hit ratio %.1f%%", text_of(status, "policy"),
                                                100 * json_number_value(ratio))
                              : g_strdup(text_of(status, "policy"));
    print_fact("This node", node);
    print_fact("Head", head);
    print_failover(json_object_get(status, "etcd"), json_object_get(status, "standbys"));
    print_fact("Holds", files);
    print_fact("Policy", policy);
}

static void print_nodes(const json_t *nodes)
{
    struct grid *grid = grid_new("NODE\tLOCATION\tADDRESS\tSTATE\t>USED\t>CAPACITY");
    size_t index;
    const json_t *node;
    json_array_foreach (nodes, index, node) {
        const char *state = text_of(node, "state");
        grid_add(grid, "%s", text_of(node, "name"));
        grid_add(grid, "%s", text_of(node, "location"));
        grid_add(grid, "%s", text_of(node, "address"));
        if (json_is_true(json_object_get(node, "drained")))
            state = "drained";
        else if (json_is_true(json_object_get(node, "sick")) && strcmp(state, "up") == 0)
            state = "sick";
        grid_add(grid, "%s", state);
        grid_colour(grid, strcmp(state, "up") == 0     ? COLOUR_GOOD
                          : strcmp(state, "down") == 0 ? COLOUR_BAD
                                                       : COLOUR_WARNING);
        grid_add(grid, "%s", size_format(number_of(node, "used")).text);
        grid_add(grid, "%s", size_format(number_of(node, "capacity")).text);
    }
    grid_finish(grid);
}

static void print_sentences(const json_t *sentences, const char *label, enum colour colour)
{
    size_t index;
    const json_t *sentence;
    json_array_foreach (sentences, index, sentence) {
        g_autofree char *printable = name_printable(json_string_value(sentence));
        printf("%s%s:%s %s\n", output_colour(colour), label, output_colour(COLOUR_PLAIN),
               printable);
    }
}

static int run(struct command *command, struct error *error)
{
    json_auto_t *status = NULL;
    int result = command_check_mount(command, error);
    if (result == 0)
        result =
            command_call_until(command, "status", NULL, &status, deadline_in(ANSWER_TIME), error);
    if (result < 0 && command->json) {
        status = json_pack("{s[]s[o]sssnsbsn}", "nodes", "problems", name_to_json(error->message),
                           "name", command->state->name, "head", "connected", false, "below_floor");
        output_json(status);
    }
    if (result < 0)
        return result;

    json_object_del(status, "metrics");
    json_t *problems = json_object_get(status, "problems");
    if (command->json) {
        output_json(status);
    } else {
        print_summary(command, status);
        putchar('\n');
        print_nodes(json_object_get(status, "nodes"));
        putchar('\n');
        print_sentences(json_object_get(status, "notices"), "Note", COLOUR_WARNING);
        print_sentences(problems, "Problem", COLOUR_BAD);
        if (json_array_size(problems) == 0)
            printf("%sHealthy.%s\n", output_colour(COLOUR_GOOD), output_colour(COLOUR_PLAIN));
    }
    return json_array_size(problems) > 0 ? VERB_FAILED : VERB_DONE;
}

const struct verb verb_status = {
    .name = "status",
    .operands = "[PATH]",
    .most = 1,
    .summary = "show the nodes, the head, space and health",
    .details = "Exits with 1 if anything needs a person. A PATH in a mount chooses its node.",
    .example = "aspenfs status\naspenfs status /mnt/shared --json",
    .traits = VERB_REPORTS | VERB_PATHS,
    .run = run,
};
