#include "replicator/policy/auto/stream.h"

#include "replicator/policy/table.h"

static struct stream *slot_of(struct stream *streams, uint64_t file)
{
    return &streams[table_hash(&file) % STREAMS];
}

struct stream *stream_find(struct stream streams[STREAMS], uint64_t file)
{
    struct stream *stream = slot_of(streams, file);
    return file && stream->last == file ? stream : NULL;
}

/* LRU has no say on a copy that is here for the floor. In the midst of a run, its first read is as
 * fresh as those around it. */
static bool is_fresh(const struct stream *stream, const struct cache_entry *entry, bool rival_hit)
{
    if (!(entry->guards & (CACHE_PRIMARY | CACHE_PINNED)))
        return !rival_hit;
    return stream->fresh && (!entry->requests || entry->last_request < stream->started);
}

static void extend_run(struct stream *stream, const struct policy_request *request, bool fresh)
{
    if (!fresh || !stream->fresh || request->time - stream->moved > STREAM_IDLE_SECONDS) {
        stream->fresh = stream->in_directory = stream->surveyed = stream->sweep = 0;
        stream->started = request->time;
    }
    if (request->directory != stream->last_directory)
        stream->in_directory = 0;
    stream->last_directory = request->directory;
    stream->moved = request->time;
    stream->fresh += fresh;
    stream->in_directory += fresh;
}

static void extend_trail(struct stream *stream, const struct policy_request *request)
{
    bool foreseen = request->file == stream->expected;
    stream->steps = foreseen ? stream->steps + 1 : 0;
    stream->lead = foreseen && stream->lead ? stream->lead - 1 : 0;
    stream->mean_size += ((double)request->size - stream->mean_size) / MIN(stream->steps + 1, 32);
    if (!stream->lead)
        stream->tip = request->file;
}

struct stream *stream_follow(struct stream streams[STREAMS], const struct cache_entry *entry,
                             const struct policy_request *request, bool rival_hit)
{
    struct stream stream = {0}, *before = stream_find(streams, request->predecessor);
    if (before) {
        stream = *before;
        before->last = 0;
    }
    if (!request->write && request->file != stream.last) {
        extend_run(&stream, request, is_fresh(&stream, entry, rival_hit));
        extend_trail(&stream, request);
        stream.missed = !entry->held;
    }
    stream.last = request->file;
    struct stream *slot = slot_of(streams, request->file);
    *slot = stream;
    return slot;
}
