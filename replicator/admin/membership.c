#include "replicator/admin/membership.h"

#include <string.h>

#include "common/log.h"
#include "common/node/endpoint.h"
#include "metadata/replication/journal.h"
#include "metadata/tables/levels.h"
#include "replicator/admin/invitation.h"

#define NOTE_FORMAT 1
#define PROBE_TIME (5 * SECOND)
#define JOURNAL_TIME (30 * SECOND)
#define SWEEP_LIMIT 64

/* Only the node that made an invitation is asked to honour it, so one clock judges its expiry. */
static bool has_expired(struct slice note, int64_t grace)
{
    struct decoder in = decoder_of(note);
    decode_number(&in, NOTE_FORMAT);
    return decode_signed(&in) < clock_wall() - grace;
}

static bool collect_expired(struct slice key, struct slice value, void *context)
{
    GPtrArray *expired = context;
    struct slice id = key_rest(key, 2);
    /* Kept a day longer: another node's clock may be behind, and "expired" is a better answer. */
    if (has_expired(value, 86400 * SECOND))
        g_ptr_array_add(expired, g_strndup(id.data, id.length));
    return expired->len < SWEEP_LIMIT;
}

static struct record invitation_record(const char *id, struct slice value)
{
    return (struct record){.type = RECORD_NOTE,
                           .note = {NOTE_INVITATION, 0, slice_of_string(id), value}};
}

static void sweep_invitations(struct node *node)
{
    g_autoptr(GPtrArray) expired = g_ptr_array_new_with_free_func(g_free);
    auto_view struct view view = view_read(node->database);
    struct key prefix = key_of(TABLE_NOTES, NOTE_INVITATION);
    view_scan(&view, &prefix, NULL, collect_expired, expired);
    view_end(&view);
    for (unsigned i = 0; i < expired->len; i++) {
        struct record record = invitation_record(expired->pdata[i], (struct slice){0});
        journal_submit(node->journal, &record, JOURNAL_QUEUED, DEADLINE_NEVER, NULL);
    }
}

static int handle_invite(void *context, struct control_call *call, struct error *error)
{
    struct node *node = context;
    json_int_t lifetime;
    int status = control_call_unpack(call, error, "{sI}", "lifetime_ms", &lifetime);
    if (status < 0)
        return status;
    if (lifetime <= 0 || lifetime > INT64_C(366) * 86400 * 1000)
        return error_set(error, EINVAL, "an invitation lasts from a moment to a year");
    if (!credentials_can_issue(node->credentials))
        return error_set(error, EPERM,
                         "this node joined with --never-head, so it cannot invite; run this on "
                         "another node");
    struct deadline deadline = deadline_in(JOURNAL_TIME);
    auto_credentials struct credentials *credentials = NULL;
    status = journal_wait_connected(node->journal, deadline, error);
    if (status == 0)
        status = credentials_invite(node->credentials, &credentials, error);
    if (status < 0)
        return error_wrap(error, status, "cannot invite");

    sweep_invitations(node);
    int64_t expiry = clock_wall() + lifetime * MILLISECOND;
    g_autoptr(GByteArray) note = g_byte_array_new();
    encode_number(note, NOTE_FORMAT);
    encode_signed(note, expiry);
    struct identity identity = credentials_identity(credentials);
    struct record record = invitation_record(identity.invitation, slice_of_array(note));
    status = journal_submit(node->journal, &record, JOURNAL_APPLIED, deadline, error);
    if (status < 0)
        return error_wrap(error, status, "cannot invite");

    struct invitation token = {.inviter = node->state->id, .credentials = credentials};
    g_strlcpy(token.address, node->state->address, sizeof token.address);
    g_autofree char *text = invitation_format(&token);
    call->reply = json_pack("{sssI}", "token", text, "expires", (json_int_t)(expiry / SECOND));
    return 0;
}

static int explain_refusal(int status, const char *name, struct error *error)
{
    switch (-status) {
    case EACCES:
        return error_set(error, EACCES,
                         "this token has been used or has expired; get a new one with "
                         "'aspenfs invite'");
    case EEXIST:
        return error_set(error, EEXIST,
                         "the name '%s' is in use; choose another with --name, or first run "
                         "'aspenfs remove %s' on a member",
                         name, name);
    default:
        return status;
    }
}

static int check_invitation(struct node *node, const char *id, const char *name,
                            struct error *error)
{
    auto_view struct view view = view_read(node->database);
    struct slice note;
    struct member namesake;
    if (!note_get(&view, NOTE_INVITATION, 0, slice_of_string(id), &note))
        return explain_refusal(-EACCES, name, error);
    if (has_expired(note, 0))
        return error_set(error, EACCES,
                         "this token has expired; get a new one with 'aspenfs invite'");
    return member_find(&view, name, &namesake) ? explain_refusal(-EEXIST, name, error) : 0;
}

/* A member that nobody can call would hold data that nobody can read. */
static int check_reachable(const struct node *node, const char *address, struct error *error)
{
    struct endpoint theirs, ours;
    endpoint_parse(address, &theirs, NULL);
    endpoint_parse(node->state->address, &ours, NULL);
    if (endpoint_is_loopback(&theirs) && !endpoint_is_loopback(&ours))
        return error_set(error, EADDRNOTAVAIL,
                         "%s is a loopback address, which the other machines cannot reach; give "
                         "--listen this machine's own name or address",
                         address);
    if (endpoint_probe(&theirs, deadline_in(PROBE_TIME), error) < 0)
        return error_set(error, EADDRNOTAVAIL,
                         "node %s cannot connect back to %s (%s); open TCP port %u in the "
                         "firewall, or correct --listen or --advertise",
                         node->state->name, address, error->message, theirs.port);
    return 0;
}

static int admit(struct node *node, struct member *applicant, const char *invitation,
                 struct error *error)
{
    struct record record = {
        .type = RECORD_ADMIT,
        .profile = {slice_of_string(applicant->name), slice_of_string(applicant->location),
                    slice_of_string(applicant->address), applicant->capacity, applicant->flags,
                    slice_of_string(invitation)},
    };
    int status =
        journal_submit(node->journal, &record, JOURNAL_PUBLISHED, deadline_in(JOURNAL_TIME), error);
    if (status < 0)
        return explain_refusal(status, applicant->name, error);

    auto_view struct view view = view_read(node->database);
    struct member member;
    if (!member_find(&view, applicant->name, &member))
        return error_set(error, EIO, "%s was removed as it joined", applicant->name);
    applicant->id = member.id;
    return 0;
}

static uint64_t cluster_level(const struct node *node)
{
    auto_view struct view view = view_read(node->database);
    struct cluster cluster;
    cluster_get(&view, &cluster);
    return cluster.level;
}

static int handle_join(struct http_exchange *exchange, void *context, struct error *error)
{
    struct node *node = context;
    const char *invitation = exchange->caller.invitation;
    struct member applicant;
    auto_credentials struct credentials *credentials = NULL;
    int status = join_request_decode(exchange->body, cluster_level(node), &applicant, error);
    if (status == 0)
        status = check_invitation(node, invitation, applicant.name, error);
    if (status == 0)
        status = check_reachable(node, applicant.address, error);
    if (status == 0 && journal_wait_connected(node->journal, deadline_in(PROBE_TIME), error) < 0)
        status = error_wrap(error, -EAGAIN, "node %s cannot admit anybody now; try again later",
                            node->state->name);
    if (status == 0)
        status = admit(node, &applicant, invitation, error);
    if (status == 0)
        status = credentials_issue(node->credentials, applicant.id,
                                   !(applicant.flags & MEMBER_INELIGIBLE), &credentials, error);
    if (status < 0) {
        log_warning("refused a request to join: %s", error->message);
        return status;
    }
    log_info("admitted %s at %s, %s", applicant.name, applicant.location, applicant.address);
    credentials_encode(credentials, exchange->reply);
    return 0;
}

/* The node file may have been edited while the node was stopped, or a clone may have run in its
 * place. */
static void announce_profile(struct node *node)
{
    const struct state *state = node->state;
    auto_view struct view view = view_read(node->database);
    struct member self;
    if (!member_get(&view, state->id, &self) ||
        (strcmp(self.location, state->location) == 0 && strcmp(self.address, state->address) == 0 &&
         self.capacity == state->capacity))
        return;
    view_end(&view);
    struct record record = {
        .type = RECORD_PROFILE,
        .profile = {slice_of_string(self.name), slice_of_string(state->location),
                    slice_of_string(state->address), state->capacity, self.flags},
    };
    journal_submit(node->journal, &record, JOURNAL_QUEUED, DEADLINE_NEVER, NULL);
}

static void announce_release(struct node *node)
{
    auto_view struct view view = view_read(node->database);
    struct release running = release_running(), known = release_of(&view, node->state->id);
    bool member = member_get(&view, node->state->id, &(struct member){0});
    view_end(&view);
    if (!member || (known.level == running.level && strcmp(known.name, running.name) == 0))
        return;
    g_autoptr(GByteArray) buffer = g_byte_array_new();
    struct record record = release_record(node->state->id, buffer);
    journal_submit(node->journal, &record, JOURNAL_QUEUED, DEADLINE_NEVER, NULL);
}

static void follow_mirror(const struct effects *effects, void *node)
{
    if (effects->reloaded || effects->members)
        announce_profile(node);
    if (effects->reloaded || effects->notes & 1U << NOTE_RELEASE)
        announce_release(node);
}

void membership_register(struct node *node)
{
    control_server_add(node->control, "invite", handle_invite, node);
    http_server_route(node->server, &(struct http_route){.path = JOIN_PATH,
                                                         .body_limit = JOIN_REQUEST_LIMIT,
                                                         .for_invited = true,
                                                         .handle = handle_join,
                                                         .context = node});
    journal_subscribe(node->journal, follow_mirror, node);
    announce_profile(node);
    announce_release(node);
}
