#include <string.h>
#include <unistd.h>

#include "metadata/replication/journal.h"
#include "replicator/admin/configure.h"
#include "tools/cli/new_node.h"
#include "tools/cli/setting_value.h"

static int found_cluster(struct state *state, void *settings, struct error *error)
{
    auto_credentials struct credentials *credentials = NULL;
    struct database *database;
    int status = credentials_found(&credentials, error);
    if (status == 0)
        status = credentials_save(credentials, state->credentials, error);
    if (status == 0)
        status = database_open(state->mirror, true, &database, error);
    if (status != 0)
        return status;

    state->id = credentials_identity(credentials).member;
    struct profile founder = {.name = slice_of_string(state->name),
                              .location = slice_of_string(state->location),
                              .address = slice_of_string(state->address),
                              .capacity = state->capacity};
    status = journal_bootstrap(database, &founder, geteuid(), getegid(), settings, error);
    database_close(database);
    return status;
}

static int run(struct command *command, struct error *error)
{
    g_autoptr(GPtrArray) settings = g_ptr_array_new_with_free_func(g_free);
    for (const char *const *pair = command_values(command, "set"); *pair; pair++) {
        const char *equals = strchr(*pair, '=');
        if (!equals)
            return usage_error(error, "--set: '%s' is not KEY=VALUE, such as copies=3", *pair);
        char *name = g_strndup(*pair, equals - *pair);
        g_ptr_array_add(settings, name);
        char *value = setting_value_to_store(name, equals + 1);
        g_ptr_array_add(settings, value);
        if (configure_check(name, value, error) < 0)
            return VERB_USAGE;
    }
    g_ptr_array_add(settings, NULL);
    return new_node_make(command, found_cluster, settings->pdata, error);
}

const struct verb verb_init = {
    .name = "init",
    .summary = "make the first node of a new cluster",
    .details = "For other machines to join, --listen must be an address that they can reach.",
    .example = "aspenfs init --location eu/paris --listen paris1:7400 --set copies=3",
    .flags =
        (const struct flag[]){
            NEW_NODE_FLAGS,
            {"set", 0, "KEY=VALUE", "a cluster setting; may be repeated"},
            {0},
        },
    .traits = VERB_NO_NODE,
    .run = run,
};
