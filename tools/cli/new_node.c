#include "tools/cli/new_node.h"

#include <stdio.h>
#include <string.h>
#include <sys/statvfs.h>

#include "common/io.h"
#include "common/node/endpoint.h"
#include "common/node/units.h"
#include "tools/cli/output.h"

static int take_flag(const struct command *command, const char *flag, const char *standard,
                     struct state *state, const char *key, struct error *error)
{
    const char *value = command_has(command, flag) ? command_value(command, flag) : standard;
    if (value && state_set(state, key, value, error) < 0)
        return error_wrap(error, VERB_USAGE, "--%s", flag);
    return 0;
}

static int choose_address(const struct command *command, struct state *state, struct error *error)
{
    struct endpoint listen, address;
    endpoint_parse(state->listen, &listen, NULL);
    g_autofree char *standard = endpoint_is_wildcard(&listen)
                                    ? g_strdup_printf("%s:%u", g_get_host_name(), listen.port)
                                    : g_strdup(state->listen);
    int status = take_flag(command, "advertise", standard, state, "address", error);
    if (status != 0)
        return status;
    endpoint_parse(state->address, &address, NULL);
    if (endpoint_is_wildcard(&address))
        return usage_error(error, "--advertise: nobody can connect to %s; give this machine's name",
                           state->address);

    /* Debian maps a machine's own name to 127.0.1.1, where no other machine would find it. */
    if (endpoint_resolves_to_loopback(&listen)) {
        g_snprintf(state->listen, sizeof state->listen, "0.0.0.0:%u", listen.port);
        output_warning("%s is a loopback name on this machine, so the node listens on %s",
                       listen.host, state->listen);
    }
    return 0;
}

static int read_flags(const struct command *command, struct state *state, struct error *error)
{
    int status = take_flag(command, "name", g_get_host_name(), state, "name", error);
    if (status == 0)
        status = take_flag(command, "location", "default/default", state, "location", error);
    if (status == 0)
        status = take_flag(command, "listen", "127.0.0.1:7400", state, "listen", error);
    if (status == 0)
        status = choose_address(command, state, error);
    if (status == 0)
        status = take_flag(command, "capacity", NULL, state, "capacity", error);
    if (status == 0 && command_has(command, "capacity") && state->capacity == 0)
        return usage_error(error,
                           "--capacity: %s holds not even one block; give a size such as 10G",
                           size_format(state->capacity).text);
    return status;
}

static void fill_in(struct state *state, const struct state *wanted)
{
    g_strlcpy(state->name, wanted->name, sizeof state->name);
    g_strlcpy(state->location, wanted->location, sizeof state->location);
    g_strlcpy(state->listen, wanted->listen, sizeof state->listen);
    g_strlcpy(state->address, wanted->address, sizeof state->address);
    state->capacity = wanted->capacity;
    struct statvfs disk;
    if (statvfs(state->directory, &disk) < 0)
        return;
    uint64_t available = (uint64_t)disk.f_bavail * disk.f_frsize;
    if (state->capacity > available && disk.f_blocks > 0)
        output_warning(
            "--capacity is %s, but the disk has only %s free; the store stops short of filling it",
            size_format(state->capacity).text, size_format(available).text);
    state->capacity = state->capacity ?: MAX(available / 5 * 4, STATE_LEAST_CAPACITY);
}

int new_node_make(struct command *command, new_node_step *step, void *context, struct error *error)
{
    struct state wanted = {0};
    auto_state struct state *state = NULL;
    int status = read_flags(command, &wanted, error);
    if (status == 0)
        status = state_create(command->directory, &state, error);
    if (status != 0)
        return status;

    fill_in(state, &wanted);
    struct endpoint listen;
    endpoint_parse(state->listen, &listen, NULL);
    auto_close int port = endpoint_listen(&listen, error);
    status = port < 0 ? port : step(state, context, error);
    if (status == 0)
        status = state_save(state, error);
    if (status != 0) {
        state_discard(state);
        return status;
    }

    g_autofree char *quoted = g_shell_quote(state->directory);
    bool named = command_has(command, "state");
    printf("Made node %s at %s, with %s in %s.\nNext: aspenfs mount DIR%s%s\n", state->name,
           state->location, size_format(state->capacity).text, state->directory,
           named ? " --state " : "", named ? quoted : "");
    return VERB_DONE;
}
