#include "tools/cli/command.h"

#include <getopt.h>
#include <inttypes.h>
#include <stdarg.h>
#include <string.h>

#include "common/node/mount_table.h"
#include "common/node/names.h"
#include "common/node/units.h"
#include "config.h"
#include "tools/cli/output.h"
#include "tools/cli/process.h"

/* What getopt_long() returns for the first flag; letters come below it. */
#define FIRST_FLAG 256
#define SILENCE_LIMIT (60 * SECOND)

static const struct verb *const verbs[] = {
#define VERB(name) &verb_##name,
#include "tools/cli/verbs.def"
#undef VERB
};

const struct verb *verb_at(size_t index)
{
    return index < G_N_ELEMENTS(verbs) ? verbs[index] : NULL;
}

GArray *verb_flags(const struct verb *verb)
{
    static const struct flag shared[] = {
        {"json", 0, NULL, "print JSON"},
        {"state", 0, "DIR", "the node's state directory"},
        {"help", 'h', NULL, "print this help"},
    };
    GArray *flags = g_array_new(false, false, sizeof(struct flag));
    for (const struct flag *flag = verb->flags; flag && flag->name; flag++)
        g_array_append_vals(flags, flag, 1);
    unsigned first = verb->traits & VERB_REPORTS ? 0 : 1;
    return g_array_append_vals(flags, shared + first, G_N_ELEMENTS(shared) - first);
}

int usage_error(struct error *error, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    g_autofree char *text = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    error_set(error, EINVAL, "%s", text);
    return VERB_USAGE;
}

const char *const *command_values(const struct command *command, const char *flag)
{
    static const char *const none[] = {NULL};
    const GArray *values = g_hash_table_lookup(command->values, flag);
    return values ? (const char *const *)values->data : none;
}

const char *command_value(const struct command *command, const char *flag)
{
    const GArray *values = g_hash_table_lookup(command->values, flag);
    return values ? g_array_index(values, const char *, values->len - 1) : NULL;
}

bool command_has(const struct command *command, const char *flag)
{
    return g_hash_table_contains(command->values, flag);
}

int command_duration(const struct command *command, const char *flag, int64_t *out,
                     struct error *error)
{
    const char *text = command_value(command, flag);
    return text && duration_parse(text, out, error) < 0
               ? error_wrap(error, VERB_USAGE, "--%s", flag)
               : 0;
}

int command_number(const struct command *command, const char *flag, uint64_t least, uint64_t most,
                   uint64_t *out, struct error *error)
{
    const char *text = command_value(command, flag);
    if (text && !g_ascii_string_to_unsigned(text, 10, least, most, out, NULL))
        return usage_error(error, "--%s: '%s' is not a whole number from %" PRIu64 " to %" PRIu64,
                           flag, text, least, most);
    return 0;
}

static void show_progress(void *context G_GNUC_UNUSED, json_t *progress)
{
    const char *text = json_string_value(json_object_get(progress, "text"));
    output_progress(text ? text : "working", number_of(progress, "done"),
                    number_of(progress, "total"));
}

static int call(struct command *command, const char *name, json_t *request, json_t **reply,
                struct control_wait wait, struct error *error)
{
    if (!command->client)
        command->client = control_client_new(command->state->socket, false);
    wait.progress = show_progress;
    int status = control_client_call(command->client, name, request, reply, &wait, error);
    output_progress_end();
    return status;
}

int command_call(struct command *command, const char *name, json_t *request, json_t **reply,
                 struct error *error)
{
    struct control_wait wait = {.deadline = deadline_in(SILENCE_LIMIT), .extension = SILENCE_LIMIT};
    return call(command, name, request, reply, wait, error);
}

int command_call_until(struct command *command, const char *name, json_t *request, json_t **reply,
                       struct deadline deadline, struct error *error)
{
    return call(command, name, request, reply, (struct control_wait){.deadline = deadline}, error);
}

static void add_value(struct command *command, const char *flag, const char *value)
{
    GArray *values = g_hash_table_lookup(command->values, flag);
    if (!values) {
        values = g_array_new(true, false, sizeof(const char *));
        g_hash_table_insert(command->values, (char *)flag, values);
    }
    g_array_append_val(values, value);
}

/* By what getopt_long() calls it. */
static const struct flag *find_flag(const GArray *flags, int code)
{
    for (unsigned i = 0; code && i < flags->len; i++) {
        const struct flag *flag = &g_array_index(flags, struct flag, i);
        if (code == FIRST_FLAG + (int)i || code == flag->letter)
            return flag;
    }
    return NULL;
}

static int refuse_flag(const GArray *flags, const char *given, struct error *error)
{
    const struct flag *known = find_flag(flags, optopt);
    if (known && known->value)
        return usage_error(error, "--%s needs a value: --%s %s", known->name, known->name,
                           known->value);
    if (known)
        return usage_error(error, "--%s takes no value", known->name);
    if (optopt)
        return usage_error(error, "unknown option '-%c'", optopt);

    g_autofree const char **names = g_new0(const char *, flags->len + 1);
    for (unsigned i = 0; i < flags->len; i++)
        names[i] = g_array_index(flags, struct flag, i).name;
    g_autofree char *word = g_strndup(given + 2, strcspn(given + 2, "="));
    const char *meant = name_suggest(word, names);
    if (meant)
        return usage_error(error, "unknown option '--%s'; did you mean '--%s'?", word, meant);
    return usage_error(error, "unknown option '--%s'", word);
}

static int parse_arguments(struct command *command, int argc, char **argv, struct error *error)
{
    g_autoptr(GArray) flags = verb_flags(command->verb);
    g_autofree struct option *options = g_new0(struct option, flags->len + 1);
    g_autoptr(GString) letters = g_string_new("-:"); /* operands come as 1; errors are ours */
    for (unsigned i = 0; i < flags->len; i++) {
        const struct flag *flag = &g_array_index(flags, struct flag, i);
        options[i] = (struct option){flag->name, flag->value != NULL, NULL, FIRST_FLAG + i};
        if (flag->letter)
            g_string_append_printf(letters, "%c%s", flag->letter, flag->value ? ":" : "");
    }
    for (int code; (code = getopt_long(argc, argv, letters->str, options, NULL)) != -1;) {
        const struct flag *flag = find_flag(flags, code);
        if (code == 1)
            command->operands[command->count++] = optarg;
        else if (flag)
            add_value(command, flag->name, flag->value ? optarg : "");
        else
            return refuse_flag(flags, argv[optind - 1], error);
    }
    while (optind < argc)
        command->operands[command->count++] = argv[optind++];
    return 0;
}

static int run_verb(struct command *command, int argc, char **argv, struct error *error)
{
    const struct verb *verb = command->verb;
    int status = parse_arguments(command, argc, argv, error);
    if (status != 0)
        return status;
    if (command_has(command, "help")) {
        help_print_verb(verb);
        return VERB_DONE;
    }
    if (command->count < verb->least)
        return usage_error(error, "%s needs %s", verb->name, verb->operands);
    if (command->count > verb->most)
        return usage_error(error, "unexpected argument '%s'", command->operands[verb->most]);
    if (g_strcmp0(command_value(command, "state"), "") == 0)
        return usage_error(error, "--state is empty; give a directory");

    command->json = command_has(command, "json");
    command->directory = locate_state(command);
    if (!(verb->traits & VERB_NO_NODE))
        status = state_open(command->directory, &command->state, error);
    if (status == -ENOENT)
        locate_advise(command, error);
    if (command->state) {
        locate_warn(command);
        command->mount_point = mount_table_point_of(command->state->directory);
    }
    return status < 0 ? status : verb->run(command, error);
}

static int run_command(const struct verb *verb, int argc, char **argv)
{
    g_autofree char **operands = g_new0(char *, argc + 1);
    g_autoptr(GHashTable) values =
        g_hash_table_new_full(g_str_hash, g_str_equal, NULL, (GDestroyNotify)g_array_unref);
    struct command command = {.verb = verb, .operands = operands, .values = values};
    struct error error = {""};
    int status = run_verb(&command, argc, argv, &error);
    control_client_free(command.client);
    state_free(command.state);
    g_free(command.directory);
    g_free(command.mount_point);

    if (status < 0 || status == VERB_USAGE) {
        output_warning("%s", *error.message ? error.message : g_strerror(abs(status)));
        process_report_failure(error.message);
    }
    if (status == VERB_USAGE)
        fprintf(stderr, "See 'aspenfs %s --help'.\n", verb->name);
    return status < 0 ? VERB_FAILED : status;
}

static const struct verb *find_verb(const char *name)
{
    const char *names[G_N_ELEMENTS(verbs) + 1] = {NULL};
    for (size_t i = 0; i < G_N_ELEMENTS(verbs); i++) {
        if (strcmp(verbs[i]->name, name) == 0)
            return verbs[i];
        names[i] = verbs[i]->name;
    }
    bool unmounts = strcmp(name, "umount") == 0 || strcmp(name, "unmount") == 0;
    const char *meant = unmounts ? "stop" : name_suggest(name, names);
    if (meant)
        output_warning("unknown verb '%s'; did you mean '%s'?", name, meant);
    else
        output_warning("unknown verb '%s'; 'aspenfs --help' lists them", name);
    return NULL;
}

static bool is_one_of(const char *word, const char *a, const char *b, const char *c)
{
    return strcmp(word, a) == 0 || strcmp(word, b) == 0 || strcmp(word, c) == 0;
}

int command_main(int argc, char **argv)
{
    /* The shared options may also come before the verb. */
    int at = 1;
    while (at < argc && (g_str_has_prefix(argv[at], "--state") || strcmp(argv[at], "--json") == 0))
        at += strcmp(argv[at], "--state") == 0 ? 2 : 1;
    if (at >= argc) {
        help_print_verbs(stderr);
        return VERB_USAGE;
    }
    if (is_one_of(argv[at], "--version", "-V", "version")) {
        printf("%s %s\n", PACKAGE, PACKAGE_VERSION);
        return VERB_DONE;
    }
    bool help = is_one_of(argv[at], "--help", "-h", "help");
    if (help && at + 1 == argc) {
        help_print_verbs(stdout);
        return VERB_DONE;
    }
    const struct verb *verb = find_verb(argv[at + help]);
    if (!verb)
        return VERB_USAGE;
    if (help) {
        help_print_verb(verb);
        return VERB_DONE;
    }
    memmove(argv + at, argv + at + 1, (argc - at) * sizeof *argv);
    return run_command(verb, argc - 1, argv);
}
