#include "replicator/policy/auto/successors.h"

#define DEPTH 3
#define BRANCH_CHANCE 0.1 /* below which a successor's own are not looked at */
#define TRAIL_CHANCE 0.45 /* of an order seen once, or nearly always kept */
#define TRAIL_STEPS 3

static size_t successors_of(const struct forecast *forecast, uint64_t file,
                            struct knowledge_successor *successors)
{
    return knowledge_successors(cache_setup(forecast->cache)->knowledge, file, successors);
}

static void branch_out(struct forecast *forecast, uint64_t file, double chance, unsigned depth)
{
    struct knowledge_successor next[KNOWLEDGE_SUCCESSORS];
    size_t count = successors_of(forecast, file, next);
    for (size_t i = 0; i < count; i++)
        forecast_wager(forecast, next[i].file, CAUSE_SUCCESSOR, chance * next[i].chance);
    for (size_t i = 0; i < count && depth > 1 && chance * next[i].chance >= BRANCH_CHANCE; i++)
        branch_out(forecast, next[i].file, chance * next[i].chance, depth - 1);
}

/* The file that nearly always follows, or 0. */
static uint64_t next_on_trail(const struct forecast *forecast, uint64_t file)
{
    struct knowledge_successor next[KNOWLEDGE_SUCCESSORS];
    return successors_of(forecast, file, next) && next[0].chance >= TRAIL_CHANCE ? next[0].file : 0;
}

/* Files like those that the reader has been taking go on its record; a larger one is a wager. */
static void offer_from_trail(struct forecast *forecast, const struct stream *stream)
{
    struct knowledge_file known;
    if (!knowledge_find(cache_setup(forecast->cache)->knowledge, stream->tip,
                        forecast->request->time, &known) ||
        forecast_is_write_intensive(&known))
        return;
    double chance = (double)stream->steps / (stream->steps + stream->lead);
    if ((double)known.size <= 4 * stream->mean_size)
        forecast_offer(forecast, stream->tip, known.size, CAUSE_SUCCESSOR, chance);
    else
        forecast_wager(forecast, stream->tip, CAUSE_SUCCESSOR, chance);
}

static void extend_trail(struct forecast *forecast, struct stream *stream)
{
    unsigned lead = budget_lead(&forecast->budget, stream->steps, stream->lead * stream->mean_size);
    double room = forecast_room(forecast) / 2;
    while (stream->lead < MIN(lead, forecast->lookahead) &&
           (stream->lead + 1) * stream->mean_size <= room) {
        uint64_t next = next_on_trail(forecast, stream->tip);
        if (!next)
            return;
        stream->tip = next;
        stream->lead++;
        offer_from_trail(forecast, stream);
    }
}

void successors_predict(struct forecast *forecast, struct stream *stream)
{
    stream->expected = next_on_trail(forecast, forecast->request->file);
    if (forecast->budget.balance > 0)
        branch_out(forecast, forecast->request->file, 1, DEPTH);
    if (stream->steps >= TRAIL_STEPS)
        extend_trail(forecast, stream);
}
