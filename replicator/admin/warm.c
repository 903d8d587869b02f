/* The control requests `warm` and `evict`, each {"inodes": [...]}: files, or whole trees. */
#include "common/node/names.h"
#include "common/node/units.h"
#include "common/thread/inode_set.h"
#include "common/thread/lock.h"
#include "replicator/admin/admin.h"
#include "replicator/demand/cache/catalog_follower.h"
#include "replicator/demand/cache/copy_reports.h"
#include "replicator/demand/cache/evict.h"
#include "replicator/demand/cache/prefetch.h"
#include "replicator/demand/lookup.h"

#define IN_FLIGHT 4096
#define DOUBT_LASTS (3 * SECOND)
#define PROGRESS_EVERY (200 * MILLISECOND)

static bool push_child(const struct entry *entry, void *stack)
{
    if (S_ISREG(entry->type) || S_ISDIR(entry->type))
        g_array_append_val(stack, entry->inode);
    return true;
}

/* The files with data that the request names, each once, as struct prediction. */
static GArray *list_files(struct demand *demand, const json_t *request)
{
    g_autoptr(GArray) queue = g_array_new(false, false, sizeof(uint64_t));
    const json_t *tops = json_object_get(request, "inodes");
    for (size_t i = 0; i < json_array_size(tops); i++)
        g_array_append_vals(queue, &(uint64_t){json_integer_value(json_array_get(tops, i))}, 1);

    GArray *files = g_array_new(false, false, sizeof(struct prediction));
    struct inode_set *seen = inode_set_new();
    for (unsigned i = 0; i < queue->len; i++) {
        auto_view struct view view = view_read(demand->node->database);
        struct inode inode;
        if (!inode_get(&view, g_array_index(queue, uint64_t, i), &inode) ||
            !inode_set_add(seen, inode.number))
            continue;
        if (S_ISDIR(inode.mode))
            directory_scan(&view, inode.number, slice_of_string(""), push_child, queue);
        else if (S_ISREG(inode.mode) && inode.version.bytes > 0)
            g_array_append_vals(files, &(struct prediction){inode.number, inode.version}, 1);
    }
    inode_set_free(seen);
    return files;
}

/* Counted by reference: fetches may outlive a caller that gives up. */
struct warming {
    struct mutex lock;
    GCond changed;
    unsigned in_flight, failed;
    uint64_t done_bytes;
    uint64_t first_failed;
    int first_status;
};

static void warming_clear(void *context)
{
    struct warming *warming = context;
    mutex_clear(&warming->lock);
    g_cond_clear(&warming->changed);
}

static void count_outcome(void *context, uint64_t inode, const struct version *version, int status)
{
    struct warming *warming = context;
    mutex_lock(&warming->lock);
    warming->in_flight--;
    warming->done_bytes += version->bytes;
    if (status < 0 && warming->failed++ == 0) {
        warming->first_failed = inode;
        warming->first_status = status;
    }
    g_cond_signal(&warming->changed);
    mutex_unlock(&warming->lock);
    g_atomic_rc_box_release_full(warming, warming_clear);
}

static bool admit(struct demand *demand, struct prediction *file)
{
    auto_view struct view view = view_read(demand->node->database);
    struct inode inode;
    if (!inode_get(&view, file->inode, &inode))
        return true;
    file->version = inode.version;
    return node_cache_offer(demand->node_cache, &view, &inode, CAUSE_WARM);
}

/* Admits all the files, and keeps each from being the next one's victim. */
static unsigned reserve(struct demand *demand, GArray *files)
{
    node_cache_fit(demand->node_cache, store_usage(demand->node->store));
    for (unsigned i = 0; i < files->len; i++) {
        struct prediction *file = &g_array_index(files, struct prediction, i);
        if (!admit(demand, file))
            return i;
        node_cache_begin_fetch(demand->node_cache, *file);
    }
    return files->len;
}

static void unreserve(struct demand *demand, const GArray *files, unsigned first, unsigned end)
{
    for (unsigned i = first; i < end; i++) {
        struct prediction file = g_array_index(files, struct prediction, i);
        node_cache_end_fetch(demand->node_cache, file);
        if (!stored_whole(demand, file.inode, &file.version))
            node_cache_give_up(demand->node_cache, file.inode, stored_bytes(demand, file.inode),
                               LEFTOVER_SPARE);
    }
}

/* Waits until no more than `most` are in flight. False if the caller has given up. */
static bool await(struct warming *warming, struct control_call *call, unsigned most, uint64_t total)
{
    for (;;) {
        struct deadline next = deadline_in(PROGRESS_EVERY);
        mutex_lock(&warming->lock);
        while (warming->in_flight > most &&
               mutex_wait_until(&warming->lock, &warming->changed, next))
            continue;
        bool enough = warming->in_flight <= most;
        json_int_t done = (json_int_t)warming->done_bytes;
        mutex_unlock(&warming->lock);
        if (control_call_abandoned(call))
            return false;
        control_call_progress(call, json_pack("{s:s, s:I, s:I}", "text", "fetching", "done", done,
                                              "total", (json_int_t)total));
        if (enough)
            return true;
    }
}

static bool fetch_all(struct demand *demand, struct warming *warming, struct control_call *call,
                      const GArray *files, uint64_t total)
{
    for (unsigned i = 0; i < files->len; i++) {
        if (i % (IN_FLIGHT / 2) == 0 && !await(warming, call, IN_FLIGHT / 2, total)) {
            unreserve(demand, files, i, files->len);
            return false;
        }
        mutex_lock(&warming->lock);
        warming->in_flight++;
        mutex_unlock(&warming->lock);
        prefetch_copy(demand->prefetch, g_array_index(files, struct prediction, i), URGENCY_FLOOR,
                      count_outcome, g_atomic_rc_box_acquire(warming));
    }
    return await(warming, call, 0, total);
}

static int describe_failure(struct demand *demand, const struct warming *warming,
                            struct error *error)
{
    auto_view struct view view = view_read(demand->node->database);
    g_autofree char *path = inode_path(&view, warming->first_failed);
    g_autofree char *printable = name_printable(path ?: "a file that is gone");
    int code = -warming->first_status;
    const char *cause = code == ESTALE ? "it changed meanwhile; try again"
                        : code == ENOSPC
                            ? "the store is full"
                            : "no node that is up has a good copy; see `aspenfs replicas`";
    return error_set(error, code, "%u of the files could not be fetched, such as %s: %s",
                     warming->failed, printable, cause);
}

static int fetch(struct demand *demand, struct control_call *call, const GArray *files,
                 uint64_t total, struct error *error)
{
    struct warming *warming = g_atomic_rc_box_new0(struct warming);
    mutex_init(&warming->lock);
    g_cond_init(&warming->changed);
    int status = 0;
    if (!fetch_all(demand, warming, call, files, total))
        status = error_set(error, EINTR, "interrupted");
    else if (warming->failed > 0)
        status = describe_failure(demand, warming, error);
    g_atomic_rc_box_release_full(warming, warming_clear);
    return status;
}

static int tell_catalog(struct demand *demand, struct error *error)
{
    return copy_reports_flush(demand->copy_reports,
                              deadline_in(node_settings(demand->node).io_timeout), error);
}

static bool is_primary(struct demand *demand, uint64_t inode)
{
    auto_view struct view view = view_read(demand->node->database);
    return lookup_copy(&view, inode, demand->self).role == ROLE_PRIMARY;
}

static int handle_warm(void *context, struct control_call *call, struct error *error)
{
    struct demand *demand = context;
    catalog_follower_catch_up(demand->follower);
    g_autoptr(GArray) files = list_files(demand, call->request);
    uint64_t total = 0, ordinary = 0;
    for (unsigned i = 0; i < files->len; i++) {
        const struct prediction *file = &g_array_index(files, struct prediction, i);
        total += file->version.bytes;
        ordinary += is_primary(demand, file->inode) ? 0 : file->version.bytes;
    }

    node_cache_fit(demand->node_cache, store_usage(demand->node->store));
    struct cache_totals cache = node_cache_totals(demand->node_cache).cache;
    uint64_t room = cache.capacity - MIN(cache.capacity, cache.guarded_bytes);
    unsigned reserved = ordinary <= room ? reserve(demand, files) : 0;
    if (reserved < files->len) {
        unreserve(demand, files, 0, reserved);
        return error_set(error, ENOSPC,
                         "these files take %s, and this node has room for %s beside its "
                         "primaries: warm fewer, or give it more capacity",
                         size_format(ordinary).text, size_format(room).text);
    }
    call->reply =
        json_pack("{s:I, s:I}", "files", (json_int_t)files->len, "bytes", (json_int_t)total);
    return fetch(demand, call, files, total, error) ?: tell_catalog(demand, error);
}

/* Nothing may go just after a start or a lost lease, nor a copy whose successors are on their way.
 * Both pass in a moment. */
static int evict_patiently(struct demand *demand, uint64_t inode, struct deadline patience)
{
    int status;
    while ((status = evict_replica(demand, inode)) == -EBUSY && !is_primary(demand, inode) &&
           !deadline_passed(patience))
        g_usleep(50 * MILLISECOND / 1000);
    return status;
}

static int handle_evict(void *context, struct control_call *call, struct error *error)
{
    struct demand *demand = context;
    if (!journal_is_connected(demand->node->journal))
        return error_set(error, ENOTCONN,
                         "this node is cut off from the head, and cannot tell which copies are "
                         "safe to drop: see `aspenfs status`");
    catalog_follower_catch_up(demand->follower);
    g_autoptr(GArray) files = list_files(demand, call->request);
    struct deadline patience = deadline_in(DOUBT_LASTS);
    json_int_t evicted = 0, bytes = 0, primaries = 0, needed = 0;
    for (unsigned i = 0; i < files->len && !control_call_abandoned(call); i++) {
        uint64_t inode = g_array_index(files, struct prediction, i).inode;
        uint64_t used = stored_bytes(demand, inode);
        if (used > 0 && evict_patiently(demand, inode, patience) == 0) {
            evicted++;
            bytes += (json_int_t)used;
        } else if (used > 0) {
            ++*(is_primary(demand, inode) ? &primaries : &needed);
        }
        if (i % 1024 == 1023)
            control_call_progress(call, json_pack("{s:s, s:i, s:i}", "text", "evicting", "done", i,
                                                  "total", files->len));
    }
    call->reply = json_pack("{s:I, s:I, s:I, s:I}", "files", evicted, "bytes", bytes, "primaries",
                            primaries, "needed", needed);
    return tell_catalog(demand, error);
}

void warm_register(struct demand *demand)
{
    control_server_add(demand->node->control, "warm", handle_warm, demand);
    control_server_add(demand->node->control, "evict", handle_evict, demand);
}
