#include "replicator/policy/auto/candidates.h"

#include "common/id_table.h"

#include <math.h>

#define DEPTH 3
#define CANDIDATE_CHANCE 0.015 /* below which a successor that was seen once is noise */
#define BRANCH_CHANCE 0.1      /* below which its own successors are not */
#define TRAIL_CHANCE 0.45      /* of an order seen once, or nearly always kept */
#define TRAIL_STEPS 3
#define TRAIL_REACH 4 /* times that of a walk, since this order has been seen */
#define NEIGHBOURS_MAX 32
#define NEWS_PER_REQUEST 256

static size_t successors_of(const struct predictor *predictor, uint64_t file,
                            struct access_stats_successor *successors)
{
    return access_stats_successors(cache_setup(predictor->cache)->stats, file, successors);
}

/* The file that nearly always follows, or 0. */
static uint64_t next_on_trail(const struct access_stats_successor *next, size_t count)
{
    return count && next[0].chance >= TRAIL_CHANCE ? next[0].file : 0;
}

/* Returns the next file on the trail. */
static uint64_t branch_out(struct predictor *predictor, uint64_t file, double chance,
                           unsigned depth)
{
    struct access_stats_successor next[ACCESS_STATS_SUCCESSORS];
    size_t count = successors_of(predictor, file, next);
    for (size_t i = 0; i < count && chance * next[i].chance * next[i].count >= CANDIDATE_CHANCE;
         i++)
        predictor_candidate(predictor, (struct candidate){
                                           GUESS_SUCCESSOR,
                                           next[i].file,
                                           .strength = 0.7F * logf(3 * chance * next[i].chance),
                                           .support = logf(next[i].count),
                                       });
    for (size_t i = 0; i < count && depth > 1 && chance * next[i].chance >= BRANCH_CHANCE; i++)
        branch_out(predictor, next[i].file, chance * next[i].chance, depth - 1);
    return next_on_trail(next, count);
}

/* Files like those that the reader has been taking go on its record; a larger one has to pay. */
static void offer_tip(struct predictor *predictor, const struct request_stream *stream)
{
    struct access_stats_file known;
    if (cache_holds(predictor->cache, stream->tip) ||
        !access_stats_find(cache_setup(predictor->cache)->stats, stream->tip,
                           predictor->request->time, &known) ||
        known.write_intensive)
        return;
    double chance = (double)stream->steps / (stream->steps + stream->lead);
    if ((double)known.size <= 4 * stream->mean_size ||
        budget_affords(&predictor->budget, known.size, chance))
        predictor_offer(predictor, stream->tip, known.size, CAUSE_SUCCESSOR, chance);
}

static void follow_trail(struct predictor *predictor, struct request_stream *stream)
{
    unsigned lead =
        budget_lead(&predictor->budget, stream->steps, stream->lead * stream->mean_size);
    while (stream->lead < MIN(lead, predictor->lookahead) &&
           stream->lead * stream->mean_size <= TRAIL_REACH * predictor_reach(predictor)) {
        struct access_stats_successor next[ACCESS_STATS_SUCCESSORS];
        uint64_t tip = next_on_trail(next, successors_of(predictor, stream->tip, next));
        if (!tip)
            return;
        stream->tip = tip;
        stream->lead++;
        offer_tip(predictor, stream);
    }
}

void guess_successors(struct predictor *predictor)
{
    predictor->stream->expected = branch_out(predictor, predictor->request->file, 1, DEPTH);
    if (predictor->stream->steps >= TRAIL_STEPS)
        follow_trail(predictor, predictor->stream);
}

void guess_neighbours(struct predictor *predictor)
{
    uint64_t directory = predictor->request->directory;
    uint64_t *large = &predictor->large_directories[id_table_hash(&directory) % LARGE_DIRECTORIES];
    if (!predictor->stream->in_directory || *predictor->work > 0 || *large == directory)
        return;
    g_autoptr(GArray) children = g_array_new(false, false, sizeof(struct cache_child));
    predictor_list(predictor, directory, NEIGHBOURS_MAX + 1, children);
    if (children->len > NEIGHBOURS_MAX) {
        *large = directory;
        return;
    }
    float files = 0;
    for (unsigned i = 0; i < children->len; i++)
        files += !g_array_index(children, struct cache_child, i).directory;
    struct candidate candidate = {
        GUESS_NEIGHBOUR,
        .strength = logf((float)MIN(predictor->stream->in_directory, NEIGHBOURS_MAX)),
        .support = 2 - logf(files + 1),
    };
    for (unsigned i = 0; i < children->len; i++) {
        const struct cache_child *child = &g_array_index(children, struct cache_child, i);
        candidate.file = child->id;
        candidate.size = child->size;
        if (!child->directory && child->size)
            predictor_candidate(predictor, candidate);
    }
}

void guess_news(struct predictor *predictor, uint64_t *cursor)
{
    const struct access_stats *stats = cache_setup(predictor->cache)->stats;
    uint64_t file;
    for (int i = 0; i < NEWS_PER_REQUEST && (file = access_stats_next_news(stats, cursor)); i++)
        predictor_candidate(predictor, (struct candidate){.guess = GUESS_NEWS, .file = file});
}
