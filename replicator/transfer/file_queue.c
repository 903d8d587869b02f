/* What the scheduler knows of one file: its fetches, its pieces in flight, and its manifest. */
#include "replicator/transfer/internal.h"

/* A large file is remembered this long after its last fetch, for its manifest and its readers. */
#define LINGER_TIME (10 * SECOND)
#define LINGER_LIMIT 64
#define REST_TIME (100 * MILLISECOND)

#define WHOLE_STEP 16

static void flight_free(void *ended)
{
    struct flight *flight = ended;
    if (flight->refusers)
        g_array_unref(flight->refusers);
    g_free(flight);
}

struct file_queue *file_queue_obtain(struct fetcher *fetcher, uint64_t inode)
{
    struct file_queue *file = g_hash_table_lookup(fetcher->files, &inode);
    if (!file) {
        file = g_new0(struct file_queue, 1);
        file->inode = inode;
        file->link.data = file;
        g_hash_table_insert(fetcher->files, &file->inode, file);
    }
    return file;
}

static void file_release(struct file_queue *file)
{
    replica_clear(&file->replica);
    g_clear_pointer(&file->flights, g_hash_table_unref);
}

void file_queue_free(void *forgotten)
{
    struct file_queue *file = forgotten;
    file_queue_enqueue(file, NULL);
    file_release(file);
    manifest_unref(file->manifest);
    g_free(file);
}

void file_queue_enqueue(struct file_queue *file, GQueue *queue)
{
    if (file->queue == queue)
        return;
    if (file->queue)
        g_queue_unlink(file->queue, &file->link);
    if (queue)
        g_queue_push_tail_link(queue, &file->link);
    file->queue = queue;
}

void file_queue_wake(struct fetcher *fetcher, struct file_queue *file)
{
    const struct fetch *first = g_queue_peek_head(&file->fetches);
    file_queue_enqueue(file, &fetcher->runnable[first ? first->rank : RANK_PREDICTION]);
}

/* A reader that was told to ask again takes up where it left off. */
static bool resume_fetch(struct file_queue *file, struct fetch *fresh)
{
    for (GList *link = file->fetches.head; link; link = link->next) {
        struct fetch *old = link->data;
        if (old->kind == FETCH_READ && old->first == fresh->first && old->end == fresh->end &&
            version_equal(&old->version, &fresh->version) &&
            completion_is_abandoned(old->completion)) {
            completion_release(old->completion);
            old->completion = g_steal_pointer(&fresh->completion);
            return true;
        }
    }
    return false;
}

static bool goes_before(const struct fetch *one, const struct fetch *other)
{
    if (one->rank != other->rank)
        return one->rank < other->rank;
    return one->kind == FETCH_READ && other->kind != FETCH_READ;
}

void file_queue_add(struct fetcher *fetcher, struct file_queue *file, struct fetch *fetch)
{
    if (fetch->completion)
        completion_advance(fetch->completion, file->received);
    if (fetch->kind == FETCH_READ && resume_fetch(file, fetch)) {
        fetch_finish(fetcher, fetch, 0);
        return;
    }
    GList *before = file->fetches.tail;
    while (before && goes_before(fetch, before->data))
        before = before->prev;
    g_queue_insert_after(&file->fetches, before, fetch);
    fetch->cursor = fetch->first;
    file_queue_wake(fetcher, file);
}

void file_queue_end(struct fetcher *fetcher, struct file_queue *file, unsigned kinds,
                    unsigned ranks, int status)
{
    for (GList *link = file->fetches.head, *next; link; link = next) {
        struct fetch *fetch = link->data;
        next = link->next;
        if (fetch->kind == FETCH_READ && fetch->rank > RANK_WAITED && status == -ENOSPC)
            fetch->rank = RANK_WAITED;
        if ((kinds >> fetch->kind & 1) && (ranks >> fetch->rank & 1)) {
            g_queue_delete_link(&file->fetches, link);
            fetch_finish(fetcher, fetch, status);
        }
    }
    file_queue_wake(fetcher, file);
}

static void file_retire(struct fetcher *fetcher, struct file_queue *file)
{
    if (file->version.size <= FIRST_BLOCKS * BLOCK_SIZE) {
        g_hash_table_remove(fetcher->files, &file->inode);
        return;
    }
    file_release(file);
    file->due = fetcher->now + LINGER_TIME;
    file_queue_enqueue(file, &fetcher->idle);
    if (fetcher->idle.length > LINGER_LIMIT)
        g_hash_table_remove(fetcher->files,
                            &((struct file_queue *)fetcher->idle.head->data)->inode);
}

void file_queue_advance(struct fetcher *fetcher, struct file_queue *file)
{
    file_queue_enqueue(file, NULL);
    if (!file->replica) {
        file->replica = replica_open(fetcher->node->store, file->inode);
        file->flights = g_hash_table_new_full(piece_hash, piece_equal, flight_free, NULL);
    }
    GQueue *parking = NULL;
    bool resting = false;
    for (GList *link = file->fetches.head, *next; link; link = next) {
        struct fetch *fetch = link->data;
        next = link->next;
        /* Read-ahead goes in order: a later stretch must not overtake one that waits for room. */
        if (parking && fetch->kind == FETCH_AHEAD)
            continue;
        int status =
            fetch->rest_until > fetcher->now ? 1 : fetch_advance(fetcher, file, fetch, &parking);
        if (status <= 0) {
            g_queue_delete_link(&file->fetches, link);
            fetch_finish(fetcher, fetch, status);
        } else {
            resting |= fetch->rest_until > fetcher->now;
        }
    }
    if (resting) {
        file->due = fetcher->now + REST_TIME;
        file_queue_enqueue(file, &fetcher->resting);
    } else if (parking) {
        file_queue_enqueue(file, parking);
    } else if (file->fetches.length == 0 && file->asks == 0) {
        file_retire(fetcher, file);
    }
}

static bool store_has_manifest(struct file_queue *file)
{
    g_autoptr(GArray) pieces = g_array_new(false, false, sizeof(struct piece));
    manifest_list_pieces(file->manifest, pieces);
    return replica_filter_missing(file->replica, pieces, NULL) == 0 && pieces->len == 0;
}

static bool knows_manifest(const struct file_queue *file, const struct version *version)
{
    return file->manifest && checksum_equal(file->version.root, version->root) &&
           file->version.size == version->size;
}

int file_queue_open_manifest(struct file_queue *file, const struct version *version,
                             struct manifest **out)
{
    if (!knows_manifest(file, version) || !store_has_manifest(file)) {
        struct manifest *loaded;
        int status = manifest_load(file->replica, version, &loaded, NULL);
        if (status < 0)
            return status;
        manifest_unref(file->manifest);
        file->manifest = loaded;
        file->version = *version;
        file->whole_until = 0;
    }
    *out = manifest_ref(file->manifest);
    return 0;
}

/* It is asked after every chunk, so it goes on from the first block that was missing last time. */
bool file_queue_is_whole(struct file_queue *file, const struct version *version)
{
    auto_manifest struct manifest *loaded = NULL;
    if (!knows_manifest(file, version) && file_queue_open_manifest(file, version, &loaded) < 0)
        return false;
    g_autoptr(GArray) missing = g_array_new(false, false, sizeof(struct piece));
    bool from_start = file->whole_until == 0;
    while ((file->whole_until = manifest_next_data(file->manifest, file->whole_until)) !=
           NO_BLOCK) {
        if (replica_list_missing(file->replica, file->manifest, file->whole_until, WHOLE_STEP,
                                 missing, NULL) < 0 ||
            missing->len > 0)
            return false;
        file->whole_until += WHOLE_STEP;
    }
    file->whole_until = 0;
    return from_start || replica_check(file->replica, version, NULL) == 0;
}
