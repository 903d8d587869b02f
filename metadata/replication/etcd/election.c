#include "metadata/replication/etcd/election.h"

#include <string.h>

#include "metadata/tables/settings.h"

#define SURVEY_PATIENCE (600 * MILLISECOND)
#define DELAY_STEP (200 * MILLISECOND)
#define DELAY_LIMIT (1200 * MILLISECOND)
#define RETRY_PAUSE (100 * MILLISECOND)
#define HAND_OVER_PATIENCE (3 * SECOND)

/* What etcd spends on a transaction beside its records. */
#define TRANSACTION_OVERHEAD 1024

bool election_settings_differ(const struct settings *a, const struct settings *b)
{
    if (!a->etcd[0] && !b->etcd[0])
        return false;
    return strcmp(a->etcd, b->etcd) != 0 || strcmp(a->etcd_ca, b->etcd_ca) != 0 ||
           strcmp(a->etcd_cert, b->etcd_cert) != 0 || strcmp(a->etcd_key, b->etcd_key) != 0;
}

bool election_prepare(struct journal *journal, struct etcd_keys *keys)
{
    hold_mutex(&journal->mutex);
    if (!journal->mirror.settings.etcd[0])
        return false;
    etcd_keys_configure(keys, &journal->mirror.settings, journal->mirror.cluster.id);
    return true;
}

int election_append(struct journal *journal, uint64_t term, struct slice batch, struct error *error)
{
    struct election *election = journal->election;
    struct log_end before = discovery_hello(journal).log_end;
    struct log_end after = {term, tip_after_batch(before.tip, batch)};
    mutex_lock(&journal->mutex);
    struct fencing_token token = election->token;
    election->appended += batch.length + TRANSACTION_OVERHEAD;
    mutex_unlock(&journal->mutex);
    for (;;) {
        int status = etcd_keys_append(&election->role_keys, &token, &before, &after, batch, error);
        if (status == 0 || status == -ESTALE)
            return status;
        hold_mutex(&journal->mutex);
        if (cancellation_is_triggered(journal->turn) || deadline_passed(journal->head.authority))
            return status;
        journal_pause(journal, deadline_in(RETRY_PAUSE));
    }
}

static void step_down(struct journal *journal, const struct settings *elected_under, int status)
{
    struct election *election = journal->election;
    mutex_lock(&journal->mutex);
    struct fencing_token token = election->token;
    struct contact successor = election->successor;
    bool turned_off = !journal->mirror.settings.etcd[0];
    /* After a change of settings, or a pause of etcd, it finds its own key and goes on. */
    bool stays = !journal->stopping && !turned_off && !successor.member &&
                 !journal->mirror.failure &&
                 (status < 0 || election_settings_differ(elected_under, &journal->mirror.settings));
    election->token = (struct fencing_token){0};
    election->successor = (struct contact){0};
    mutex_unlock(&journal->mutex);
    if (!stays)
        etcd_keys_resign(&election->role_keys, &token,
                         successor.member && !turned_off ? &successor : NULL, turned_off);
}

/* With a `seed`, this node starts etcd's journal from its own. */
static int stand(struct journal *journal, const struct etcd_head *seen, const struct log_end *seed,
                 struct error *error)
{
    struct election *election = journal->election;
    struct contact self = journal_contact(journal, journal->self);
    struct fencing_token token;
    role_become_candidate(journal);
    int status = role_check_alone(journal, error)
                     ?: etcd_keys_win(&election->role_keys, seen, &self, seed, &token, error);
    if (status < 0)
        return status;

    mutex_lock(&journal->mutex);
    election->token = token;
    journal->head.authority = token.expiry;
    struct settings settings = journal->mirror.settings;
    struct leadership leadership = {.elected = true,
                                    .deposed = seed ? NO_NODE : journal->mirror.cluster.head};
    mutex_unlock(&journal->mutex);
    status = head_serve(journal, &leadership, error);
    step_down(journal, &settings, status);
    return status;
}

/* Whatever is in the tail is committed, so any node may apply it. */
static int apply_tail(struct journal *journal, const struct etcd_head *seen, struct error *error)
{
    for (;;) {
        struct tip tip = discovery_hello(journal).log_end.tip;
        if (tip_equal(tip, seen->log_end.tip))
            return 0;
        if (tip.position > seen->log_end.tip.position)
            return error_set(error, EAGAIN, "a head is being elected");
        g_autoptr(GByteArray) batch = g_byte_array_new();
        int status = etcd_keys_read_tail(&journal->election->role_keys, tip, batch, error);
        if (status == 0 && batch->len == 0)
            return error_set(error, ERANGE, "this mirror is too far behind to be elected");
        if (status < 0 || (status = mirror_commit(journal, slice_of_array(batch), error)) < 0)
            return status;
    }
}

bool journal_may_elect(const struct settings *settings, const struct member *member)
{
    g_auto(GStrv) names = g_strsplit_set(settings->heads, HEADS_SEPARATORS, -1);
    return member->state != MEMBER_REMOVED && !(member->flags & MEMBER_INELIGIBLE) &&
           (!settings->heads[0] || g_strv_contains((const char *const *)names, member->name));
}

static bool is_steadier(const struct member *a, const struct member *b)
{
    uint32_t troubles = MEMBER_SUSPECT | MEMBER_DRAINING;
    if (!(a->flags & troubles) != !(b->flags & troubles))
        return !(a->flags & troubles);
    return a->seconds_down != b->seconds_down ? a->seconds_down < b->seconds_down : a->id < b->id;
}

/* How many standbys would make a better head. */
static unsigned rank(struct journal *journal, uint32_t last_head)
{
    auto_view struct view view = view_read(journal->setup.database);
    struct member self, other;
    struct settings settings;
    member_get(&view, journal->self, &self);
    settings_load(&view, &settings);
    unsigned better = 0;
    for (uint32_t id = 1; member_get(&view, id, &other); id++)
        better += id != last_head && id != self.id && other.state == MEMBER_UP &&
                  journal_may_elect(&settings, &other) &&
                  (self.state != MEMBER_UP || is_steadier(&other, &self));
    return better;
}

/* The race is biased towards a steady node that reaches the others, by making the rest start late.
 */
static void let_better_nodes_go_first(struct journal *journal)
{
    uint32_t last_head = journal_head(journal);
    struct deadline start = deadline_in(0);
    struct survey survey = discovery_survey(journal, last_head, SURVEY_PATIENCE);
    start.at += MIN((rank(journal, last_head) + 2 * (survey.asked - survey.answered)) * DELAY_STEP,
                    DELAY_LIMIT);
    hold_mutex(&journal->mutex);
    while (!deadline_passed(start) && !cancellation_is_triggered(journal->turn) &&
           deadline_passed(journal->election->eager))
        journal_pause(journal, start);
}

/* Whether a node has been promoted by hand since etcd's last record. */
static bool is_overruled(struct journal *journal, const struct etcd_head *seen)
{
    struct known_head known_head = discovery_hello(journal).known_head;
    return known_head.term > seen->log_end.term && known_head.head != journal->self;
}

static int campaign(struct journal *journal, const struct etcd_head *seen, struct error *error)
{
    /* Only this thread changes the mirror. */
    const struct mirror *mirror = &journal->mirror;
    struct settings read_under = mirror->settings;
    int status = apply_tail(journal, seen, error);
    if (status == -ERANGE && role_gather(journal, NULL) == 0)
        status = apply_tail(journal, seen, error);
    if (status < 0 || election_settings_differ(&read_under, &mirror->settings))
        return status;
    /* Every mirror would refuse its term, and so never again match the tip in etcd. */
    if (mirror->self.state == MEMBER_REMOVED)
        return role_removed(error);
    mutex_lock(&journal->mutex);
    bool eligible = journal_may_elect(&mirror->settings, &mirror->self) ||
                    mirror->cluster.head == journal->self ||
                    !deadline_passed(journal->election->eager);
    mutex_unlock(&journal->mutex);
    if (!eligible)
        return error_set(error, EAGAIN, "no eligible node has taken over yet");
    if (seen->head.member != journal->self)
        let_better_nodes_go_first(journal);
    if (cancellation_is_triggered(journal->turn))
        return -ECANCELED;
    return stand(journal, seen, NULL, error);
}

/* etcd has been turned on, or emptied, or was left behind: only the head may start it off. */
static int seed(struct journal *journal, const struct etcd_head *seen, struct error *error)
{
    role_become_candidate(journal);
    int status = role_gather(journal, error);
    struct log_end log_end = discovery_hello(journal).log_end;
    if (status < 0 || !election_prepare(journal, &journal->election->role_keys))
        return status;
    return stand(journal, seen, &log_end, error);
}

static bool knows_cluster(struct journal *journal, const struct etcd_head *seen)
{
    struct log_end own = discovery_hello(journal).log_end;
    return seen->tip_revision != 0 && !log_end_is_ahead(&own, &seen->log_end);
}

static void watch_for_other_than(struct journal *journal, uint32_t member, bool watching)
{
    hold_mutex(&journal->mutex);
    journal->election->named = member;
    journal->election->watching = watching;
}

static int take_turn(struct journal *journal, struct error *error)
{
    struct contact known = role_known_head(journal);
    struct etcd_head seen;
    int status = etcd_keys_read(&journal->election->role_keys, &seen, error);
    watch_for_other_than(journal, status < 0 ? known.member : seen.head.member, true);
    if (status < 0) {
        /* The head may well reach etcd where this node cannot. If not, etcd is what to report. */
        int followed = known.member == journal->self ? status : follow(journal, &known, NULL);
        return followed == 0 || followed == -EKEYREVOKED ? followed : status;
    }
    if (!knows_cluster(journal, &seen) || is_overruled(journal, &seen))
        return known.member == journal->self ? seed(journal, &seen, error)
                                             : follow(journal, &known, error);
    if (seen.head.member != NO_NODE && seen.head.member != journal->self)
        return follow(journal, &seen.head, error);
    return campaign(journal, &seen, error);
}

int election_take_turn(struct journal *journal, struct error *error)
{
    election_prepare(journal, &journal->election->role_keys);
    int status = take_turn(journal, error);
    watch_for_other_than(journal, NO_NODE, false);
    return status;
}

static int serve_hand_over(struct http_exchange *exchange, void *context, struct error *error)
{
    struct journal *journal = context;
    struct contact successor = journal_contact(journal, exchange->caller.member);
    hold_mutex(&journal->mutex);
    if (!journal->head.term || !journal->election->token.lease)
        return error_set(error, ESTALE, "the node that was the head no longer is");
    journal->election->successor = successor;
    role_interrupt(journal);
    return 0;
}

void election_add_routes(struct journal *journal)
{
    http_server_route(journal->setup.server, &(struct http_route){.path = ROUTE_HAND_OVER,
                                                                  .handle = serve_hand_over,
                                                                  .context = journal});
}

static int ask_for_office(struct journal *journal, struct etcd_keys *keys, struct error *error)
{
    struct etcd_head seen;
    struct log_end own = discovery_hello(journal).log_end;
    int status = etcd_keys_read(keys, &seen, error);
    if (status < 0)
        return error_set(error, -status, "%s; if etcd is lost for good, use promote --without-etcd",
                         error->message);
    if (seen.tip_revision == 0 || log_end_is_ahead(&own, &seen.log_end))
        return -ENODATA;
    /* A head that does not answer loses its key soon enough. */
    struct http_call call = {
        .path = ROUTE_HAND_OVER, .patience = HAND_OVER_PATIENCE, .cancellation = journal->stop};
    if (seen.head.member != NO_NODE && seen.head.member != journal->self)
        http_call(journal->setup.client, seen.head.member, seen.head.address, &call, NULL);
    return 0;
}

int election_promote(struct journal *journal, struct deadline deadline, struct error *error)
{
    __attribute__((cleanup(etcd_keys_clear))) struct etcd_keys keys = {0};
    int status = 0;
    while (status == 0 && !journal_is_head(journal) && election_prepare(journal, &keys)) {
        struct deadline retry = deadline_in(HAND_OVER_PATIENCE);
        mutex_lock(&journal->mutex);
        journal->election->eager = deadline_in(3 * HAND_OVER_PATIENCE);
        mutex_unlock(&journal->mutex);
        status = ask_for_office(journal, &keys, error);
        hold_mutex(&journal->mutex);
        while (status == 0 && !journal->head.term && !deadline_passed(retry))
            status = deadline_passed(deadline) || journal->removed || !journal_pause(journal, retry)
                         ? journal_await(journal, deadline, error)
                         : 0;
    }
    return status;
}
