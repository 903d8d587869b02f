#include "replicator/policy/auto/guesses.h"

#include <math.h>

#define DEPTH 3
#define WAGER_CHANCE 0.03 /* below which a successor that was seen once is noise */
#define BRANCH_CHANCE 0.1 /* below which its own successors are not */
#define TRAIL_CHANCE 0.45 /* of an order seen once, or nearly always kept */
#define TRAIL_STEPS 3
#define NEIGHBOURS_MAX 32
#define NEWS_PER_REQUEST 256

static size_t successors_of(const struct forecast *forecast, uint64_t file,
                            struct knowledge_successor *successors)
{
    return knowledge_successors(cache_setup(forecast->cache)->knowledge, file, successors);
}

/* The file that nearly always follows, or 0. */
static uint64_t next_on_trail(const struct knowledge_successor *next, size_t count)
{
    return count && next[0].chance >= TRAIL_CHANCE ? next[0].file : 0;
}

/* Returns the next file on the trail. */
static uint64_t branch_out(struct forecast *forecast, uint64_t file, double chance, unsigned depth)
{
    struct knowledge_successor next[KNOWLEDGE_SUCCESSORS];
    size_t count = successors_of(forecast, file, next);
    for (size_t i = 0; i < count && chance * next[i].chance * next[i].count >= WAGER_CHANCE; i++)
        forecast_wager(forecast, (struct wager){
                                     GUESS_SUCCESSOR,
                                     next[i].file,
                                     .strength = 0.7F * logf(3 * chance * next[i].chance),
                                     .support = logf(next[i].count),
                                 });
    for (size_t i = 0; i < count && depth > 1 && chance * next[i].chance >= BRANCH_CHANCE; i++)
        branch_out(forecast, next[i].file, chance * next[i].chance, depth - 1);
    return next_on_trail(next, count);
}

/* Files like those that the reader has been taking go on its record; a larger one has to pay. */
static void offer_tip(struct forecast *forecast, const struct stream *stream)
{
    struct knowledge_file known;
    if (cache_holds(forecast->cache, stream->tip) ||
        !knowledge_find(cache_setup(forecast->cache)->knowledge, stream->tip,
                        forecast->request->time, &known) ||
        known.write_intensive)
        return;
    double chance = (double)stream->steps / (stream->steps + stream->lead);
    if ((double)known.size <= 4 * stream->mean_size ||
        budget_affords(&forecast->budget, known.size, chance))
        forecast_offer(forecast, stream->tip, known.size, CAUSE_SUCCESSOR, chance);
}

static void follow_trail(struct forecast *forecast, struct stream *stream)
{
    unsigned lead = budget_lead(&forecast->budget, stream->steps, stream->lead * stream->mean_size);
    while (stream->lead < MIN(lead, forecast->lookahead) &&
           (stream->lead + 1) * stream->mean_size <= forecast_reach(forecast)) {
        struct knowledge_successor next[KNOWLEDGE_SUCCESSORS];
        uint64_t tip = next_on_trail(next, successors_of(forecast, stream->tip, next));
        if (!tip)
            return;
        stream->tip = tip;
        stream->lead++;
        offer_tip(forecast, stream);
    }
}

void guess_successors(struct forecast *forecast)
{
    forecast->stream->expected = branch_out(forecast, forecast->request->file, 1, DEPTH);
    if (forecast->stream->steps >= TRAIL_STEPS)
        follow_trail(forecast, forecast->stream);
}

void guess_neighbours(struct forecast *forecast)
{
    if (forecast->stream->in_directory < 2 || *forecast->work > 0)
        return;
    g_autoptr(GArray) children = g_array_new(FALSE, FALSE, sizeof(struct cache_child));
    forecast_list(forecast, forecast->request->directory, NEIGHBOURS_MAX + 1, children);
    if (children->len > NEIGHBOURS_MAX)
        return;
    float files = 0;
    for (guint i = 0; i < children->len; i++)
        files += !g_array_index(children, struct cache_child, i).directory;
    struct wager wager = {
        GUESS_NEIGHBOUR,
        .strength = logf((float)MIN(forecast->stream->in_directory, NEIGHBOURS_MAX)),
        .support = 2 - logf(files + 1),
    };
    for (guint i = 0; i < children->len; i++) {
        const struct cache_child *child = &g_array_index(children, struct cache_child, i);
        wager.file = child->id;
        wager.size = child->size;
        if (!child->directory && child->size)
            forecast_wager(forecast, wager);
    }
}

void guess_news(struct forecast *forecast, uint64_t *cursor)
{
    const struct knowledge *knowledge = cache_setup(forecast->cache)->knowledge;
    uint64_t file;
    for (int i = 0; i < NEWS_PER_REQUEST && (file = knowledge_next_news(knowledge, cursor)); i++)
        forecast_wager(forecast, (struct wager){.guess = GUESS_NEWS, .file = file});
}
