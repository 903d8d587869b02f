#include "replicator/policy/auto/bulk_prefetch.h"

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

void bulk_prefetch_close(struct bulk_prefetch *bulk)
{
    g_clear_pointer(&bulk->files, g_array_unref);
}

static void end_bulk_prefetch(struct predictor *predictor, struct bulk_prefetch *bulk)
{
    if (!bulk->files)
        return;
    unsigned unread = 0;
    for (unsigned i = 0; i < bulk->offered; i++)
        unread +=
            predictor_abandon(predictor, g_array_index(bulk->files, struct cache_child, i).id);
    bulk->doubt = unread > (bulk->offered + bulk->settled) / 2
                      ? MIN(2 * bulk->doubt + RUN_MIN, DOUBT_MAX)
                      : bulk->doubt / 2;
    bulk_prefetch_close(bulk);
}

static void count_file(const struct predictor *predictor, struct survey *survey,
                       const struct cache_child *file)
{
    const struct cache_entry *entry = cache_find(predictor->cache, file->id);
    survey->files++;
    if (entry && entry->requests && entry->last_request >= predictor->stream->started) {
        survey->read++;
        survey->read_bytes += (double)file->size;
    } else if (!(entry && entry->held) && file->size && (double)file->size <= predictor->room / 8) {
        g_array_append_vals(survey->lacking, file, 1);
        survey->lacking_bytes += (double)file->size;
    }
}

/* Adds the tree under `top`, but for the part under `done`. Returns false if it is too large. */
static bool count_tree(struct predictor *predictor, struct survey *survey, uint64_t top,
                       uint64_t done)
{
    g_autoptr(GArray) children = g_array_new(false, false, sizeof(struct cache_child));
    g_autoptr(GArray) directories = g_array_new(false, false, sizeof top);
    g_array_append_val(directories, top);
    for (unsigned next = 0; next < directories->len; next++) {
        g_array_set_size(children, 0);
        predictor_list(predictor, g_array_index(directories, uint64_t, next), survey->entries_left,
                       children);
        if (children->len >= survey->entries_left || survey->lacking_bytes > predictor->room / 2)
            return false;
        survey->entries_left -= children->len;

        struct survey before = *survey;
        for (unsigned i = 0; i < children->len; i++) {
            const struct cache_child *child = &g_array_index(children, struct cache_child, i);
            if (!child->directory)
                count_file(predictor, survey, child);
            else if (child->id != done)
                g_array_append_val(directories, child->id);
        }
        survey->touched += survey->read > before.read;
        survey->touched_files += survey->read > before.read ? survey->files - before.files : 0;
    }
    return true;
}

static bool is_being_swept(const struct predictor *predictor, const struct survey *survey)
{
    double read = fmin(survey->read, predictor->stream->fresh);

    /* A glance at one file elsewhere must not widen a finished walk to all that lies between. */
    bool thorough = predictor->stream->in_directory >= 3 && survey->touched >= 3 &&
                    read >= THOROUGH * survey->touched_files;
    bool shuffled =
        read * read >= BIRTHDAY * survey->files && survey->touched_files >= SPREAD * survey->files;
    double stake = LEVERAGE * budget_confidence(&predictor->budget, 0) * survey->read_bytes;
    return read >= RUN_MIN && (thorough || shuffled) &&
           survey->lacking_bytes <= fmin(stake, predictor->room / 2);
}

/* Climbs from the reader's directory. Returns what is lacking of the largest tree that is being
 * swept, the nearest first. A level counts only if the reader has been seen in it. */
static GArray *find_swept(struct predictor *predictor)
{
    const struct cache_surroundings *around = &cache_setup(predictor->cache)->surroundings;
    struct survey survey = {
        .lacking = g_array_new(false, false, sizeof(struct cache_child)),
        .entries_left = MIN(LEVERAGE * (size_t)predictor->stream->fresh, ENTRIES_MAX),
    };
    unsigned swept = 0;
    for (uint64_t top = predictor->request->directory, done = 0;
         top && top != done && survey.read < predictor->stream->fresh;) {
        double read_below = survey.read;
        if (!count_tree(predictor, &survey, top, done))
            break;
        if (survey.read > read_below && is_being_swept(predictor, &survey))
            swept = survey.lacking->len;
        done = top;
        top = around->parent ? around->parent(around->context, top) : 0;
    }

    /* A file that is large for this reader costs it little to wait for. */
    unsigned kept = 0;
    struct cache_child *files = (struct cache_child *)survey.lacking->data;
    for (unsigned i = 0; i < swept; i++)
        if ((double)files[i].size <= 8 * survey.read_bytes / survey.read)
            files[kept++] = files[i];
    return g_array_set_size(survey.lacking, kept);
}

/* A sweep may never end, so it keeps no more of its past than end_bulk_prefetch() needs. */
static void keep_awaited(const struct predictor *predictor, struct bulk_prefetch *bulk)
{
    unsigned kept = 0;
    struct cache_child *files = (struct cache_child *)bulk->files->data;
    for (unsigned i = 0; i < bulk->offered; i++)
        if (predictor_awaits(predictor, files[i].id))
            files[kept++] = files[i];
    bulk->settled += bulk->offered - kept;
    bulk->offered = g_array_set_size(bulk->files, kept)->len;
}

static void consider(struct predictor *predictor, struct bulk_prefetch *bulk)
{
    struct request_stream *stream = predictor->stream;
    if (stream->fresh < MAX(RUN_MIN + bulk->doubt, stream->surveyed + stream->surveyed / 8 + 1) ||
        *predictor->work > 0)
        return;
    stream->surveyed = stream->fresh;
    g_autoptr(GArray) files = find_swept(predictor);
    if (!files->len)
        return;
    if (bulk->files && stream->bulk == bulk->number) {
        keep_awaited(predictor, bulk);
        g_array_append_vals(bulk->files, files->data, files->len);
        return;
    }
    end_bulk_prefetch(predictor, bulk);
    stream->bulk = bulk->number + 1;
    *bulk = (struct bulk_prefetch){stream->bulk, bulk->doubt, .files = g_steal_pointer(&files)};
}

void bulk_prefetch_predict(struct predictor *predictor, struct bulk_prefetch *bulk)
{
    if (bulk->files && predictor->request->time - bulk->moved > STREAM_IDLE_SECONDS)
        end_bulk_prefetch(predictor, bulk);
    if (predictor->stream->missed)
        consider(predictor, bulk);
    if (!bulk->files || predictor->stream->bulk != bulk->number)
        return;

    bulk->moved = predictor->request->time;
    double bytes = 0;
    for (unsigned i = 0; i < MIN(OFFERS_PER_REQUEST, predictor->lookahead) &&
                         bulk->offered < bulk->files->len && bytes < predictor_reach(predictor);
         i++) {
        struct cache_child file = g_array_index(bulk->files, struct cache_child, bulk->offered++);
        bytes += predictor_offer(predictor, file.id, file.size, CAUSE_WALK, 1) ? file.size : 0;
    }
}
