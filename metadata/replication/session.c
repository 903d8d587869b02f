/* What the head tells this node: its lease, and how far its records are published. */
#include <string.h>

#include "metadata/replication/internal.h"

struct mark {
    uint64_t position;
    uint64_t sequence[STREAM_COUNT];
};

void session_open(struct journal *journal, const struct contact *head, uint64_t id)
{
    assert_held(&journal->mutex);
    struct session *session = &journal->session;
    session->id = id;
    session->head = *head;
    session->published = 0;
    session->held_lease.pending = (struct grant){0};
    if (!journal->mirror.failure)
        journal->trouble.message[0] = '\0';
    g_cond_broadcast(&journal->roused);
}

void session_hear(struct journal *journal, const struct append_message *append)
{
    assert_held(&journal->mutex);
    struct session *session = &journal->session;
    session->heard_at = clock_now();
    session->answered = append->answered;
    session->refusal = append->refusal;
    session->published = MAX(session->published, append->published);
    if (append->grant.duration > 0)
        held_lease_accept(&session->held_lease, &append->grant);
    session_update(journal);
}

void session_mark(struct journal *journal, uint64_t position)
{
    assert_held(&journal->mutex);
    struct mark mark = {.position = position};
    memcpy(mark.sequence, journal->mirror.self.sequence, sizeof mark.sequence);
    g_queue_push_tail(&journal->session.marks, g_memdup2(&mark, sizeof mark));
}

static void publish_marks(struct session *session)
{
    for (struct mark *mark;
         (mark = g_queue_peek_head(&session->marks)) && mark->position <= session->published;) {
        memcpy(session->published_sequence, mark->sequence, sizeof mark->sequence);
        g_free(g_queue_pop_head(&session->marks));
    }
}

static int refusal(const struct journal *journal)
{
    int failure = journal->mirror.failure ?: journal->session.id ? journal->session.refusal : 0;
    if (failure == ENOSPC)
        return ENOSPC;
    return failure || journal->removed ? EROFS : 0;
}

void session_update(struct journal *journal)
{
    assert_held(&journal->mutex);
    struct session *session = &journal->session;
    struct shared_page *shared_page = journal->setup.shared_page;
    held_lease_advance(&session->held_lease, journal->mirror.applied);
    held_lease_limit(&session->held_lease, journal->mirror.settings.lease, clock_now());
    publish_marks(session);
    /* Its successor counts on a head's own lease ending with its authority. */
    int64_t until =
        MIN(session->held_lease.until, journal->head.term ? journal->head.authority.at : INT64_MAX);
    uint64_t published = session->told_published =
        MAX(session->told_published, session->published_sequence[STREAM_MOUNT]);
    if (shared_page->lease_until != until || shared_page->published != published ||
        shared_page->refusal != refusal(journal)) {
        shared_page->lease_until = until;
        shared_page->published = published;
        shared_page->refusal = refusal(journal);
        eventcount_advance(&shared_page->changed);
    }
    g_cond_broadcast(&journal->changed);
}

void session_wake_sender(struct journal *journal)
{
    assert_held(&journal->mutex);
    journal->session.count++;
    eventcount_advance(&journal->setup.shared_page->outbox);
}

void session_give_up_lease(struct journal *journal)
{
    assert_held(&journal->mutex);
    held_lease_give_up(&journal->session.held_lease, clock_now());
    session_update(journal);
}

void session_set_intent(struct journal *journal, enum lease_intent intent)
{
    assert_held(&journal->mutex);
    journal->session.intent = intent;
    if (intent != LEASE_RENEW)
        session_give_up_lease(journal);
    session_wake_sender(journal);
}

bool session_is_connected(const struct journal *journal)
{
    assert_held(&journal->mutex);
    if (database_is_condemned(journal->setup.database))
        return false;
    /* A head whose mount is frozen has no lease, yet its mirror is the current one. */
    if (journal->head.term && journal->session.intent != LEASE_RENEW)
        return !deadline_passed(journal->head.authority);
    return journal->setup.shared_page->lease_until > clock_now();
}
