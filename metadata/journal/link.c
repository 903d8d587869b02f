/* What the head tells this node: its lease, and how far its records are published. */
#include <string.h>

#include "metadata/journal/parts.h"

struct mark {
    uint64_t position;
    uint64_t sequence[STREAM_COUNT];
};

void link_open(struct journal *journal, const struct contact *head, uint64_t session)
{
    struct link *link = &journal->link;
    link->session = session;
    link->head = *head;
    link->published = 0;
    link->tenancy.pending = (struct grant){0};
    if (!journal->mirror.failure)
        journal->trouble.message[0] = '\0';
    g_cond_broadcast(&journal->roused);
}

void link_hear(struct journal *journal, const struct news *news)
{
    struct link *link = &journal->link;
    link->heard_at = clock_now();
    link->answered = news->answered;
    link->refusal = news->refusal;
    link->published = MAX(link->published, news->published);
    if (news->grant.duration > 0)
        tenancy_accept(&link->tenancy, &news->grant);
    link_update(journal);
}

void link_mark(struct journal *journal, uint64_t position)
{
    struct mark mark = {.position = position};
    memcpy(mark.sequence, journal->mirror.self.sequence, sizeof mark.sequence);
    g_queue_push_tail(&journal->link.marks, g_memdup2(&mark, sizeof mark));
}

static void publish_marks(struct link *link)
{
    for (struct mark *mark;
         (mark = g_queue_peek_head(&link->marks)) && mark->position <= link->published;) {
        memcpy(link->published_sequence, mark->sequence, sizeof mark->sequence);
        g_free(g_queue_pop_head(&link->marks));
    }
}

static int refusal(const struct journal *journal)
{
    int failure = journal->mirror.failure ?: journal->link.session ? journal->link.refusal : 0;
    if (failure == ENOSPC)
        return ENOSPC;
    return failure || journal->removed ? EROFS : 0;
}

void link_update(struct journal *journal)
{
    struct link *link = &journal->link;
    struct vitals *vitals = journal->setup.vitals;
    tenancy_advance(&link->tenancy, journal->mirror.applied);
    tenancy_limit(&link->tenancy, journal->mirror.settings.lease, clock_now());
    publish_marks(link);
    /* Its successor counts on a head's own lease ending with its authority. */
    int64_t until =
        MIN(link->tenancy.until, journal->head.term ? journal->head.authority.at : INT64_MAX);
    uint64_t published = MAX(vitals->published, link->published_sequence[STREAM_MOUNT]);
    if (vitals->lease_until != until || vitals->published != published ||
        vitals->refusal != refusal(journal)) {
        vitals->lease_until = until;
        vitals->published = published;
        vitals->refusal = refusal(journal);
        bell_ring(&vitals->changed);
    }
    g_cond_broadcast(&journal->changed);
}

void link_wake_sender(struct journal *journal)
{
    journal->link.rings++;
    bell_ring(&journal->setup.vitals->outbox);
}

void link_give_up_lease(struct journal *journal)
{
    tenancy_give_up(&journal->link.tenancy, clock_now());
    link_update(journal);
}

void link_set_wish(struct journal *journal, enum wish wish)
{
    journal->link.wish = wish;
    if (wish != WISH_RENEW)
        link_give_up_lease(journal);
    link_wake_sender(journal);
}

bool link_is_connected(const struct journal *journal)
{
    /* A head whose mount is frozen has no lease, yet its mirror is the current one. */
    if (journal->head.term && journal->link.wish != WISH_RENEW)
        return !deadline_passed(journal->head.authority);
    return journal->setup.vitals->lease_until > clock_now();
}
