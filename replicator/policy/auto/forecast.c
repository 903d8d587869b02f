#include "replicator/policy/auto/forecast.h"

#include "replicator/policy/table.h"

#include <math.h>

#define ROOM_MAX (64 << 20)
#define WRITE_EXCESS 2.5 /* making a file takes a write or two, which must not count against it */

static struct stream *slot_of(struct stream *streams, uint64_t file)
{
    return &streams[table_hash(&file) % FORECAST_STREAMS];
}

struct stream *stream_find(struct stream streams[FORECAST_STREAMS], uint64_t file)
{
    struct stream *stream = slot_of(streams, file);
    return file && stream->last == file ? stream : NULL;
}

static void take_step(struct stream *stream, const struct policy_request *request, bool fresh)
{
    bool stays = fresh && request->directory == stream->last_directory;
    stream->in_directory = stays ? stream->in_directory + 1 : fresh;
    stream->fresh = fresh ? stream->fresh + 1 : 0;
    stream->last_directory = request->directory;

    bool foreseen = request->file == stream->expected;
    stream->steps = foreseen ? stream->steps + 1 : 0;
    stream->lead = foreseen && stream->lead ? stream->lead - 1 : 0;
    stream->mean_size += ((double)request->size - stream->mean_size) / MIN(stream->steps + 1, 32);
    if (!stream->lead)
        stream->tip = request->file;
}

struct stream *stream_follow(struct stream streams[FORECAST_STREAMS],
                             const struct policy_request *request, bool fresh)
{
    struct stream stream = {0}, *before = stream_find(streams, request->predecessor);
    if (before) {
        stream = *before;
        before->last = 0;
    }
    if (!request->write && request->file != stream.last)
        take_step(&stream, request, fresh);
    stream.last = request->file;
    struct stream *slot = slot_of(streams, request->file);
    *slot = stream;
    return slot;
}

bool forecast_is_write_intensive(const struct knowledge_file *known)
{
    return known->write_excess > WRITE_EXCESS;
}

double forecast_room(const struct forecast *forecast)
{
    struct cache_totals totals = cache_totals(forecast->cache);
    return fmin((double)(totals.capacity - MIN(totals.guarded_bytes, totals.capacity)) / 4,
                ROOM_MAX);
}

static bool is_offered(const struct forecast *forecast, uint64_t file)
{
    /* Repeats come from paths that meet, so only the latest offers need a look. */
    guint count = forecast->offers->len;
    for (guint i = count - MIN(count, 32); i < count; i++)
        if (g_array_index(forecast->offers, struct cache_offer, i).file == file)
            return true;
    return false;
}

bool forecast_offer(struct forecast *forecast, uint64_t file, uint64_t size, enum copy_cause cause,
                    double chance)
{
    const struct cache_entry *entry = cache_find(forecast->cache, file);
    if ((entry && entry->held) || file == forecast->request->file || is_offered(forecast, file))
        return false;
    struct cache_offer offer = {forecast->request->time, file, size, cause, chance, NULL};
    struct cache_totals totals = cache_totals(forecast->cache);
    if (size > totals.capacity - MIN(totals.used, totals.capacity)) {
        const struct cache_entry *victim = cache_next_victim(forecast->cache);
        if (!victim || !value_beats(forecast->valuer, entry, &offer, victim))
            return false;
    }
    g_array_append_val(forecast->offers, offer);
    forecast->budget.balance -= (double)size;
    return true;
}

void forecast_wager(struct forecast *forecast, uint64_t file, enum copy_cause cause, double chance)
{
    struct knowledge_file known;
    if (cache_holds(forecast->cache, file) ||
        !knowledge_find(cache_setup(forecast->cache)->knowledge, file, forecast->request->time,
                        &known))
        return;
    if (!forecast_is_write_intensive(&known) && (double)known.size <= forecast_room(forecast) &&
        budget_affords(&forecast->budget, known.size, chance))
        forecast_offer(forecast, file, known.size, cause, chance);
}
