/* Turn after turn, being whatever this node should be: the head, a mirror, or a candidate. */
#include <string.h>

#include "metadata/replication/etcd/election.h"
#include "metadata/replication/mend/mend.h"

#define FIRST_PAUSE (20 * MILLISECOND)
#define LONGEST_PAUSE SECOND
#define RESTART_PATIENCE (1500 * MILLISECOND)
#define PROMOTION_PATIENCE (3 * SECOND)
#define LEAP_SIZES 8

/* An old head opens a term at each start, even while it is cut off. A promotion leaps over those,
 * by an amount that differs between members, so that two at once share no term and lie a leap
 * apart. */
uint64_t role_promoted_term(uint64_t term, uint32_t member)
{
    return term + (uint64_t)PROMOTION_LEAP * (1 + member % LEAP_SIZES) + member % MEMBER_LIMIT;
}

void role_interrupt(struct journal *journal)
{
    assert_held(&journal->mutex);
    if (journal->turn)
        cancellation_trigger(journal->turn);
    journal->session.id = 0;
    session_wake_sender(journal);
    head_wake_feeds(&journal->head);
    g_cond_signal(&journal->head.has_work);
    g_cond_broadcast(&journal->roused);
}

void role_become_candidate(struct journal *journal)
{
    hold_mutex(&journal->mutex);
    journal->is_candidate = true;
}

int role_check_alone(struct journal *journal, struct error *error)
{
    struct contact self = journal_contact(journal, journal->self);
    struct http_call call = {.path = ROUTE_LAGS,
                             .deadline = deadline_in(RESTART_PATIENCE),
                             .cancellation = journal->turn};
    /* This process is not in office, so it would refuse the call. */
    if (journal->mirror.cluster.head != journal->self ||
        http_call(journal->setup.client, self.member, self.address, &call, NULL) < 0)
        return 0;
    return error_set(
        error, EADDRINUSE,
        "two nodes have this one's identity, and the other is the head, at %s; " TWIN_ADVICE,
        self.address);
}

int role_gather(struct journal *journal, struct error *error)
{
    struct hello hello = discovery_hello(journal);
    bool promoted = hello.known_head.term > hello.log_end.term;
    struct survey survey =
        discovery_survey(journal, NO_NODE, promoted ? PROMOTION_PATIENCE : RESTART_PATIENCE);
    if (cancellation_is_triggered(journal->turn))
        return error_set(error, ECANCELED, "another node is the head");
    return survey.best.member ? catch_up_with(journal, &survey.best, error) : 0;
}

struct contact role_known_head(struct journal *journal)
{
    struct hello hello = discovery_hello(journal);
    struct contact head = {.member = hello.known_head.head};
    g_strlcpy(head.address, hello.known_head.address, sizeof head.address);
    return head;
}

int role_removed(struct error *error)
{
    return error_set(error, EKEYREVOKED,
                     "this node has been removed from the cluster; to come back, join anew");
}

/* Takes the journal of a member that has what this head lost, and what others have beyond that.
 * Then it leaps as a promotion does, past the terms that it opened in vain. */
static int undo_rollback(struct journal *journal, const struct contact *ahead, struct error *error)
{
    int status = catch_up_with(journal, ahead, error);
    if (status < 0)
        return status;
    g_autoptr(GArray) others = discovery_list_reachable(journal, RESTART_PATIENCE);
    for (unsigned i = 0; i < others->len; i++)
        catch_up_by_records(journal, &g_array_index(others, struct contact, i), NULL);

    hold_mutex(&journal->mutex);
    if (cancellation_is_triggered(journal->turn) || journal->known_head.head != journal->self)
        return error_set(error, ECANCELED, "another node is the head");
    journal->known_head.term = role_promoted_term(journal->known_head.term, journal->self);
    return 0;
}

static int take_turn(struct journal *journal, struct error *error)
{
    if (database_is_condemned(journal->setup.database))
        return mend_take_turn(journal, error);
    int status = mirror_load_pending(journal, error);
    if (status < 0)
        return status;
    struct contact head = role_known_head(journal);
    mutex_lock(&journal->mutex);
    bool removed = journal->removed;
    struct contact ahead = journal->ahead;
    journal->ahead.member = NO_NODE;
    struct leadership leadership = {.drop_etcd =
                                        head.member == journal->self &&
                                        journal->forced_term == journal->known_head.term &&
                                        journal->forced_term > journal->mirror.cluster.term};
    bool elective = journal->mirror.settings.etcd[0] && !leadership.drop_etcd;
    mutex_unlock(&journal->mutex);

    if (removed)
        return role_removed(error);
    if (elective)
        return election_take_turn(journal, error);
    if (head.member != journal->self)
        return follow(journal, &head, error);
    if (journal->mirror.tip.position == 0)
        return error_set(error, ENODATA,
                         "this node is the head, but has lost its metadata; run 'aspenfs promote' "
                         "on another node, or 'aspenfs restore' here");
    role_become_candidate(journal);
    leadership.rolled_back = ahead.member != NO_NODE;
    status = leadership.rolled_back ? undo_rollback(journal, &ahead, error)
                                    : role_gather(journal, error);
    return status ?: role_check_alone(journal, error) ?: head_serve(journal, &leadership, error);
}

static void end_turn(struct journal *journal, int status, const struct error *error)
{
    assert_held(&journal->mutex);
    role_interrupt(journal);
    while (journal->session.sending)
        mutex_wait(&journal->mutex, &journal->roused);
    g_clear_pointer(&journal->turn, cancellation_free);
    journal->is_candidate = false;
    journal->removed |= status == -EKEYREVOKED;
    if (journal->removed)
        session_give_up_lease(journal);
    if (status < 0 && status != -ECANCELED &&
        strcmp(journal->trouble.message, error->message) != 0) {
        /* One line for each outage, not for each attempt. */
        log_line(journal->trouble.message[0] ? LOG_DEBUG : LOG_WARNING, "no head: %s",
                 error->message);
        journal->trouble = *error;
    }
    session_update(journal);
    g_cond_broadcast(&journal->roused);
}

void *role_run(void *context)
{
    struct journal *journal = context;
    hold_mutex(&journal->mutex);
    for (int64_t pause = 0; !journal->stopping;) {
        struct error error = {""};
        struct known_head before = journal->known_head;
        int64_t began = clock_now();
        journal->turn = cancellation_new();
        mutex_unlock(&journal->mutex);
        int status = take_turn(journal, &error);
        mutex_lock(&journal->mutex);
        end_turn(journal, status, &error);

        bool redirected = journal->known_head.head != before.head;
        if (redirected || clock_now() - began > LONGEST_PAUSE)
            pause = 0;
        else
            pause = CLAMP(2 * pause, FIRST_PAUSE, LONGEST_PAUSE);
        journal_pause(journal, deadline_in(pause));
    }
    return NULL;
}

static int check_eligible(const struct journal *journal, struct error *error)
{
    assert_held(&journal->mutex);
    if (journal->removed)
        return error_set(error, EPERM, "this node has been removed from the cluster");
    if (journal->mirror.applied == 0 || journal->setup.shared_page->loading)
        return error_set(error, ENODATA,
                         "this node has no whole copy of the metadata; promote another");
    if (journal->mirror.self.flags & MEMBER_INELIGIBLE)
        return error_set(error, EPERM, "this node is not eligible to be the head; promote another");
    return 0;
}

static int claim_office(struct journal *journal, bool drop_etcd, struct error *error)
{
    discovery_survey(journal, NO_NODE, RESTART_PATIENCE);
    mutex_lock(&journal->mutex);
    struct known_head own = {role_promoted_term(journal->known_head.term, journal->self),
                             journal->self, ""};
    int status = check_eligible(journal, error);
    if (status == 0 && drop_etcd)
        journal->forced_term = own.term;
    mutex_unlock(&journal->mutex);
    if (status == 0)
        discovery_consider(journal, &own);
    return status;
}

int journal_promote(struct journal *journal, bool drop_etcd, struct deadline deadline,
                    struct error *error)
{
    mutex_lock(&journal->mutex);
    bool elective = journal->mirror.settings.etcd[0];
    bool done = journal->head.term && !(elective && drop_etcd);
    int status = done ? 0 : check_eligible(journal, error);
    mutex_unlock(&journal->mutex);
    if (status < 0 || done)
        return status;
    status = elective && !drop_etcd ? election_promote(journal, deadline, error) : -ENODATA;
    if (status == -ENODATA)
        status = claim_office(journal, elective && drop_etcd, error);
    hold_mutex(&journal->mutex);
    while (status == 0 &&
           !(journal->head.term && journal->session.id && session_is_connected(journal)))
        status = journal_await(journal, deadline, error);
    return status;
}
