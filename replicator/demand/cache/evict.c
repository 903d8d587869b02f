#include "replicator/demand/cache/evict.h"

#include "common/node/units.h"
#include "metadata/mount_calls.h"
#include "replicator/demand/cache/copy_reports.h"
#include "replicator/demand/cache/node_cache.h"
#include "replicator/demand/lookup.h"
#include "replicator/repair/repair.h"
#include "replicator/transfer/fetcher.h"

#define CANDIDATES 64
#define WINDOW_LIMIT (UINT64_C(128) << 20)
#define SCRATCH_LIFE (60 * SECOND)
#define SCRATCH_FRESH (250 * MILLISECOND) /* its reader may not have read it yet */
#define WRITER_PATIENCE (5 * SECOND)
#define GRACE SECOND /* from a record that frees room to the deletion */
#define POLL (50 * MILLISECOND)

/* One call for room. */
struct need {
    struct demand *demand;
    uint64_t inode; /* that is being fetched, or 0 for a writer */
    uint64_t bytes;
    uint64_t store_size;
};

uint64_t stored_bytes(struct demand *demand, uint64_t inode)
{
    auto_replica struct replica *replica = replica_open(demand->node->store, inode);
    struct replica_summary summary;
    return replica_summarize(replica, &summary, NULL) == 0 ? summary.used : 0;
}

bool stored_whole(struct demand *demand, uint64_t inode, const struct version *version)
{
    auto_replica struct replica *replica = replica_open(demand->node->store, inode);
    return replica_check(replica, version, NULL) == 0;
}

int evict_replica(struct demand *demand, uint64_t inode)
{
    int status = repair_evict(demand->node->repair, inode);
    if (status < 0)
        return status;
    node_cache_give_up(demand->node_cache, inode, 0, LEFTOVER_SPARE);
    copy_reports_note(demand->copy_reports, inode);
    return 0;
}

static uint64_t shortfall(const struct need *need)
{
    struct store_usage usage = store_usage(need->demand->node->store);
    return need->bytes - MIN(need->bytes, need->inode ? usage.room : usage.writers_room);
}

/* What a stream may keep at the cache's expense. The fetcher reads ahead by less. */
static uint64_t window_of(const struct need *need)
{
    return MIN(need->store_size / 4, WINDOW_LIMIT);
}

/* Drops the oldest blocks of a file that is streaming through, but for its last `window` bytes. */
static bool shed(const struct need *need, const struct leftover *leftover, uint64_t window)
{
    struct demand *demand = need->demand;
    uint64_t used = stored_bytes(demand, leftover->inode);
    if (used <= window)
        return false;

    /* More than is short, so that a stream does not come back for every block. */
    uint64_t bytes = MIN(used - window, MAX(shortfall(need), window_of(need) / 8));
    int64_t freed = repair_shed(demand->node->repair, leftover->inode, bytes);
    if (freed <= 0)
        return false;
    node_cache_give_up(demand->node_cache, leftover->inode, used - MIN(used, (uint64_t)freed),
                       LEFTOVER_SCRATCH);
    copy_reports_note(demand->copy_reports, leftover->inode);
    return true;
}

/* A file that is still being written cannot go, but its older blocks may. */
static void clear_leftover(const struct need *need, const struct leftover *leftover)
{
    if (evict_replica(need->demand, leftover->inode) == 0 || shed(need, leftover, 0))
        return;
    auto_view struct view view = view_read(need->demand->node->database);
    node_cache_reprieve(need->demand->node_cache, &view, leftover);
}

/* Long scratch may be a stream that has only paused, whose newest blocks are still unread. */
static bool is_streaming(const struct need *need, const struct leftover *leftover)
{
    return leftover->inode == need->inode ||
           (leftover->kind == LEFTOVER_SCRATCH && leftover->bytes > 2 * window_of(need)) ||
           fetcher_is_busy(need->demand->node->fetcher, leftover->inode);
}

/* Fresh scratch is left to its readers, while all of it takes little of the store. */
static bool is_being_read(const struct need *need, const struct leftover *leftover)
{
    return leftover->kind == LEFTOVER_SCRATCH && clock_now() - leftover->touched < SCRATCH_FRESH &&
           node_cache_totals(need->demand->node_cache).leftover_bytes[LEFTOVER_SCRATCH] <
               need->store_size / 16;
}

/* Returns whether it got anywhere. A `desperate` pass leaves nothing to the readers. */
static bool clear_leftovers(const struct need *need, bool desperate)
{
    g_autoptr(GArray) oldest =
        node_cache_leftovers(need->demand->node_cache, LEFTOVER_SPARE, CANDIDATES);
    uint64_t window = desperate ? 0 : window_of(need);
    bool progress = false;
    for (unsigned i = 0; i < oldest->len; i++) {
        /* Another thread may have made the room, and then no copy must be given up for it. */
        if (shortfall(need) == 0)
            return true;
        const struct leftover *leftover = &g_array_index(oldest, struct leftover, i);
        if (is_streaming(need, leftover)) {
            progress |= shed(need, leftover, window);
        } else if (desperate || !is_being_read(need, leftover)) {
            clear_leftover(need, leftover);
            progress = true;
        }
    }
    return progress;
}

static bool evict_from_cache(const struct need *need)
{
    uint64_t bytes = shortfall(need);
    auto_view struct view view = view_read(need->demand->node->database);
    return bytes == 0 || node_cache_evict(need->demand->node_cache, &view, bytes);
}

static bool clear(const struct need *need)
{
    /* Without a lease nothing may be deleted, and the cache should not be emptied in vain. */
    while (shortfall(need) > 0)
        if (!journal_is_connected(need->demand->node->journal) ||
            !(clear_leftovers(need, false) || evict_from_cache(need) ||
              clear_leftovers(need, true)))
            return shortfall(need) == 0;
    return true;
}

/* Whether removals are under way, or copies that will make some of ours unneeded. */
static bool room_may_come(struct demand *demand)
{
    struct journal_status status;
    journal_get_status(demand->node->journal, &status);
    if (node_cache_reprieve_end(demand->node_cache) > 0 || status.unsent ||
        fetcher_backlog(demand->node->fetcher) > 0)
        return true;
    auto_view struct view view = view_read(demand->node->database);
    struct key orphans = key_of_table(TABLE_ORPHANS);
    return view_has_prefix(&view, &orphans);
}

int evict_make_room(struct demand *demand, uint64_t inode, uint64_t bytes, struct deadline deadline)
{
    struct store_usage usage = store_usage(demand->node->store);
    if (bytes > usage.capacity)
        return -ENOSPC;

    const struct need need = {demand, inode, bytes, usage.used + usage.room};
    for (struct deadline hope = deadline_in(GRACE); !clear(&need); g_usleep(POLL / 1000)) {
        if (deadline_passed(deadline) || demand->node->stopping)
            return -ENOSPC;
        if (room_may_come(demand))
            hope = deadline_in(GRACE);
        else if (deadline_passed(hope))
            return -ENOSPC;
    }
    return 0;
}

void evict_overdraft(struct demand *demand)
{
    struct store_usage usage = store_usage(demand->node->store);
    if (usage.used > usage.capacity && !store_is_overdrawn(demand->node->store))
        clear(&(struct need){demand, .bytes = 1, .store_size = usage.capacity});
}

static bool is_in_catalog(struct demand *demand, uint64_t inode)
{
    auto_view struct view view = view_read(demand->node->database);
    return lookup_copy(&view, inode, demand->self).role != ROLE_NONE;
}

void evict_expired_scratch(struct demand *demand)
{
    if (!journal_is_connected(demand->node->journal))
        return;
    g_autoptr(GArray) oldest =
        node_cache_leftovers(demand->node_cache, LEFTOVER_SCRATCH, 16 * CANDIDATES);
    for (unsigned i = 0; i < oldest->len; i++) {
        const struct leftover *leftover = &g_array_index(oldest, struct leftover, i);
        if (clock_now() - leftover->touched < SCRATCH_LIFE)
            return;
        if (is_in_catalog(demand, leftover->inode) || evict_replica(demand, leftover->inode) < 0)
            node_cache_give_up(demand->node_cache, leftover->inode, leftover->bytes,
                               LEFTOVER_SPARE);
    }
}

/* When all that is left is primaries, other nodes may take some over. */
static bool make_room_for_writer(struct demand *demand, struct control_call *call, uint64_t inode,
                                 uint64_t bytes)
{
    struct deadline end = deadline_in(node_settings(demand->node).io_timeout / 2);
    if (evict_make_room(demand, 0, bytes, deadline_in(0)) == 0)
        return true;
    while (!deadline_passed(end) && !control_call_abandoned(call) &&
           repair_hand_over(demand->node->repair, inode, bytes))
        if (evict_make_room(demand, 0, bytes, deadline_in(GRACE)) == 0)
            return true;
    return evict_make_room(demand, 0, bytes, deadline_earlier(end, deadline_in(WRITER_PATIENCE))) ==
           0;
}

static int handle_make_room(void *context, struct control_call *call, struct error *error)
{
    struct demand *demand = context;
    struct mount_make_room request;
    int status = mount_make_room_unpack(call, &request, error);
    if (status < 0)
        return status;
    if (make_room_for_writer(demand, call, request.inode, request.bytes))
        return 0;
    return error_set(error, ENOSPC,
                     "this node's store is full: its %s are all needed. Remove files, or give the "
                     "node more capacity",
                     size_format(store_usage(demand->node->store).used).text);
}

void evict_register(struct demand *demand)
{
    control_server_add(demand->node->control, MOUNT_MAKE_ROOM, handle_make_room, demand);
}
