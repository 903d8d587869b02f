/* Taking one need forward: finding what the store lacks of it, and whom to ask for that. */
#include <inttypes.h>

#include "common/log.h"
#include "replicator/transfer/internal.h"

/* Missing blocks are listed only as there is room to ask for them, since each delivery has the
 * whole list looked up again. */
#define LISTING_STEP 16

/* A reader waits for a silent holder until the head declares it down, or the mount gives up. A node
 * that has no lease would not hear of that, and waits only this long. */
#define CUT_OFF_PATIENCE (3 * SECOND)
#define RETRY_PAUSE (200 * MILLISECOND)

#define RESCAN_LIMIT 2

/* A peer that answers this much later than the nearest is no help with a first read. */
#define HELPER_LAG (10 * MILLISECOND)

void need_finish(struct fetcher *fetcher, struct need *need, int status)
{
    fetcher_count_busy(fetcher, need->inode, -1);
    if (need->ticket) {
        ticket_finish(need->ticket, status);
        ticket_release(need->ticket);
    }
    if (need->done)
        need->done(need->context, need->inode, &need->version, status);
    manifest_unref(need->manifest);
    g_clear_pointer(&need->missing, g_array_unref);
    g_clear_pointer(&need->sources, g_array_unref);
    g_free(need);
}

/* The root, or if that is there, the pages that the store lacks. */
static int list_missing_manifest(struct file *file, struct need *need)
{
    struct piece root = {.index = manifest_root_index(need->version.size),
                         .checksum = need->version.root};
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    int status = replica_read_piece(file->replica, root.index, root.checksum, bytes, NULL);
    if (status == -ENOENT) {
        g_array_append_val(need->missing, root);
        return 0;
    }
    if (status < 0 || root.index != INDEX_TOP)
        return status;
    root.data = bytes->data;
    root.length = bytes->len;
    if (!manifest_list_children(&root, need->missing))
        return -EBADMSG;
    return replica_filter_missing(file->replica, need->missing, NULL);
}

static int find_manifest(struct file *file, struct need *need)
{
    /* The last part may arrive between the failed load and the listing. */
    for (int attempt = 0; attempt < 4; attempt++) {
        int status = file_open_manifest(file, &need->version, &need->manifest);
        if (status == -ENOENT)
            status = list_missing_manifest(file, need);
        if (status < 0 || need->manifest || need->missing->len > 0)
            return status;
    }
    return -EIO;
}

static bool has_unlisted(const struct need *need)
{
    return need->manifest && need->cursor < need->end;
}

/* Lists at least one more block, unless none is missing. */
static int list_more(struct file *file, struct need *need)
{
    int status = 0;
    for (unsigned listed = need->missing->len;
         status == 0 && need->missing->len == listed && need->manifest &&
         (need->cursor = manifest_next_data(need->manifest, need->cursor)) < need->end;) {
        uint64_t count = MIN(need->end - need->cursor, LISTING_STEP);
        status = replica_list_missing(file->replica, need->manifest, need->cursor, count,
                                      need->missing, NULL);
        need->cursor += count;
    }
    return status;
}

/* Leaves `need->missing` empty only if there is nothing more to fetch. */
static int list_missing(struct file *file, struct need *need)
{
    if (!need->missing)
        need->missing = g_array_new(false, false, sizeof(struct piece));
    int status = replica_filter_missing(file->replica, need->missing, NULL);
    if (status < 0 || need->kind == NEED_PIECES_FOR_PEER || need->missing->len > 0)
        return status;
    status = need->manifest ? 0 : find_manifest(file, need);
    return status < 0 ? status : list_more(file, need);
}

static bool has_refused(const struct flight *flight, const struct source *source)
{
    for (unsigned i = 0; flight && flight->refusers && i < flight->refusers->len; i++)
        if (g_array_index(flight->refusers, uint64_t, i) == lane_key(source->node, source->relay))
            return true;
    return false;
}

/* The best lane that has not refused the piece, or an equal of it that has room when it has none.
 * Holders that have stopped answering are the last resort; others that have are passed over. */
static struct lane *choose_lane(struct fetcher *fetcher, const struct need *need,
                                const struct flight *flight)
{
    struct lane *best = NULL;
    struct lane *failing = NULL;
    unsigned tier = 0;
    for (unsigned i = 0; i < need->sources->len; i++) {
        const struct source *source = &g_array_index(need->sources, struct source, i);
        if (best && source->tier != tier)
            break;
        if (has_refused(flight, source))
            continue;
        struct lane *lane = lane_get(fetcher, source->node, source->relay);
        if (link_is_failing(&lane->link, fetcher->now)) {
            failing = failing || !source->listed ? failing : lane;
        } else if (lane_has_room(fetcher, lane, need->rank)) {
            return lane;
        } else if (!best) {
            best = lane;
            tier = source->tier;
        }
    }
    return best || !need->widened ? best : failing;
}

static bool awaits_silent_holder(struct fetcher *fetcher, const struct need *need)
{
    for (unsigned i = 0; i < need->sources->len; i++) {
        const struct source *source = &g_array_index(need->sources, struct source, i);
        if (source->listed && lane_get(fetcher, source->node, source->relay)->link.failures > 0)
            return true;
    }
    return false;
}

static gboolean is_only_refused(void *flight, G_GNUC_UNUSED void *value,
                                G_GNUC_UNUSED void *context)
{
    return ((struct flight *)flight)->call == NULL;
}

/* Nobody is left to ask for a piece. */
static int give_up_or_rest(struct fetcher *fetcher, struct file *file, struct need *need)
{
    /* Whoever wants it next starts afresh. */
    g_hash_table_foreach_remove(file->flights, is_only_refused, NULL);
    if (need->failing_since == 0)
        need->failing_since = fetcher->now;
    bool cut_off = fetcher->node->vitals->lease_until < fetcher->now &&
                   fetcher->now - need->failing_since > CUT_OFF_PATIENCE;
    if (need->kind != NEED_READ || cut_off || !awaits_silent_holder(fetcher, need) ||
        ticket_is_abandoned(need->ticket))
        return -EIO;
    need->rest_until = fetcher->now + RETRY_PAUSE;
    need->widened = false;
    g_clear_pointer(&need->sources, g_array_unref);
    return 1;
}

static bool comes_along(const struct file *file, const struct piece *piece)
{
    for (size_t i = 0; i < SHARE_LIMIT; i++) {
        const struct share *share = &file->shares[i];
        if (share->call && (piece->index >= INDEX_PAGES ||
                            (piece->index >= share->first && piece->index < share->end)))
            return true;
    }
    return false;
}

static bool is_cold(struct file *file)
{
    return g_hash_table_size(file->flights) <= 1 && file->asks == 0 &&
           replica_is_empty(file->replica);
}

static void find_first_sources(struct fetcher *fetcher, struct file *file, struct need *need)
{
    sources_find(fetcher, need);
    /* The store tells of all other losses itself. */
    if (need->kind == NEED_READ && need->failing_since == 0 &&
        (need->version.size <= BLOCK_SIZE || replica_is_empty(file->replica)))
        sources_note_lack(fetcher->node, need->inode, &need->version);
}

/* Whether a second peer would shorten the wait, as far as can be told. */
static bool can_help(struct fetcher *fetcher, const struct lane *helper, const struct lane *lane)
{
    return helper->link.failures == 0 && lane_has_room(fetcher, helper, RANK_WAITED) &&
           (!link_knows_round_trip(&helper->link, fetcher->now) ||
            helper->link.round_trip <= lane->link.round_trip + HELPER_LAG);
}

/* A waiting reader's first blocks are shared among peers as good as the one chosen. Each sends the
 * manifest too, so that must be a single page. */
static void ask_along(struct fetcher *fetcher, struct lane *lane, struct file *file,
                      const struct need *need, const struct piece *root)
{
    struct lane *lanes[SHARE_LIMIT] = {lane};
    size_t count = 1;
    const struct flight *flight = g_hash_table_lookup(file->flights, root);
    const struct source *sources = (struct source *)need->sources->data;
    bool shared = need->rank == RANK_WAITED && root->index == INDEX_PAGES && !flight &&
                  lane->key == lane_key(sources->node, false) && lane_is_slow(fetcher, lane);
    for (unsigned i = 1; shared && i < need->sources->len && count < SHARE_LIMIT &&
                         sources[i].tier == sources->tier;
         i++) {
        struct lane *helper = lane_get(fetcher, sources[i].node, sources[i].relay);
        if (can_help(fetcher, helper, lane))
            lanes[count++] = helper;
    }
    lanes_ask_along(fetcher, lanes, count, file, need, root);
}

static int ask_for_missing(struct fetcher *fetcher, struct file *file, struct need *need,
                           GQueue **parking)
{
    for (unsigned i = 0; i < need->missing->len || has_unlisted(need); i++) {
        if (i == need->missing->len && list_more(file, need) < 0)
            return -EIO;
        if (i == need->missing->len)
            break;
        const struct piece *piece = &g_array_index(need->missing, struct piece, i);
        const struct flight *flight = g_hash_table_lookup(file->flights, piece);
        if ((flight && flight->call) || comes_along(file, piece))
            continue;
        if (!need->sources)
            find_first_sources(fetcher, file, need);
        struct lane *lane = choose_lane(fetcher, need, flight);
        if (!lane && !need->widened) {
            int status = sources_widen(fetcher, need);
            if (status < 0)
                return status;
            lane = choose_lane(fetcher, need, flight);
        }
        if (!lane)
            return give_up_or_rest(fetcher, file, need);
        if (!lane_has_room(fetcher, lane, need->rank)) {
            *parking = *parking ? *parking : &lane->parked[need->rank];
            break;
        }
        if (!need->manifest && need->kind != NEED_PIECES_FOR_PEER &&
            piece->index == manifest_root_index(need->version.size) && is_cold(file))
            ask_along(fetcher, lane, file, need, piece);
        else
            lane_ask(fetcher, lane, file, need, piece);
    }
    return 1;
}

int need_advance(struct fetcher *fetcher, struct file *file, struct need *need, GQueue **parking)
{
    int status = list_missing(file, need);
    /* Blocks that came early may have been shed or settled away while the others came. */
    while (status == 0 && need->missing->len == 0 && need->kind == NEED_WHOLE &&
           need->version.size > BLOCK_SIZE &&
           (status = replica_check(file->replica, &need->version, NULL)) == -ENOENT) {
        if (++need->rescans > RESCAN_LIMIT)
            return -ENOSPC;
        manifest_clear(&need->manifest);
        need->cursor = 0;
        status = list_missing(file, need);
    }
    if (status < 0) {
        log_warning("cannot fetch inode %" PRIu64 ": %s", need->inode, g_strerror(-status));
        return status == -ENOSPC ? status : -EIO;
    }
    return need->missing->len == 0 ? 0 : ask_for_missing(fetcher, file, need, parking);
}
