#include "replicator/demand/cache/prefetch.h"

#include "common/thread/lock.h"
#include "replicator/demand/cache/copy_reports.h"
#include "replicator/demand/cache/evict.h"
#include "replicator/demand/cache/site_offer.h"
#include "replicator/demand/lookup.h"

#define READER_PATIENCE SECOND

struct prefetch {
    struct demand *demand;
    struct mutex lock;
    GCond landed;
    GQueue flights; /* the oldest first */
    uint64_t last_ticket;
};

struct flight {
    struct prefetch *prefetch;
    uint64_t inode, ticket;
    fetch_callback *done;
    void *context;
    GList link;
};

static void land(void *context, uint64_t inode, const struct version *version, int status)
{
    g_autofree struct flight *flight = context;
    struct prefetch *prefetch = flight->prefetch;
    struct demand *demand = prefetch->demand;
    if (node_cache_end_fetch(demand->node_cache, (struct prediction){inode, *version}) &&
        status < 0)
        node_cache_give_up(demand->node_cache, inode, stored_bytes(demand, inode),
                           LEFTOVER_SCRATCH);
    copy_reports_note(demand->copy_reports, inode);
    if (flight->done)
        flight->done(flight->context, inode, version, status);

    hold_mutex(&prefetch->lock);
    g_queue_unlink(&prefetch->flights, &flight->link);
    g_cond_broadcast(&prefetch->landed);
}

void prefetch_copy(struct prefetch *prefetch, struct prediction copy, enum urgency urgency,
                   fetch_callback *done, void *context)
{
    struct flight *flight = g_new(struct flight, 1);
    mutex_lock(&prefetch->lock);
    *flight = (struct flight){prefetch, copy.inode, ++prefetch->last_ticket,
                              done,     context,    {.data = flight}};
    g_queue_push_tail_link(&prefetch->flights, &flight->link);
    mutex_unlock(&prefetch->lock);
    fetcher_want(prefetch->demand->node->fetcher, copy.inode, &copy.version, urgency, land, flight);
}

int prefetch_wait(struct prefetch *prefetch, struct deadline deadline, struct error *error)
{
    hold_mutex(&prefetch->lock);
    uint64_t last = prefetch->last_ticket;
    for (struct flight *oldest;
         (oldest = g_queue_peek_head(&prefetch->flights)) && oldest->ticket <= last;)
        if (!mutex_wait_until(&prefetch->lock, &prefetch->landed, deadline))
            return error_set(error, ETIMEDOUT, "%u predicted copies are still on their way",
                             prefetch->flights.length);
    return 0;
}

static int make_room(void *context, uint64_t inode, uint64_t bytes, enum urgency urgency)
{
    return evict_make_room(context, inode, bytes,
                           deadline_in(urgency == URGENCY_READER ? READER_PATIENCE : 0));
}

static void arrived(void *context, const struct arrival *arrival)
{
    struct demand *demand = context;
    uint64_t used = arrival->whole ? arrival->version.bytes : stored_bytes(demand, arrival->inode);

    auto_view struct view view = view_read(demand->node->database);
    struct inode inode;
    enum role role = lookup_copy(&view, arrival->inode, demand->self).role;
    if (role == ROLE_PRIMARY || !inode_get(&view, arrival->inode, &inode))
        return;
    enum copy_cause cause = role == ROLE_PLANNED ? lookup_plan_cause(&view, &inode)
                            : arrival->relayed   ? CAUSE_PATH
                                                 : CAUSE_READ;
    bool kept = node_cache_note_blocks(demand->node_cache, &view, &inode, used, cause);
    if (kept || role != ROLE_NONE)
        copy_reports_note(demand->copy_reports, arrival->inode);
    if (arrival->whole && cause == CAUSE_READ &&
        node_cache_policy(demand->node_cache, &view, &inode)->spread == SPREAD_PATH)
        site_offer_note(demand->site_offer, arrival->inode);
}

static void order_sources(void *context, uint32_t *holders, size_t count)
{
    struct demand *demand = context;
    node_cache_order_sources(demand->node_cache, holders, count);
}

struct prefetch *prefetch_new(struct demand *demand)
{
    struct prefetch *prefetch = g_new0(struct prefetch, 1);
    prefetch->demand = demand;
    mutex_init(&prefetch->lock);
    g_cond_init(&prefetch->landed);
    return prefetch;
}

void prefetch_start(struct prefetch *prefetch)
{
    fetcher_set_hooks(prefetch->demand->node->fetcher,
                      &(struct fetch_hooks){prefetch->demand, make_room, arrived, order_sources});
}

void prefetch_stop(struct prefetch *prefetch)
{
    struct fetcher *fetcher = prefetch->demand->node->fetcher;
    fetcher_set_hooks(fetcher, NULL);

    g_autoptr(GArray) inodes = g_array_new(false, false, sizeof(uint64_t));
    mutex_lock(&prefetch->lock);
    for (GList *link = prefetch->flights.head; link; link = link->next)
        g_array_append_val(inodes, ((struct flight *)link->data)->inode);
    mutex_unlock(&prefetch->lock);
    for (unsigned i = 0; i < inodes->len; i++)
        fetcher_cancel(fetcher, g_array_index(inodes, uint64_t, i));
    prefetch_wait(prefetch, DEADLINE_NEVER, NULL);
}

void prefetch_free(struct prefetch *prefetch)
{
    mutex_clear(&prefetch->lock);
    g_cond_clear(&prefetch->landed);
    g_free(prefetch);
}
