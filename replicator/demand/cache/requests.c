/* Takes the mount's counts: MOUNT_REQUESTS in metadata/mount_calls.h.
 *
 * They come before any fetch that they cause, so the store still shows whether each is a hit. The
 * mount's fetches wait behind this handler: it must not wait itself. */
#include "metadata/mount_calls.h"
#include "replicator/demand/cache/evict.h"
#include "replicator/demand/cache/hit_stats.h"
#include "replicator/demand/cache/prefetch.h"
#include "replicator/demand/history/exchange.h"
#include "replicator/demand/lookup.h"

static void add_accesses(GArray *accesses, const struct mount_request *request)
{
    int64_t rewrites = MAX(-request->reads, 0);
    const int64_t counts[] = {
        [ACCESS_READ] = request->reads + rewrites,
        [ACCESS_WRITE] = request->writes - rewrites,
        [ACCESS_REWRITE] = rewrites,
    };
    for (enum access_kind kind = 0; kind < G_N_ELEMENTS(counts); kind++) {
        struct access access = {request->time,     request->inode, request->directory,
                                request->previous, request->size,  kind,
                                counts[kind]};
        if (access.count > 0)
            g_array_append_val(accesses, access);
    }
}

/* The catalog answers for most, and spares a look at the disk. */
static bool is_here(struct demand *demand, const struct inode *inode, const struct copy *copy)
{
    return inode->version.bytes == 0 || version_equal(&copy->held, &inode->version) ||
           stored_whole(demand, inode->number, &inode->version);
}

static void take(struct demand *demand, const struct access *access, GArray *predictions)
{
    auto_view struct view view = view_read(demand->node->database);
    struct inode inode;
    struct sighting seen = {0};
    /* A file that the mirror lacks has just been made here. */
    if (lookup_file(&view, access->file, &inode)) {
        struct copy copy = lookup_copy(&view, inode.number, demand->self);
        seen = (struct sighting){&inode, copy.role == ROLE_PRIMARY,
                                 access->kind == ACCESS_READ && !is_here(demand, &inode, &copy)};
    }
    hit_stats_count(demand->hit_stats, access, seen.missed);
    node_cache_request(demand->node_cache, &view, access, &seen, predictions);
    exchange_note(demand->exchange, *access, seen.missed);
}

static int handle_requests(void *context, struct control_call *call, struct error *error)
{
    struct demand *demand = context;
    g_autoptr(GArray) requests = g_array_new(false, false, sizeof(struct mount_request));
    int status = mount_requests_unpack(call, ACCESS_COUNT_LIMIT, requests, error);
    if (status < 0)
        return status;
    g_autoptr(GArray) accesses = g_array_new(false, false, sizeof(struct access));
    for (unsigned i = 0; i < requests->len; i++)
        add_accesses(accesses, &g_array_index(requests, struct mount_request, i));

    g_autoptr(GArray) predictions = g_array_new(false, false, sizeof(struct prediction));
    node_cache_fit(demand->node_cache, store_usage(demand->node->store));
    for (unsigned i = 0; i < accesses->len; i++)
        take(demand, &g_array_index(accesses, struct access, i), predictions);
    for (unsigned i = 0; i < predictions->len; i++)
        prefetch_copy(demand->prefetch, g_array_index(predictions, struct prediction, i),
                      URGENCY_PREDICTION, NULL, NULL);
    return 0;
}

void requests_register(struct demand *demand)
{
    control_server_add(demand->node->control, MOUNT_REQUESTS, handle_requests, demand);
}
