/* What the scheduler knows of one file: its needs, its pieces in flight, and its manifest. */
#include "replicator/transfer/internal.h"

/* A large file is remembered this long after its last need, for its manifest and its readers. */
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

struct file *file_obtain(struct fetcher *fetcher, uint64_t inode)
{
    struct file *file = g_hash_table_lookup(fetcher->files, &inode);
    if (!file) {
        file = g_new0(struct file, 1);
        file->inode = inode;
        file->link.data = file;
        g_hash_table_insert(fetcher->files, &file->inode, file);
    }
    return file;
}

static void file_release(struct file *file)
{
    replica_clear(&file->replica);
    g_clear_pointer(&file->flights, g_hash_table_unref);
}

void file_free(void *forgotten)
{
    struct file *file = forgotten;
    file_enqueue(file, NULL);
    file_release(file);
    manifest_unref(file->manifest);
    g_free(file);
}

void file_enqueue(struct file *file, GQueue *queue)
{
    if (file->queue == queue)
        return;
    if (file->queue)
        g_queue_unlink(file->queue, &file->link);
    if (queue)
        g_queue_push_tail_link(queue, &file->link);
    file->queue = queue;
}

void file_wake(struct fetcher *fetcher, struct file *file)
{
    const struct need *first = g_queue_peek_head(&file->needs);
    file_enqueue(file, &fetcher->runnable[first ? first->rank : RANK_PREDICTION]);
}

/* A reader that was told to ask again takes up where it left off. */
static bool resume_need(struct file *file, struct need *fresh)
{
    for (GList *link = file->needs.head; link; link = link->next) {
        struct need *old = link->data;
        if (old->kind == NEED_READ && old->first == fresh->first && old->end == fresh->end &&
            version_equal(&old->version, &fresh->version) && ticket_is_abandoned(old->ticket)) {
            ticket_release(old->ticket);
            old->ticket = g_steal_pointer(&fresh->ticket);
            return true;
        }
    }
    return false;
}

static bool goes_before(const struct need *one, const struct need *other)
{
    if (one->rank != other->rank)
        return one->rank < other->rank;
    return one->kind == NEED_READ && other->kind != NEED_READ;
}

void file_add_need(struct fetcher *fetcher, struct file *file, struct need *need)
{
    if (need->ticket)
        ticket_advance(need->ticket, file->received);
    if (need->kind == NEED_READ && resume_need(file, need)) {
        need_finish(fetcher, need, 0);
        return;
    }
    GList *before = file->needs.tail;
    while (before && goes_before(need, before->data))
        before = before->prev;
    g_queue_insert_after(&file->needs, before, need);
    need->cursor = need->first;
    file_wake(fetcher, file);
}

void file_end_needs(struct fetcher *fetcher, struct file *file, unsigned kinds, unsigned ranks,
                    int status)
{
    for (GList *link = file->needs.head, *next; link; link = next) {
        struct need *need = link->data;
        next = link->next;
        if (need->kind == NEED_READ && need->rank > RANK_WAITED && status == -ENOSPC)
            need->rank = RANK_WAITED;
        if ((kinds >> need->kind & 1) && (ranks >> need->rank & 1)) {
            g_queue_delete_link(&file->needs, link);
            need_finish(fetcher, need, status);
        }
    }
    file_wake(fetcher, file);
}

static void file_retire(struct fetcher *fetcher, struct file *file)
{
    if (file->version.size <= FIRST_BLOCKS * BLOCK_SIZE) {
        g_hash_table_remove(fetcher->files, &file->inode);
        return;
    }
    file_release(file);
    file->due = fetcher->now + LINGER_TIME;
    file_enqueue(file, &fetcher->idle);
    if (fetcher->idle.length > LINGER_LIMIT)
        g_hash_table_remove(fetcher->files, &((struct file *)fetcher->idle.head->data)->inode);
}

void file_advance(struct fetcher *fetcher, struct file *file)
{
    file_enqueue(file, NULL);
    if (!file->replica) {
        file->replica = replica_open(fetcher->node->store, file->inode);
        file->flights = g_hash_table_new_full(piece_hash, piece_equal, flight_free, NULL);
    }
    GQueue *parking = NULL;
    bool resting = false;
    for (GList *link = file->needs.head, *next; link; link = next) {
        struct need *need = link->data;
        next = link->next;
        /* Read-ahead goes in order: a later stretch must not overtake one that waits for room. */
        if (parking && need->kind == NEED_AHEAD)
            continue;
        int status =
            need->rest_until > fetcher->now ? 1 : need_advance(fetcher, file, need, &parking);
        if (status <= 0) {
            g_queue_delete_link(&file->needs, link);
            need_finish(fetcher, need, status);
        } else {
            resting |= need->rest_until > fetcher->now;
        }
    }
    if (resting) {
        file->due = fetcher->now + REST_TIME;
        file_enqueue(file, &fetcher->resting);
    } else if (parking) {
        file_enqueue(file, parking);
    } else if (file->needs.length == 0 && file->asks == 0) {
        file_retire(fetcher, file);
    }
}

static bool store_has_manifest(struct file *file)
{
    g_autoptr(GArray) pieces = g_array_new(false, false, sizeof(struct piece));
    manifest_list_pieces(file->manifest, pieces);
    return replica_filter_missing(file->replica, pieces, NULL) == 0 && pieces->len == 0;
}

static bool knows_manifest(const struct file *file, const struct version *version)
{
    return file->manifest && checksum_equal(file->version.root, version->root) &&
           file->version.size == version->size;
}

int file_open_manifest(struct file *file, const struct version *version, struct manifest **out)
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
bool file_is_whole(struct file *file, const struct version *version)
{
    auto_manifest struct manifest *loaded = NULL;
    if (!knows_manifest(file, version) && file_open_manifest(file, version, &loaded) < 0)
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
