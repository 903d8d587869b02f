#include "replicator/demand/cache/site_offer.h"

#include "common/thread/inode_set.h"
#include "replicator/demand/cache/copy_reports.h"
#include "replicator/demand/cache/prefetch.h"
#include "replicator/demand/json_rpc.h"
#include "replicator/demand/lookup.h"

#define LINGER (200 * MILLISECOND)
#define PATIENCE (10 * SECOND)
#define OFFER_LIMIT 4096

struct site_offer {
    struct demand *demand;
    struct inode_set *read;
    struct worker *worker;
};

static bool admit(struct demand *demand, uint64_t number, struct prediction *copy)
{
    auto_view struct view view = view_read(demand->node->database);
    struct inode inode;
    if (!lookup_file(&view, number, &inode) ||
        !node_cache_offer(demand->node_cache, &view, &inode, CAUSE_PATH))
        return false;
    *copy = (struct prediction){number, inode.version};
    node_cache_begin_fetch(demand->node_cache, *copy);
    return true;
}

static int take_offers(struct demand *demand, json_t *request, json_t **reply, struct error *error)
{
    if (json_array_size(request) > OFFER_LIMIT)
        return error_set(error, EMSGSIZE, "too many files are offered at once");
    node_cache_fit(demand->node_cache, store_usage(demand->node->store));
    for (size_t i = 0; i < json_array_size(request); i++) {
        struct prediction copy;
        if (admit(demand, json_integer_value(json_array_get(request, i)), &copy))
            prefetch_copy(demand->prefetch, copy, URGENCY_PREDICTION, NULL, NULL);
    }
    *reply = json_object();
    return 0;
}

static const struct json_rpc_route offer_route = {"/demand/offer", take_offers, false};

void site_offer_flush(struct site_offer *site_offer, struct deadline deadline)
{
    struct demand *demand = site_offer->demand;
    g_autoptr(GArray) inodes = inode_set_take(site_offer->read);
    uint32_t header = node_cache_header(demand->node_cache);
    /* The copy reports go first, so that the header finds the copies here. */
    if (inodes->len == 0 || header == demand->self || header == TOPOLOGY_NOBODY ||
        copy_reports_flush(demand->copy_reports, deadline, NULL) < 0)
        return;
    for (unsigned done = 0; done < inodes->len;) {
        json_auto_t *offers = json_array();
        while (done < inodes->len && json_array_size(offers) < OFFER_LIMIT)
            json_array_append_new(offers, json_integer(g_array_index(inodes, uint64_t, done++)));
        json_rpc_call(demand, header, &offer_route, offers, NULL, deadline, NULL);
    }
}

static struct deadline run(void *site_offer)
{
    site_offer_flush(site_offer, deadline_in(PATIENCE));
    return DEADLINE_NEVER;
}

void site_offer_note(struct site_offer *site_offer, uint64_t inode)
{
    if (inode_set_add(site_offer->read, inode))
        worker_schedule(site_offer->worker, LINGER);
}

struct site_offer *site_offer_new(struct demand *demand)
{
    struct site_offer *site_offer = g_new0(struct site_offer, 1);
    *site_offer = (struct site_offer){
        demand, inode_set_new(), workers_add(demand->node, WORKER_SITE_OFFER, run, site_offer)};
    json_rpc_serve(demand, &offer_route);
    return site_offer;
}

void site_offer_free(struct site_offer *site_offer)
{
    inode_set_free(site_offer->read);
    g_free(site_offer);
}
