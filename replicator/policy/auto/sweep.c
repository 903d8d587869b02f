#include "replicator/policy/auto/sweep.h"

#include <math.h>

#define THOROUGH 0.75 /* of the files of the directories that it has touched */
#define SPREAD 0.6    /* of all files, that lie in those directories */
#define RUN_MIN 20
#define DOUBT_MAX 256
#define BIRTHDAY 9  /* n random reads of n * n / 9 files all differ one time in a hundred */
#define LEVERAGE 32 /* the most that is staked for each file and byte that has been read */
#define ENTRIES_MAX 65536
#define OFFERS_PER_REQUEST 128

/* Of a tree, as far as it has been listed. */
struct survey {
    GArray *lacking; /* of struct cache_child */
    double lacking_bytes;
    double files, read, read_bytes;
    double touched, touched_files; /* directories with a read in them, and all their files */
    size_t entries_left;
};

void sweep_close(struct sweep *sweep)
{
    g_clear_pointer(&sweep->files, g_array_unref);
}

static void end_sweep(struct forecast *forecast, struct sweep *sweep)
{
    if (!sweep->files)
        return;
    guint unread = 0;
    for (guint i = 0; i < sweep->offered; i++)
        unread += forecast_abandon(forecast, g_array_index(sweep->files, struct cache_child, i).id);
    sweep->doubt = unread > (sweep->offered + sweep->settled) / 2
                       ? MIN(2 * sweep->doubt + RUN_MIN, DOUBT_MAX)
                       : sweep->doubt / 2;
    sweep_close(sweep);
}

static void count_file(const struct forecast *forecast, struct survey *survey,
                       const struct cache_child *file)
{
    const struct cache_entry *entry = cache_find(forecast->cache, file->id);
    survey->files++;
    if (entry && entry->requests && entry->last_request >= forecast->stream->started) {
        survey->read++;
        survey->read_bytes += (double)file->size;
    } else if (!(entry && entry->held) && file->size &&
               (double)file->size <= forecast_reach(forecast)) {
        g_array_append_vals(survey->lacking, file, 1);
        survey->lacking_bytes += (double)file->size;
    }
}

/* Adds the tree under `top`, but for the part under `done`. Returns false if it is too large. */
static bool count_tree(struct forecast *forecast, struct survey *survey, uint64_t top,
                       uint64_t done)
{
    g_autoptr(GArray) children = g_array_new(FALSE, FALSE, sizeof(struct cache_child));
    g_autoptr(GArray) directories = g_array_new(FALSE, FALSE, sizeof top);
    g_array_append_val(directories, top);
    for (guint next = 0; next < directories->len; next++) {
        g_array_set_size(children, 0);
        forecast_list(forecast, g_array_index(directories, uint64_t, next), survey->entries_left,
                      children);
        if (children->len >= survey->entries_left || survey->lacking_bytes > forecast->room / 2)
            return false;
        survey->entries_left -= children->len;

        struct survey before = *survey;
        for (guint i = 0; i < children->len; i++) {
            const struct cache_child *child = &g_array_index(children, struct cache_child, i);
            if (!child->directory)
                count_file(forecast, survey, child);
            else if (child->id != done)
                g_array_append_val(directories, child->id);
        }
        survey->touched += survey->read > before.read;
        survey->touched_files += survey->read > before.read ? survey->files - before.files : 0;
    }
    return true;
}

static bool is_being_swept(const struct forecast *forecast, const struct survey *survey)
{
    double read = fmin(survey->read, forecast->stream->fresh);

    /* A glance at one file elsewhere must not widen a finished walk to all that lies between. */
    bool thorough = forecast->stream->in_directory >= 3 && survey->touched >= 3 &&
                    read >= THOROUGH * survey->touched_files;
    bool shuffled =
        read * read >= BIRTHDAY * survey->files && survey->touched_files >= SPREAD * survey->files;
    double stake = LEVERAGE * budget_confidence(&forecast->budget, 0) * survey->read_bytes;
    return read >= RUN_MIN && (thorough || shuffled) &&
           survey->lacking_bytes <= fmin(stake, forecast->room / 2);
}

/* Climbs from the reader's directory. Returns what is lacking of the largest tree that is being
 * swept, the nearest first. A level counts only if the reader has been seen in it. */
static GArray *find_swept(struct forecast *forecast)
{
    const struct cache_surroundings *around = &cache_setup(forecast->cache)->surroundings;
    struct survey survey = {
        .lacking = g_array_new(FALSE, FALSE, sizeof(struct cache_child)),
        .entries_left = MIN(LEVERAGE * (size_t)forecast->stream->fresh, ENTRIES_MAX),
    };
    guint swept = 0;
    for (uint64_t top = forecast->request->directory, done = 0;
         top && top != done && survey.read < forecast->stream->fresh;) {
        double read_below = survey.read;
        if (!count_tree(forecast, &survey, top, done))
            break;
        if (survey.read > read_below && is_being_swept(forecast, &survey))
            swept = survey.lacking->len;
        done = top;
        top = around->parent ? around->parent(around->context, top) : 0;
    }

    /* A file that is large for this reader costs it little to wait for. */
    guint kept = 0;
    struct cache_child *files = (struct cache_child *)survey.lacking->data;
    for (guint i = 0; i < swept; i++)
        if ((double)files[i].size <= 8 * survey.read_bytes / survey.read)
            files[kept++] = files[i];
    return g_array_set_size(survey.lacking, kept);
}

/* A sweep may never end, so it keeps no more of its past than end_sweep() needs. */
static void keep_awaited(const struct forecast *forecast, struct sweep *sweep)
{
    guint kept = 0;
    struct cache_child *files = (struct cache_child *)sweep->files->data;
    for (guint i = 0; i < sweep->offered; i++)
        if (forecast_awaits(forecast, files[i].id))
            files[kept++] = files[i];
    sweep->settled += sweep->offered - kept;
    sweep->offered = g_array_set_size(sweep->files, kept)->len;
}

static void consider(struct forecast *forecast, struct sweep *sweep)
{
    struct stream *stream = forecast->stream;
    if (stream->fresh < MAX(RUN_MIN + sweep->doubt, stream->surveyed + stream->surveyed / 8 + 1) ||
        *forecast->work > 0)
        return;
    stream->surveyed = stream->fresh;
    g_autoptr(GArray) files = find_swept(forecast);
    if (!files->len)
        return;
    if (sweep->files && stream->sweep == sweep->number) {
        keep_awaited(forecast, sweep);
        g_array_append_vals(sweep->files, files->data, files->len);
        return;
    }
    end_sweep(forecast, sweep);
    stream->sweep = sweep->number + 1;
    *sweep = (struct sweep){stream->sweep, sweep->doubt, .files = g_steal_pointer(&files)};
}

void sweep_predict(struct forecast *forecast, struct sweep *sweep)
{
    if (sweep->files && forecast->request->time - sweep->moved > STREAM_IDLE_SECONDS)
        end_sweep(forecast, sweep);
    if (forecast->stream->missed)
        consider(forecast, sweep);
    if (!sweep->files || forecast->stream->sweep != sweep->number)
        return;

    sweep->moved = forecast->request->time;
    double bytes = 0;
    for (unsigned i = 0; i < MIN(OFFERS_PER_REQUEST, forecast->lookahead) &&
                         sweep->offered < sweep->files->len && bytes < forecast_reach(forecast);
         i++) {
        struct cache_child file = g_array_index(sweep->files, struct cache_child, sweep->offered++);
        bytes += forecast_offer(forecast, file.id, file.size, CAUSE_WALK, 1) ? file.size : 0;
    }
}
