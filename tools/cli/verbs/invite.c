#include <stdio.h>
#include <unistd.h>

#include "common/node/endpoint.h"
#include "common/node/units.h"
#include "tools/cli/output.h"
#include "tools/cli/process.h"
#include "tools/cli/verb.h"

static void advise(const struct state *state, int64_t lifetime)
{
    struct endpoint endpoint;
    endpoint_parse(state->address, &endpoint, NULL);
    if (endpoint_is_loopback(&endpoint))
        output_warning("this node is at %s, a loopback address, so only this machine can join; to "
                       "let others, change listen and address in %s/node and restart it",
                       state->address, state->directory);
    fflush(stdout);
    fprintf(stderr,
            "\nThis token works once, for %s. On the new machine, run:\n"
            "  aspenfs join TOKEN --location REGION/SITE --listen HOST:7400\n",
            duration_format(lifetime).text);
}

static int run(struct command *command, struct error *error)
{
    int64_t lifetime = 3600 * SECOND;
    int status = command_duration(command, "expires", &lifetime, error);
    if (status != 0)
        return status;
    if (lifetime < MILLISECOND)
        return usage_error(error, "--expires: give a time such as 10m");
    status = process_ensure_replicator(command->state, true, error);
    if (status < 0)
        return status;
    if (status > 0)
        output_warning("started the replicator, to answer the new node; 'aspenfs stop' ends it");

    json_auto_t *reply = NULL;
    json_t *request = json_pack("{sI}", "lifetime_ms", (json_int_t)(lifetime / MILLISECOND));
    status = command_call(command, "invite", request, &reply, error);
    if (status < 0)
        return status;
    if (command->json) {
        output_json(reply);
        return VERB_DONE;
    }
    puts(json_string_value(json_object_get(reply, "token")));
    if (isatty(STDOUT_FILENO))
        advise(command->state, lifetime);
    return VERB_DONE;
}

const struct verb verb_invite = {
    .name = "invite",
    .summary = "print a token with which one new node can join",
    .details = "Whoever joins can read and change every file, so pass the token on as you would\n"
               "a password. This node must be running when the token is used.",
    .example = "aspenfs invite --expires 10m",
    .flags =
        (const struct flag[]){
            {"expires", 0, "DURATION", "how long the token is good (default: 1h)"},
            {0},
        },
    .traits = VERB_REPORTS,
    .run = run,
};
