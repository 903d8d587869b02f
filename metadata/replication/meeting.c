/* A member that the head cannot bring up to date with records. Before it takes a snapshot, it shows
 * the head its terms: it may be the head that has gone back. And a member that the head has never
 * heard of joined a history that was given up, and asks for its place again. */
#include "common/log.h"
#include "metadata/replication/internal.h"
#include "metadata/tables/levels.h"
#include "metadata/tables/terms.h"

#define PATIENCE (10 * SECOND)

#define SCHEMA struct member
static const struct field *const profile_fields =
    FIELDS(FIELD_TEXT(name), FIELD_TEXT(location), FIELD_TEXT(address),
           FIELD_UP_TO(capacity, INT64_MAX), FIELD_32(flags));
#undef SCHEMA

static int call_head(struct journal *journal, const struct contact *head, const char *path,
                     const GByteArray *body, struct error *error)
{
    struct http_call call = {.path = path,
                             .body = slice_of_array(body),
                             .patience = PATIENCE,
                             .cancellation = journal->turn};
    return http_call(journal->setup.client, head->member, head->address, &call, error);
}

int meeting_show_terms(struct journal *journal, const struct contact *head, struct error *error)
{
    struct view view = view_read(journal->setup.database);
    auto_lineage struct lineage lineage = lineage_read(&view);
    view_end(&view);
    if (lineage.terms->len == 0)
        return 0;
    g_autoptr(GByteArray) body = g_byte_array_new();
    lineage_encode(body, &lineage);
    int status = call_head(journal, head, ROUTE_TERMS, body, error);
    /* This node is at level 2, so every member has been upgraded. */
    if (status == -ENOSYS)
        return error_set(error, EPROTO,
                         "the head at %s has gone back to release 0.1.0; upgrade it, or run "
                         "'aspenfs promote' here",
                         head->address);
    return status;
}

bool meeting_is_followed(struct journal *journal, uint32_t except)
{
    assert_held(&journal->mutex);
    const struct progress *progress;
    for (uint32_t member = 1; (progress = head_progress(journal, member)); member++)
        if (member != journal->self && member != except && progress->session)
            return true;
    return false;
}

static struct meeting meet(struct journal *journal, const struct lineage *theirs)
{
    auto_view struct view view = view_read(journal->setup.database);
    struct cluster cluster;
    cluster_get(&view, &cluster);
    return (struct meeting){
        .fork = lineage_compare(&view, theirs),
        .head = stamp_of_end(&view),
        .member = theirs->end,
        .head_term = cluster.term,
        .member_term = g_array_index(theirs->terms, struct term, 0).number,
    };
}

static int serve_terms(struct http_exchange *exchange, void *context, struct error *error)
{
    struct journal *journal = context;
    auto_lineage struct lineage theirs = lineage_new();
    if (!lineage_decode(exchange->body, &theirs) || theirs.terms->len == 0)
        return error_set(error, EPROTO, "a list of terms is malformed");
    struct meeting meeting = meet(journal, &theirs);
    struct contact member = journal_contact(journal, exchange->caller.member);

    hold_mutex(&journal->mutex);
    if (!journal->head.term)
        return error_set(error, ESTALE, "the node that was the head no longer is");
    meeting.head_is_followed = meeting_is_followed(journal, member.member);
    /* What etcd has is the cluster's history, whatever any disk says. */
    if (journal->head.elected || !member.address[0] || !history_head_yields(&meeting))
        return 0;
    log_warning(
        "the node at %s has records that this one has lost: its state must have been rolled back",
        member.address);
    journal->ahead = member;
    role_interrupt(journal);
    return error_set(error, EAGAIN, "the head had been rolled back, and is catching up");
}

int meeting_ask_for_place(struct journal *journal, const struct contact *head, struct error *error)
{
    g_autoptr(GByteArray) body = g_byte_array_new();
    schema_encode(body, profile_fields, &journal->setup.profile);
    return call_head(journal, head, ROUTE_READMIT, body, error);
}

/* The caller's certificate shows that this cluster admitted it once. */
static int serve_readmit(struct http_exchange *exchange, void *context, struct error *error)
{
    struct journal *journal = context;
    struct member member;
    int status = message_decode(exchange->body, profile_fields, &member, error);
    if (status < 0)
        return status;
    struct record record = {
        .type = RECORD_READMIT,
        .readmit = {exchange->caller.member,
                    {slice_of_string(member.name), slice_of_string(member.location),
                     slice_of_string(member.address), member.capacity, member.flags}},
    };
    struct view view = view_read(journal->setup.database);
    status = level_require(&view, LEVEL_HISTORIES, error);
    view_end(&view);
    status =
        status ?: journal_submit(journal, &record, JOURNAL_APPLIED, deadline_in(PATIENCE), error);
    if (status == -EEXIST)
        return error_set(error, EEXIST,
                         "this node joined a history that the cluster has given up, and its name "
                         "is taken; stop it, save its files with 'aspenfs export', and join anew");
    if (status == 0)
        log_warning("took back %s, which had joined a history that was given up", member.name);
    return status < 0 ? error_wrap(error, status,
                                   "the head does not know this node, and cannot take it back")
                      : 0;
}

void meeting_add_routes(struct journal *journal)
{
    struct http_server *server = journal->setup.server;
    http_server_route(server, &(struct http_route){.path = ROUTE_TERMS,
                                                   .body_limit = LINEAGE_BYTES,
                                                   .handle = serve_terms,
                                                   .context = journal});
    http_server_route(server, &(struct http_route){.path = ROUTE_READMIT,
                                                   .body_limit = sizeof(struct member),
                                                   .handle = serve_readmit,
                                                   .context = journal});
}
