/* What others may ask of the journal: who is the head, and how far behind each node is. */
#include "metadata/replication/etcd/election.h"
#include "metadata/replication/mend/mend.h"

#define LAGS_PATIENCE (2 * SECOND)
#define TWIN_MEMORY (5 * SECOND)

bool journal_is_head(struct journal *journal)
{
    hold_mutex(&journal->mutex);
    return journal->head.term != 0 && !deadline_passed(journal->head.authority);
}

uint32_t journal_head(struct journal *journal)
{
    hold_mutex(&journal->mutex);
    return journal->known_head.term ? journal->known_head.head : NO_NODE;
}

bool journal_is_connected(struct journal *journal)
{
    hold_mutex(&journal->mutex);
    return session_is_connected(journal);
}

void journal_describe_trouble(const struct journal *journal, char *text, size_t size)
{
    assert_held(&journal->mutex);
    const struct session *session = &journal->session;
    int failure = mirror_failure(journal) ?: session->id ? session->refusal : 0;
    const char *whose = mirror_failure(journal) ? "this node" : "the head";
    if (mend_describe_trouble(journal, text, size))
        return;
    if (failure == ENOSPC)
        g_snprintf(text, size, "the disk of %s is full; free some space there", whose);
    else if (failure == ETIMEDOUT)
        g_snprintf(text, size,
                   "the disk of %s hangs; check it, or run 'aspenfs promote' on another node if "
                   "that is the head's",
                   whose);
    else if (!session->id)
        g_strlcpy(text, journal->trouble.message, size);
    else if (failure)
        g_snprintf(text, size, "%s cannot write its metadata: %s; check that disk", whose,
                   g_strerror(failure));
    else if (session->outbox_failure)
        g_snprintf(text, size, "this node cannot read its changes in %s: %s; check that disk",
                   journal->setup.outbox, g_strerror(session->outbox_failure));
    else if (session->intent == LEASE_YIELD && !journal->leaving)
        g_strlcpy(text, "the mount does not respond; resume it, or kill it and mount again", size);
    else
        text[0] = '\0';
}

static uint32_t find_twin(struct journal *journal)
{
    const struct progress *progress;
    for (uint32_t member = 1; (progress = head_progress(journal, member)); member++)
        if (progress->twin_at && clock_now() - progress->twin_at < TWIN_MEMORY)
            return member;
    return NO_NODE;
}

void journal_get_status(struct journal *journal, struct journal_status *status)
{
    mutex_lock(&journal->mutex);
    *status = (struct journal_status){
        .head = journal->known_head.term ? journal->known_head.head : NO_NODE,
        .term = journal->known_head.term,
        .position = journal->mirror.applied,
        .connected = session_is_connected(journal),
        .following = journal->session.id,
        .removed = journal->removed,
        .twin = find_twin(journal),
        .damaged = database_is_condemned(journal->setup.database),
        .unsent = journal->submissions.bytes > 0,
        .etcd = journal->election->health,
    };
    journal_describe_trouble(journal, status->trouble, sizeof status->trouble);
    uint64_t applied = journal->mirror.self.sequence[STREAM_MOUNT];
    mutex_unlock(&journal->mutex);
    status->unsent |= last_in_outbox(journal->setup.outbox, applied) > applied;
}

int journal_wait_connected(struct journal *journal, struct deadline deadline, struct error *error)
{
    hold_mutex(&journal->mutex);
    int status = 0;
    while (status == 0 && !session_is_connected(journal))
        status = journal_await(journal, deadline, error);
    return status;
}

struct contact journal_contact(struct journal *journal, uint32_t id)
{
    struct contact contact = {.member = id};
    struct member member;
    auto_view struct view view = view_read(journal->setup.database);
    if (member_get(&view, id, &member) && member.state != MEMBER_REMOVED)
        g_strlcpy(contact.address, member.address, sizeof contact.address);
    return contact;
}

int journal_call_head(struct journal *journal, const struct http_call *call, struct error *error)
{
    struct contact head = role_known_head(journal);
    if (!head.address[0])
        return error_set(error, EHOSTUNREACH, "no head is known");
    return http_call(journal->setup.client, head.member, head.address, call, error);
}

static int encode_lags(struct journal *journal, GByteArray *out, struct error *error)
{
    hold_mutex(&journal->mutex);
    if (!journal->head.term)
        return error_set(error, ESTALE, "the node that was the head no longer is");
    const struct lease_table *leases = &journal->head.leases;
    int64_t now = clock_now();
    for (uint32_t member = 1; head_progress(journal, member); member++) {
        const struct lease_holder *holder = lease_table_holder(leases, member);
        struct journal_lag lag = {member, holder->until > now,
                                  leases->position - MIN(holder->applied, leases->position),
                                  now - head_progress(journal, member)->heard_at};
        if (holder->state != MEMBER_REMOVED)
            schema_encode(out, lag_fields, &lag);
    }
    return 0;
}

static int serve_lags(struct http_exchange *exchange, void *journal, struct error *error)
{
    return encode_lags(journal, exchange->reply, error);
}

void status_add_routes(struct journal *journal)
{
    http_server_route(
        journal->setup.server,
        &(struct http_route){.path = ROUTE_LAGS, .handle = serve_lags, .context = journal});
}

GArray *status_ask_lags(struct journal *journal)
{
    g_autoptr(GByteArray) reply = g_byte_array_new();
    struct http_call call = {.path = ROUTE_LAGS,
                             .patience = LAGS_PATIENCE,
                             .cancellation = journal->stop,
                             .reply = reply,
                             .reply_limit = (size_t)MEMBER_LIMIT * 32};
    if (!journal_is_connected(journal) ||
        (journal_is_head(journal) ? encode_lags(journal, reply, NULL)
                                  : journal_call_head(journal, &call, NULL)) < 0)
        return NULL;
    g_autoptr(GArray) lags = g_array_new(false, false, sizeof(struct journal_lag));
    struct decoder in = decoder_of(slice_of_array(reply));
    for (struct journal_lag lag; in.left > 0 && !in.failed; g_array_append_val(lags, lag))
        schema_decode(&in, lag_fields, &lag);
    return in.failed ? NULL : g_steal_pointer(&lags);
}

bool journal_get_lag(struct journal *journal, uint32_t member, struct journal_lag *lag)
{
    hold_mutex(&journal->mutex);
    const GArray *lags = journal->election->lags;
    for (unsigned i = 0; lags && i < lags->len; i++) {
        *lag = g_array_index(lags, struct journal_lag, i);
        if (lag->member == member)
            return true;
    }
    return false;
}
