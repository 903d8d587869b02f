#include "replicator/policy/auto/stream.h"

#include "common/id_table.h"

static struct request_stream *slot_of(struct request_stream *streams, uint64_t file)
{
    return &streams[id_table_hash(&file) % STREAMS];
}

struct request_stream *stream_find(struct request_stream streams[STREAMS], uint64_t file)
{
    struct request_stream *stream = slot_of(streams, file);
    return file && stream->last == file ? stream : NULL;
}

/* LRU has no say on a copy that is here for the floor. In the midst of a run, its first read is as
 * fresh as those around it. */
static bool is_fresh(const struct request_stream *stream, const struct cache_entry *entry,
                     bool shadow_hit)
{
    if (!cache_entry_is_reserved(entry))
        return !shadow_hit;
    return stream->fresh && (!entry->requests || entry->last_request < stream->started);
}

static void extend_run(struct request_stream *stream, const struct policy_request *request,
                       bool fresh)
{
    if (!fresh || !stream->fresh || request->time - stream->moved > STREAM_IDLE_SECONDS) {
        stream->fresh = stream->in_directory = stream->surveyed = stream->bulk = 0;
        stream->started = request->time;
    }
    if (request->directory != stream->last_directory)
        stream->in_directory = 0;
    stream->last_directory = request->directory;
    stream->moved = request->time;
    stream->fresh += fresh;
    stream->in_directory += fresh;
}

static void extend_trail(struct request_stream *stream, const struct policy_request *request)
{
    bool foreseen = request->file == stream->expected;
    stream->steps = foreseen ? stream->steps + 1 : 0;
    stream->lead = foreseen && stream->lead ? stream->lead - 1 : 0;
    stream->mean_size += ((double)request->size - stream->mean_size) / MIN(stream->steps + 1, 32);
    if (!stream->lead)
        stream->tip = request->file;
}

struct request_stream *stream_follow(struct request_stream streams[STREAMS],
                                     const struct cache_entry *entry,
                                     const struct policy_request *request, bool shadow_hit)
{
    struct request_stream stream = {0}, *before = stream_find(streams, request->predecessor);
    if (before) {
        stream = *before;
        before->last = 0;
    }
    if (!request->write && request->file != stream.last) {
        extend_run(&stream, request, is_fresh(&stream, entry, shadow_hit));
        extend_trail(&stream, request);
        stream.missed = !entry->held;
        stream.reread = entry->held && !entry->unread && !cache_entry_is_reserved(entry);
    }
    stream.last = request->file;
    struct request_stream *slot = slot_of(streams, request->file);
    *slot = stream;
    return slot;
}
