#include <stdio.h>
#include <string.h>

#include "common/node/endpoint.h"
#include "metadata/replication/journal.h"
#include "replicator/admin/invitation.h"
#include "tools/cli/new_node.h"
#include "tools/cli/output.h"

#define CONNECT_TIME (8 * SECOND)
#define JOIN_TIME (60 * SECOND)

struct application {
    struct invitation token;
    uint32_t flags;
};

/* Apart from the call itself, to tell a closed port from a node that refuses. */
static int check_inviter(const struct invitation *token, struct error *error)
{
    struct endpoint inviter;
    endpoint_parse(token->address, &inviter, NULL);
    int status = endpoint_probe(&inviter, deadline_in(CONNECT_TIME), error);
    if (status == 0)
        return 0;
    const char *advice =
        endpoint_is_loopback(&inviter)
            ? "that is a loopback address, which works only on the inviting machine while its node "
              "runs; to open it to others, change listen and address in its node file"
        : status == -ENXIO ? "make that name known on this machine"
                           : "check that it runs, and that no firewall blocks that TCP port";
    return error_set(error, -status, "cannot reach the inviting node at %s (%s); %s",
                     token->address, error->message, advice);
}

static int apply(const struct application *application, const struct state *state,
                 struct credentials **credentials, struct error *error)
{
    const struct invitation *token = &application->token;
    struct member applicant = {.capacity = state->capacity, .flags = application->flags};
    g_strlcpy(applicant.name, state->name, sizeof applicant.name);
    g_strlcpy(applicant.location, state->location, sizeof applicant.location);
    g_strlcpy(applicant.address, state->address, sizeof applicant.address);
    g_autoptr(GByteArray) request = g_byte_array_new();
    g_autoptr(GByteArray) reply = g_byte_array_new();
    join_request_encode(&applicant, request);

    struct http_client *client = http_client_new(token->credentials);
    struct http_call call = {.path = JOIN_PATH,
                             .body = slice_of_array(request),
                             .deadline = deadline_in(JOIN_TIME),
                             .reply = reply,
                             .reply_limit = CREDENTIALS_LIMIT};
    int status = http_call(client, token->inviter, token->address, &call, error);
    http_client_free(client);
    if (status == -EKEYREJECTED)
        return error_set(error, -status,
                         "what answers at %s is not the node that made this token; get a new "
                         "token from the cluster that you mean to join",
                         token->address);
    return status < 0 ? status : credentials_decode(slice_of_array(reply), credentials, error);
}

static int join_cluster(struct state *state, void *context, struct error *error)
{
    const struct application *application = context;
    const struct invitation *token = &application->token;
    /* What can fail on this side comes first, so that it does not use the token up. */
    struct database *database;
    int status = database_open(state->mirror, true, &database, error);
    if (status < 0)
        return status;
    status = journal_join(database, token->inviter, token->address, error);
    database_close(database);

    auto_credentials struct credentials *credentials = NULL;
    output_progress("asking to join", 0, 0);
    if (status == 0)
        status = check_inviter(token, error);
    if (status == 0)
        status = apply(application, state, &credentials, error);
    output_progress_end();
    if (status < 0)
        return error_wrap(error, status, "cannot join");
    state->id = credentials_identity(credentials).member;
    return credentials_save(credentials, state->credentials, error);
}

static int run(struct command *command, struct error *error)
{
    const char *text = command->operands[0];
    char input[2 * TOKEN_LIMIT];
    if (strcmp(text, "-") == 0) {
        input[fread(input, 1, sizeof input - 1, stdin)] = '\0';
        text = input;
    }
    struct application application = {
        .flags = command_has(command, "never-head") ? MEMBER_INELIGIBLE : 0};
    int status = invitation_parse(text, &application.token, error);
    if (status < 0)
        return status;
    status = new_node_make(command, join_cluster, &application, error);
    credentials_free(application.token.credentials);
    return status;
}

const struct verb verb_join = {
    .name = "join",
    .operands = "TOKEN",
    .least = 1,
    .most = 1,
    .summary = "make a node that joins an existing cluster",
    .details = "TOKEN is what 'aspenfs invite' printed on a member. With '-' it is read from\n"
               "standard input, where other users of this machine cannot see it.",
    .example = "aspenfs join aspen_AQEL... --location us/austin --listen austin1:7400",
    .flags =
        (const struct flag[]){
            NEW_NODE_FLAGS,
            {"never-head", 0, NULL, "never become the head, nor hold the key that admits nodes"},
            {0},
        },
    .traits = VERB_NO_NODE,
    .run = run,
};
