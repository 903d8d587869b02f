/* Taking one fetch forward: finding what the store lacks of it, and whom to ask for that. */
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

void fetch_finish(struct fetcher *fetcher, struct fetch *fetch, int status)
{
    fetcher_count_busy(fetcher, fetch->inode, -1);
    if (fetch->completion) {
        completion_finish(fetch->completion, status);
        completion_release(fetch->completion);
    }
    if (fetch->done)
        fetch->done(fetch->context, fetch->inode, &fetch->version, status);
    manifest_unref(fetch->manifest);
    g_clear_pointer(&fetch->missing, g_array_unref);
    g_clear_pointer(&fetch->sources, g_array_unref);
    g_free(fetch);
}

/* The root, or if that is there, the pages that the store lacks. */
static int list_missing_manifest(struct file_queue *file, struct fetch *fetch)
{
    struct piece root = {.index = manifest_root_index(fetch->version.size),
                         .checksum = fetch->version.root};
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    int status = replica_read_piece(file->replica, root.index, root.checksum, bytes, NULL);
    if (status == -ENOENT) {
        g_array_append_val(fetch->missing, root);
        return 0;
    }
    if (status < 0 || root.index != INDEX_TOP)
        return status;
    root.data = bytes->data;
    root.length = bytes->len;
    if (!manifest_list_children(&root, fetch->missing))
        return -EBADMSG;
    return replica_filter_missing(file->replica, fetch->missing, NULL);
}

static int find_manifest(struct file_queue *file, struct fetch *fetch)
{
    /* The last part may arrive between the failed load and the listing. */
    for (int attempt = 0; attempt < 4; attempt++) {
        int status = file_queue_open_manifest(file, &fetch->version, &fetch->manifest);
        if (status == -ENOENT)
            status = list_missing_manifest(file, fetch);
        if (status < 0 || fetch->manifest || fetch->missing->len > 0)
            return status;
    }
    return -EIO;
}

static bool has_unlisted(const struct fetch *fetch)
{
    return fetch->manifest && fetch->cursor < fetch->end;
}

/* Lists at least one more block, unless none is missing. */
static int list_more(struct file_queue *file, struct fetch *fetch)
{
    int status = 0;
    for (unsigned listed = fetch->missing->len;
         status == 0 && fetch->missing->len == listed && fetch->manifest &&
         (fetch->cursor = manifest_next_data(fetch->manifest, fetch->cursor)) < fetch->end;) {
        uint64_t count = MIN(fetch->end - fetch->cursor, LISTING_STEP);
        status = replica_list_missing(file->replica, fetch->manifest, fetch->cursor, count,
                                      fetch->missing, NULL);
        fetch->cursor += count;
    }
    return status;
}

/* Leaves `need->missing` empty only if there is nothing more to fetch. */
static int list_missing(struct file_queue *file, struct fetch *fetch)
{
    if (!fetch->missing)
        fetch->missing = g_array_new(false, false, sizeof(struct piece));
    int status = replica_filter_missing(file->replica, fetch->missing, NULL);
    if (status < 0 || fetch->kind == FETCH_PIECES_FOR_PEER || fetch->missing->len > 0)
        return status;
    status = fetch->manifest ? 0 : find_manifest(file, fetch);
    return status < 0 ? status : list_more(file, fetch);
}

static bool has_refused(const struct flight *flight, const struct source *source)
{
    for (unsigned i = 0; flight && flight->refusers && i < flight->refusers->len; i++)
        if (g_array_index(flight->refusers, uint64_t, i) ==
            peer_queue_key(source->node, source->relay))
            return true;
    return false;
}

static bool is_cut(const struct fetcher *fetcher, const struct source *source)
{
    return cluster_view_is_cut(fetcher->cluster, fetcher->node->state->id, source->node);
}

static bool awaits_silent_holder(struct fetcher *fetcher, const struct fetch *fetch)
{
    for (unsigned i = 0; i < fetch->sources->len; i++) {
        const struct source *source = &g_array_index(fetch->sources, struct source, i);
        if (source->listed &&
            (is_cut(fetcher, source) ||
             peer_queue_get(fetcher, source->node, source->relay)->link.failures > 0))
            return true;
    }
    return false;
}

/* The best peer queue that has not refused the piece, or an equal of it that has room when it has
 * none. Holders that have stopped answering are the last resort; others that have are passed
 * over. */
static struct peer_queue *choose_peer_queue(struct fetcher *fetcher, const struct fetch *fetch,
                                            const struct flight *flight)
{
    struct peer_queue *best = NULL;
    struct peer_queue *failing = NULL;
    unsigned tier = 0;
    for (unsigned i = 0; i < fetch->sources->len; i++) {
        const struct source *source = &g_array_index(fetch->sources, struct source, i);
        if (best && source->tier != tier)
            break;
        if (has_refused(flight, source) ||
            (source->detour && !awaits_silent_holder(fetcher, fetch)))
            continue;
        struct peer_queue *peer = peer_queue_get(fetcher, source->node, source->relay);
        if (link_estimate_is_failing(&peer->link, fetcher->now) || is_cut(fetcher, source)) {
            failing = failing || !source->listed ? failing : peer;
        } else if (peer_queue_has_room(fetcher, peer, fetch->rank)) {
            return peer;
        } else if (!best) {
            best = peer;
            tier = source->tier;
        }
    }
    return best || !fetch->widened ? best : failing;
}

static gboolean is_only_refused(void *flight, G_GNUC_UNUSED void *value,
                                G_GNUC_UNUSED void *context)
{
    return ((struct flight *)flight)->call == NULL;
}

/* Nobody is left to ask for a piece. */
static int give_up_or_rest(struct fetcher *fetcher, struct file_queue *file, struct fetch *fetch)
{
    /* Whoever wants it next starts afresh. */
    g_hash_table_foreach_remove(file->flights, is_only_refused, NULL);
    if (fetch->failing_since == 0)
        fetch->failing_since = fetcher->now;
    bool cut_off = fetcher->node->shared_page->lease_until < fetcher->now &&
                   fetcher->now - fetch->failing_since > CUT_OFF_PATIENCE;
    if (fetch->kind != FETCH_READ || cut_off || !awaits_silent_holder(fetcher, fetch) ||
        completion_is_abandoned(fetch->completion))
        return -EIO;
    fetch->rest_until = fetcher->now + RETRY_PAUSE;
    fetch->widened = false;
    g_clear_pointer(&fetch->sources, g_array_unref);
    return 1;
}

/* The call that is bringing the piece, if any is: for its own sake, or along with the root. */
static const struct call *carrier_of(const struct file_queue *file, const struct piece *piece,
                                     const struct flight *flight)
{
    if (flight && flight->call)
        return flight->call;
    for (size_t i = 0; i < SHARE_LIMIT; i++) {
        const struct share *share = &file->shares[i];
        if (share->call && (piece->index >= INDEX_PAGES ||
                            (piece->index >= share->first && piece->index < share->end)))
            return share->call;
    }
    return NULL;
}

static bool is_cold(struct file_queue *file)
{
    return g_hash_table_size(file->flights) <= 1 && file->asks == 0 &&
           replica_is_empty(file->replica);
}

static void find_first_sources(struct fetcher *fetcher, struct file_queue *file,
                               struct fetch *fetch)
{
    sources_find(fetcher, fetch);
    /* The store tells of all other losses itself. */
    if (fetch->kind == FETCH_READ && fetch->failing_since == 0 &&
        (fetch->version.size <= BLOCK_SIZE || replica_is_empty(file->replica)))
        sources_note_lack(fetcher->node, fetch->inode, &fetch->version);
}

/* Whether a second peer would shorten the wait, as far as can be told. */
static bool can_help(struct fetcher *fetcher, const struct peer_queue *helper,
                     const struct peer_queue *peer)
{
    return helper->link.failures == 0 && peer_queue_has_room(fetcher, helper, RANK_WAITED) &&
           (!link_estimate_knows_round_trip(&helper->link, fetcher->now) ||
            helper->link.round_trip <= peer->link.round_trip + HELPER_LAG);
}

/* A waiting reader's first blocks are shared among peers as good as the one chosen. Each sends the
 * manifest too, so that must be a single page. */
static void ask_along(struct fetcher *fetcher, struct peer_queue *peer, struct file_queue *file,
                      const struct fetch *fetch, const struct piece *root)
{
    struct peer_queue *peers[SHARE_LIMIT] = {peer};
    size_t count = 1;
    const struct flight *flight = g_hash_table_lookup(file->flights, root);
    const struct source *sources = (struct source *)fetch->sources->data;
    bool shared = fetch->rank == RANK_WAITED && root->index == INDEX_PAGES && !flight &&
                  peer->key == peer_queue_key(sources->node, false) &&
                  peer_queue_is_slow(fetcher, peer);
    for (unsigned i = 1; shared && i < fetch->sources->len && count < SHARE_LIMIT &&
                         sources[i].tier == sources->tier;
         i++) {
        struct peer_queue *helper = peer_queue_get(fetcher, sources[i].node, sources[i].relay);
        if (can_help(fetcher, helper, peer))
            peers[count++] = helper;
    }
    peer_queues_ask_along(fetcher, peers, count, file, fetch, root);
}

static int ask_for_missing(struct fetcher *fetcher, struct file_queue *file, struct fetch *fetch,
                           GQueue **parking)
{
    for (unsigned i = 0; i < fetch->missing->len || has_unlisted(fetch); i++) {
        if (i == fetch->missing->len && list_more(file, fetch) < 0)
            return -EIO;
        if (i == fetch->missing->len)
            break;
        const struct piece *piece = &g_array_index(fetch->missing, struct piece, i);
        const struct flight *flight = g_hash_table_lookup(file->flights, piece);
        const struct call *carrier = carrier_of(file, piece, flight);
        /* Two nodes that took each other for the relay would wait for each other for ever. */
        if (carrier && carrier->peer->relay && fetch_is_for_peer(fetch))
            return -EIO;
        if (carrier)
            continue;
        if (!fetch->sources)
            find_first_sources(fetcher, file, fetch);
        struct peer_queue *peer = choose_peer_queue(fetcher, fetch, flight);
        if (!peer && !fetch->widened) {
            int status = sources_widen(fetcher, fetch);
            if (status < 0)
                return status;
            peer = choose_peer_queue(fetcher, fetch, flight);
        }
        if (!peer)
            return give_up_or_rest(fetcher, file, fetch);
        if (!peer_queue_has_room(fetcher, peer, fetch->rank)) {
            *parking = *parking ? *parking : &peer->parked[fetch->rank];
            break;
        }
        if (!fetch->manifest && fetch->kind != FETCH_PIECES_FOR_PEER &&
            piece->index == manifest_root_index(fetch->version.size) && is_cold(file))
            ask_along(fetcher, peer, file, fetch, piece);
        else
            peer_queue_ask(fetcher, peer, file, fetch, piece);
    }
    return 1;
}

int fetch_advance(struct fetcher *fetcher, struct file_queue *file, struct fetch *fetch,
                  GQueue **parking)
{
    int status = list_missing(file, fetch);
    /* Blocks that came early may have been shed or settled away while the others came. */
    while (status == 0 && fetch->missing->len == 0 && fetch->kind == FETCH_WHOLE &&
           fetch->version.size > BLOCK_SIZE &&
           (status = replica_check(file->replica, &fetch->version, NULL)) == -ENOENT) {
        if (++fetch->rescans > RESCAN_LIMIT)
            return -ENOSPC;
        manifest_clear(&fetch->manifest);
        fetch->cursor = 0;
        status = list_missing(file, fetch);
    }
    if (status < 0) {
        log_warning("cannot fetch inode %" PRIu64 ": %s", fetch->inode, g_strerror(-status));
        return status == -ENOSPC ? status : -EIO;
    }
    return fetch->missing->len == 0 ? 0 : ask_for_missing(fetcher, file, fetch, parking);
}
