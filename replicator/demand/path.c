#include "replicator/demand/path.h"

#include "replicator/demand/hints.h"
#include "replicator/demand/inode_set.h"
#include "replicator/demand/mirror.h"
#include "replicator/demand/prefetch.h"
#include "replicator/demand/remote.h"

#define LINGER (200 * MILLISECOND)
#define PATIENCE (10 * SECOND)
#define OFFER_LIMIT 4096

struct path {
    struct demand *demand;
    struct inode_set *read;
    struct chore *chore;
};

static bool admit(struct demand *demand, uint64_t number, struct prediction *copy)
{
    auto_view struct view view = view_read(demand->node->database);
    struct inode inode;
    if (!mirror_file(&view, number, &inode) ||
        !ledger_offer(demand->ledger, &view, &inode, CAUSE_PATH))
        return false;
    *copy = (struct prediction){number, inode.version};
    ledger_begin_fetch(demand->ledger, *copy);
    return true;
}

static int take_offers(struct demand *demand, json_t *request, json_t **reply, struct error *error)
{
    if (json_array_size(request) > OFFER_LIMIT)
        return error_set(error, EMSGSIZE, "too many files are offered at once");
    ledger_fit(demand->ledger, store_usage(demand->node->store));
    for (size_t i = 0; i < json_array_size(request); i++) {
        struct prediction copy;
        if (admit(demand, json_integer_value(json_array_get(request, i)), &copy))
            prefetch_copy(demand->prefetch, copy, URGENCY_PREDICTION, NULL, NULL);
    }
    *reply = json_object();
    return 0;
}

static const struct remote_route offer_route = {"/demand/offer", take_offers, false};

void path_flush(struct path *path, struct deadline deadline)
{
    struct demand *demand = path->demand;
    g_autoptr(GArray) inodes = inode_set_take(path->read);
    uint32_t header = ledger_header(demand->ledger);
    /* The hints go first, so that the header finds the copies here. */
    if (inodes->len == 0 || header == demand->self || header == TOPOLOGY_NOBODY ||
        hints_flush(demand->hints, deadline, NULL) < 0)
        return;
    for (guint done = 0; done < inodes->len;) {
        json_auto_t *offers = json_array();
        while (done < inodes->len && json_array_size(offers) < OFFER_LIMIT)
            json_array_append_new(offers, json_integer(g_array_index(inodes, uint64_t, done++)));
        remote_call(demand, header, &offer_route, offers, NULL, deadline, NULL);
    }
}

static struct deadline run(void *path)
{
    path_flush(path, deadline_in(PATIENCE));
    return DEADLINE_NEVER;
}

void path_note(struct path *path, uint64_t inode)
{
    if (inode_set_add(path->read, inode))
        chore_schedule(path->chore, LINGER);
}

struct path *path_new(struct demand *demand)
{
    struct path *path = g_new0(struct path, 1);
    *path = (struct path){demand, inode_set_new(), demand_add_chore(demand, "path", run, path)};
    remote_serve(demand, &offer_route);
    return path;
}

void path_free(struct path *path)
{
    inode_set_free(path->read);
    g_free(path);
}
