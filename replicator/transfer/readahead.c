/* The mount's request `fetch`, and reading ahead of it. */
#include <inttypes.h>

#include "metadata/mount_calls.h"
#include "replicator/transfer/internal.h"

#define ANSWER_TIME (900 * MILLISECOND)

/* The mount is heard from only when it misses, so read-ahead is long: the fetcher's window, not
 * this, keeps the link from being flooded. It grows with how far the reader has come. */
#define AHEAD_GROWTH 4
#define AHEAD_LIMIT 512

/* Requests of one reader may overtake each other by this many blocks: the kernel has two windows of
 * its own read-ahead under way. */
#define READ_STREAM_SLACK 32

/* A reader that has come this far is waiting for the link, not for a round trip. It keeps to the
 * window, so that small reads find a short queue. */
#define STREAM_BLOCKS 32

static int word_failure(uint64_t inode, int status, struct error *error)
{
    const char *reason =
        status == -ESTALE ? "it has a newer version"
        : status == -ENOSPC
            ? "the store has no room for it"
            : "no node that answers has a good copy, or this node's disk refuses it";
    return error_set(error, -status, "cannot fetch inode %" PRIu64 ": %s", inode, reason);
}

int handle_fetch(void *context, struct control_call *call, struct error *error)
{
    struct mount_fetch request;
    int status = mount_fetch_unpack(call, &request, error);
    if (status < 0)
        return status;
    uint64_t blocks = block_count(request.version.size);
    struct fetch *fetch = fetch_new(FETCH_READ, RANK_WAITED, request.inode, &request.version);
    fetch->first = MIN(request.first, blocks);
    fetch->end = MIN(fetch->first + request.count, blocks);
    struct completion *completion = fetcher_submit(context, fetch);
    struct deadline deadline = deadline_in(ANSWER_TIME);
    uint64_t progress = 0;
    do
        status = completion_wait(completion, &progress, deadline);
    while (status > 0 && !deadline_passed(deadline));
    uint64_t received = fetcher_received(context, request.inode);
    completion_abandon(completion);
    /* The mount will ask again, and so wait for the replicator that follows this one. */
    if (status > 0 || status == -ECANCELED)
        call->reply = mount_reply_pack((struct mount_reply){false, progress + received});
    else if (status == 0)
        call->reply = json_pack("{sb}", "done", true);
    return call->reply ? 0 : word_failure(request.inode, status, error);
}

/* The read stream that this read continues, or NULL. */
static struct read_stream *find_read_stream(struct file_queue *file, const struct fetch *read)
{
    for (size_t i = 0; i < READ_STREAM_COUNT; i++) {
        struct read_stream *stream = &file->streams[i];
        if (stream->ahead > 0 && read->first + READ_STREAM_SLACK >= stream->last &&
            read->first >= stream->start && read->first <= stream->ahead)
            return stream;
    }
    return NULL;
}

static void read_ahead(struct fetcher *fetcher, struct file_queue *file, struct read_stream *stream,
                       const struct fetch *read)
{
    /* In a small store, blocks fetched too early would be shed before they are read. */
    struct store_usage usage = store_usage(fetcher->node->store);
    uint64_t limit = (usage.used + usage.room) / BLOCK_SIZE / 16;
    uint64_t span = (read->end - stream->start) * AHEAD_GROWTH;
    if (stream->start == 0)
        span = MAX(span, 2 * FIRST_BLOCKS);
    span = MIN(span, MIN(limit, AHEAD_LIMIT));
    uint64_t first = stream->ahead = MAX(stream->ahead, read->end);
    uint64_t blocks = block_count(read->version.size);
    uint64_t end = MIN(read->end + span, blocks);
    if (end <= first || (end - first < span / 4 && end < blocks))
        return;
    struct fetch *fetch = fetch_new(FETCH_AHEAD, RANK_AHEAD, read->inode, &read->version);
    fetch->first = first;
    fetch->end = stream->ahead = end;
    fetcher_count_busy(fetcher, fetch->inode, 1);
    file_queue_add(fetcher, file, fetch);
}

/* Reads go first, so they can overtake their own read-ahead. Left to run later, that would fetch
 * again what has been read and shed. */
static void drop_overtaken(struct fetcher *fetcher, struct file_queue *file,
                           const struct read_stream *stream)
{
    for (GList *link = file->fetches.head, *next; link; link = next) {
        struct fetch *fetch = link->data;
        next = link->next;
        if (fetch->kind == FETCH_AHEAD && fetch->first >= stream->start &&
            fetch->end <= stream->last) {
            g_queue_delete_link(&file->fetches, link);
            fetch_finish(fetcher, fetch, 0);
        }
    }
}

void readahead_plan(struct fetcher *fetcher, struct file_queue *file, struct fetch *read)
{
    if (read->end <= read->first || store_is_overdrawn(fetcher->node->store))
        return;
    struct read_stream *stream = find_read_stream(file, read);
    bool moving = stream ? read->first > stream->last : read->first == 0;
    if (!stream) {
        stream = &file->streams[file->next_read_stream++ % READ_STREAM_COUNT];
        *stream = (struct read_stream){read->first, read->first, read->end};
    }
    stream->last = MAX(stream->last, read->first);
    drop_overtaken(fetcher, file, stream);
    if (moving)
        read_ahead(fetcher, file, stream, read);
    if (read->first >= stream->start + STREAM_BLOCKS)
        read->rank = RANK_AHEAD;
}
