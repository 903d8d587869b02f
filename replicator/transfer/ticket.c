/* How a thread waits for the scheduler to meet a need. */
#include "common/lock.h"
#include "replicator/transfer/internal.h"

struct ticket *ticket_new(void)
{
    struct ticket *ticket = g_atomic_rc_box_new0(struct ticket);
    g_mutex_init(&ticket->mutex);
    g_cond_init(&ticket->changed);
    return ticket;
}

static void ticket_destroy(void *last)
{
    struct ticket *ticket = last;
    g_mutex_clear(&ticket->mutex);
    g_cond_clear(&ticket->changed);
}

void ticket_release(struct ticket *ticket)
{
    g_atomic_rc_box_release_full(ticket, ticket_destroy);
}

void ticket_abandon(struct ticket *ticket)
{
    g_mutex_lock(&ticket->mutex);
    ticket->abandoned = true;
    g_mutex_unlock(&ticket->mutex);
    ticket_release(ticket);
}

bool ticket_is_abandoned(struct ticket *ticket)
{
    hold_mutex(&ticket->mutex);
    return ticket->abandoned;
}

void ticket_advance(struct ticket *ticket, uint64_t progress)
{
    hold_mutex(&ticket->mutex);
    if (ticket->progress != progress)
        g_cond_signal(&ticket->changed);
    ticket->progress = progress;
}

void ticket_finish(struct ticket *ticket, int status)
{
    hold_mutex(&ticket->mutex);
    ticket->finished = true;
    ticket->status = status;
    g_cond_signal(&ticket->changed);
}

int ticket_wait(struct ticket *ticket, uint64_t *progress, struct deadline deadline)
{
    hold_mutex(&ticket->mutex);
    while (!ticket->finished && ticket->progress == *progress &&
           deadline_wait(deadline, &ticket->changed, &ticket->mutex))
        continue;
    *progress = ticket->progress;
    return ticket->finished ? ticket->status : 1;
}
