/* Comparing mirrors. Each journal entry has the sum that the state had after it, and a node's own
 * check proves that its rows add up to the last. So two mirrors that are sound are equal if their
 * sums are, at any position that both journals have. */
#include <inttypes.h>

#include "metadata/replication/mend/mend.h"

#define SUM_PATIENCE (3 * SECOND)
/* Nothing arrives until the whole mirror has been read. */
#define CHECK_PATIENCE (300 * SECOND)
#define QUESTION_LIMIT 16

#define SCHEMA struct ballot
static const struct field *const question_fields = FIELDS(FIELD_64(tip.position));
const struct field *const ballot_fields =
    FIELDS(FIELD_64(tip.position), FIELD_64(tip.digest), FIELD_64(sum));
#undef SCHEMA

/* At that position, or at the journal's end if that comes first. */
static struct ballot own_ballot(struct journal *journal, uint64_t position)
{
    auto_view struct view view = view_read(journal->setup.database);
    struct ballot ballot = {0};
    ballot.sum = entries_sum(&view, MIN(position, entries_tip(&view).position), &ballot.tip);
    return journal->setup.shared_page->loading ? (struct ballot){0} : ballot;
}

static int serve_sum(struct http_exchange *exchange, void *journal, struct error *error)
{
    struct ballot ballot;
    int status = message_decode(exchange->body, question_fields, &ballot, error);
    if (status < 0)
        return status;
    ballot = own_ballot(journal, ballot.tip.position);
    schema_encode(exchange->reply, ballot_fields, &ballot);
    return 0;
}

/* The sum is unknown if the peer is silent, of release 0.1.0, or of another history. */
static struct ballot ask(struct journal *journal, const struct contact *peer, uint64_t position)
{
    g_autoptr(GByteArray) request = g_byte_array_new();
    g_autoptr(GByteArray) reply = g_byte_array_new();
    struct ballot ballot = {.tip.position = position};
    schema_encode(request, question_fields, &ballot);
    struct http_call call = {.path = ROUTE_SUM,
                             .body = slice_of_array(request),
                             .deadline = deadline_in(SUM_PATIENCE),
                             .cancellation = journal->stop,
                             .reply = reply,
                             .reply_limit = HELLO_LIMIT};
    if (http_call(journal->setup.client, peer->member, peer->address, &call, NULL) < 0 ||
        message_decode(slice_of_array(reply), ballot_fields, &ballot, NULL) < 0)
        return (struct ballot){0};
    return ballot;
}

bool compare_has_tip(struct journal *journal, const struct contact *peer, struct tip tip)
{
    return tip.position > 0 && tip_equal(ask(journal, peer, tip.position).tip, tip);
}

static bool are_comparable(struct ballot a, struct ballot b)
{
    return a.sum != SUM_UNKNOWN && b.sum != SUM_UNKNOWN && tip_equal(a.tip, b.tip);
}

/* Keeps the peers that can be compared with. Returns a position that all of them have reached, or 0
 * if they all agree with this mirror. */
static uint64_t find_disagreement(struct journal *journal, GArray *peers)
{
    uint64_t end = own_ballot(journal, UINT64_MAX).tip.position, least = end;
    bool disagree = false;
    for (unsigned i = peers->len; i-- > 0;) {
        struct ballot theirs = ask(journal, &g_array_index(peers, struct contact, i), end);
        struct ballot own = own_ballot(journal, theirs.tip.position);
        if (!are_comparable(own, theirs)) {
            g_array_remove_index(peers, i);
        } else if (own.sum != theirs.sum) {
            disagree = true;
            least = MIN(least, own.tip.position);
        }
    }
    return disagree ? least : 0;
}

struct vote {
    unsigned with_us, against; /* the second counts the largest group that agrees on another sum */
    struct contact opponent;   /* one of that group */
};

static struct vote take_vote(struct journal *journal, const GArray *peers, uint64_t position)
{
    struct ballot own = own_ballot(journal, position);
    g_autofree uint64_t *sums = g_new0(uint64_t, peers->len);
    struct vote vote = {.with_us = 1};
    for (unsigned i = 0; i < peers->len; i++) {
        const struct contact *peer = &g_array_index(peers, struct contact, i);
        struct ballot theirs = ask(journal, peer, position);
        if (!are_comparable(own, theirs))
            continue;
        unsigned alike = 0;
        sums[i] = theirs.sum;
        for (unsigned j = 0; j <= i; j++)
            alike += sums[j] == theirs.sum;
        if (theirs.sum == own.sum)
            vote.with_us++;
        else if (alike > vote.against)
            vote = (struct vote){vote.with_us, alike, *peer};
    }
    return vote;
}

static GArray *list_peers_up(struct journal *journal)
{
    auto_view struct view view = view_read(journal->setup.database);
    GArray *peers = list_peers(journal, &view);
    struct member member;
    for (unsigned i = peers->len; i-- > 0;)
        if (!member_get(&view, g_array_index(peers, struct contact, i).member, &member) ||
            member.state != MEMBER_UP)
            g_array_remove_index(peers, i);
    return peers;
}

static void describe_dispute(struct journal *journal, uint32_t opponent, struct error *dispute)
{
    auto_view struct view view = view_read(journal->setup.database);
    struct member member;
    member_get(&view, opponent, &member);
    error_set(
        dispute, EBADMSG,
        "this node's metadata differs from that of %s, and no third node decides; compare "
        "their files, stop the wrong one, 'aspenfs promote' the other, delete the wrong one's "
        "mirror/data.mdb, and start it",
        member.name);
}

/* Each node judges only itself. A tie mends neither side, since that could spread the damage. */
static int compare(struct journal *journal, struct error *error)
{
    g_autoptr(GArray) peers = list_peers_up(journal);
    uint64_t position = find_disagreement(journal, peers);
    struct vote vote = position ? take_vote(journal, peers, position) : (struct vote){.with_us = 1};
    struct error dispute = {""};
    if (vote.against == vote.with_us)
        describe_dispute(journal, vote.opponent.member, &dispute);
    mutex_lock(&journal->mutex);
    journal->mend->dispute = dispute;
    if (vote.against > vote.with_us)
        journal->mend->majority = vote.opponent;
    mutex_unlock(&journal->mutex);
    if (vote.against <= vote.with_us)
        return *dispute.message ? error_set(error, EBADMSG, "%s", dispute.message) : 0;

    g_autofree char *reason = g_strdup_printf(
        "at position %" PRIu64 " it differs from %u other mirrors", position, vote.against);
    database_condemn(journal->setup.database, reason);
    return error_set(error, EUCLEAN, "the metadata is damaged: %s", reason);
}

static int check_own(struct journal *journal, struct error *error)
{
    int64_t began = clock_now();
    int status = database_check(journal->setup.database, error) ?: compare(journal, error);
    mend_watch(journal);
    hold_mutex(&journal->mutex);
    journal->mend->check_time = clock_now() - began;
    return status;
}

static int serve_check(struct http_exchange *exchange G_GNUC_UNUSED, void *journal,
                       struct error *error)
{
    return check_own(journal, error);
}

int journal_check_mirror(struct journal *journal, const struct member *member, struct error *error)
{
    struct http_call call = {
        .path = ROUTE_CHECK, .patience = CHECK_PATIENCE, .cancellation = journal->stop};
    if (!member || member->id == journal->self)
        return check_own(journal, error);
    return http_call(journal->setup.client, member->id, member->address, &call, error);
}

void compare_add_routes(struct journal *journal)
{
    struct http_server *server = journal->setup.server;
    http_server_route(server, &(struct http_route){.path = ROUTE_SUM,
                                                   .body_limit = QUESTION_LIMIT,
                                                   .handle = serve_sum,
                                                   .context = journal});
    http_server_route(server, &(struct http_route){
                                  .path = ROUTE_CHECK, .handle = serve_check, .context = journal});
}
