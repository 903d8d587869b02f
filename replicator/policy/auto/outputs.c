#include "replicator/policy/auto/outputs.h"

#include "common/id_table.h"

#include <math.h>

#define OUTPUTS_MAX 4096
#define MEMORY 32.0 /* outputs after which a share counts half */
#define SCAN_MAX 64 /* outputs that one read looks at, each way */
#define FOLLOWING 4 /* reads in a row that show a reader who takes every output */
#define DOUBT_MAX 32
#define VAIN_MAX                                                                                   \
    1024             /* outputs looked at for each hit; half way, a read looks only at the next    \
                      */
#define IGNORED 8    /* overdue outputs that set a directory apart from its writer's others */
#define PATIENCE 1.5 /* times the usual lag, and then GRACE seconds, make an output overdue */
#define GRACE 1.0
#define LAG_FADING 0.97 /* of the longest lag, at each read */
#define CLOSER 4        /* how much nearer in time a mate is than the output on the other side */

enum scope {
    SCOPE_DIRECTORY,
    SCOPE_WRITER,
    SCOPE_COUNT,
};

enum side {
    BEFORE,
    AFTER,
    SIDE_COUNT,
};

struct amount {
    double files, bytes;
};

struct feed {
    uint64_t key;
    struct output *newest;
    struct output *due;          /* the first beyond the farthest that was read; NULL if none is */
    struct amount written;       /* in all */
    struct amount position;      /* up to the farthest output that was read */
    struct amount passed, taken; /* of late: what the reader got past, and what it read of that */
    double outstanding;          /* bytes that were sent for, and are yet to be read */
    unsigned streak;             /* reads in a row that skipped nothing */
    unsigned proven;             /* of those, the ones that chance does not explain */
    double lag;                  /* seconds from a write to its read: about the longest of late */
};

struct place {
    struct feed *feed; /* NULL if the output is not in one of this scope */
    struct output *beside[SIDE_COUNT];
    struct amount end; /* of the feed, up to and with this output */
};

/* How guesses of one kind at an output's neighbour have turned out. */
struct odds {
    double made, won;
};

struct output {
    uint64_t file, size;
    double time;
    bool read, offered;
    struct odds *bet; /* that its read would win, or NULL */
    struct place places[SCOPE_COUNT];
    GList link;
};

struct outputs {
    GHashTable *by_file, *feeds;
    GQueue all;     /* the oldest first */
    unsigned vain;  /* outputs looked at, less what their offers have been worth */
    unsigned doubt; /* the length of a streak that chance has produced */
    struct odds mates[SIDE_COUNT][2]; /* by whether it is much the closer in time */
};

struct outputs *outputs_new(void)
{
    struct outputs *outputs = g_new0(struct outputs, 1);
    outputs->by_file = id_table_new(NULL);
    outputs->feeds = id_table_new(g_free);
    return outputs;
}

void outputs_free(struct outputs *outputs)
{
    for (GList *link; (link = g_queue_pop_head_link(&outputs->all));)
        g_free(link->data);
    g_hash_table_unref(outputs->by_file);
    g_hash_table_unref(outputs->feeds);
    g_free(outputs);
}

/* It is the oldest of its feeds too. Returns its memory. */
static struct output *forget_oldest(struct outputs *outputs)
{
    struct output *output = g_queue_pop_head_link(&outputs->all)->data;
    if (!output->read)
        g_hash_table_remove(outputs->by_file, output);
    for (enum scope scope = 0; scope < SCOPE_COUNT; scope++) {
        struct feed *feed = output->places[scope].feed;
        struct output *next = output->places[scope].beside[AFTER];
        if (next) {
            next->places[scope].beside[BEFORE] = NULL;
            feed->due = feed->due == output ? next : feed->due;
        } else if (feed) {
            g_hash_table_remove(outputs->feeds, feed);
        }
    }
    return output;
}

static struct feed *feed_of(struct outputs *outputs, uint64_t directory, uint32_t writer)
{
    return id_table_obtain(outputs->feeds, id_table_pair(directory, writer), sizeof(struct feed));
}

static void append(struct feed *feed, enum scope scope, struct output *output)
{
    feed->written.files++;
    feed->written.bytes += (double)output->size;
    output->places[scope] = (struct place){feed, {[BEFORE] = feed->newest}, feed->written};
    if (feed->newest)
        feed->newest->places[scope].beside[AFTER] = output;
    feed->newest = output;
    feed->due = feed->due ?: output;
}

static bool is_overdue(const struct feed *feed, double lag, double now)
{
    return feed->due && now > feed->due->time + PATIENCE * lag + GRACE;
}

static struct output *add_output(struct outputs *outputs, const struct policy_request *write)
{
    struct output *output =
        outputs->all.length < OUTPUTS_MAX ? g_new(struct output, 1) : forget_oldest(outputs);
    *output = (struct output){write->file, write->size, write->time, .link.data = output};
    g_queue_push_tail_link(&outputs->all, &output->link);
    g_hash_table_add(outputs->by_file, output);

    struct feed *own = feed_of(outputs, write->directory ?: UINT64_MAX, write->node);
    struct feed *wider = feed_of(outputs, 0, write->node);
    bool ignored = own->written.files - own->position.files >= IGNORED &&
                   is_overdue(own, fmax(own->lag, wider->lag), write->time);
    append(own, SCOPE_DIRECTORY, output);
    if (!ignored || !wider->newest)
        append(wider, SCOPE_WRITER, output);
    return output;
}

/* A reader who wants only the small outputs of a feed takes a share of its files, and hardly any of
 * its bytes. */
static double share_of(const struct feed *feed, uint64_t size)
{
    if (!feed->taken.files)
        return 0;
    double mean = feed->passed.bytes / feed->passed.files;
    double share = (double)size > mean / 2 ? feed->taken.bytes / (feed->passed.bytes + mean + 1e-9)
                                           : feed->taken.files / (feed->passed.files + 1);
    return fmin(share, LOGISTIC_MAX);
}

/* As in a slow start, each read lets a few more be on their way. */
static unsigned lead_of(const struct feed *feed, const struct budget *budget)
{
    if (!feed->proven)
        return 0;
    return budget_lead(budget, feed->proven, feed->outstanding);
}

/* The chance of an output that lies `distance` files beyond the reader, if it is worth fetching;
 * else 0. Those like the ones that the reader has been taking go on its record. */
static double chance_if_worth(const struct feed *feed, const struct budget *budget, uint64_t size,
                              double distance)
{
    if (distance <= lead_of(feed, budget) &&
        (double)size <= 4 * feed->taken.bytes / feed->taken.files)
        return feed->streak / (feed->streak + 1.0);
    double share = share_of(feed, size);
    return distance <= 4 * feed->taken.files && budget_affords(budget, size, share) ? share : 0;
}

static void note_offered(struct output *output, uint64_t bytes)
{
    output->offered = true;
    for (enum scope scope = 0; scope < SCOPE_COUNT; scope++)
        if (output->places[scope].feed)
            output->places[scope].feed->outstanding += (double)bytes;
}

bool outputs_note_write(struct outputs *outputs, const struct policy_request *write,
                        const struct budget *budget, double reach, struct cache_offer *offer)
{
    uint64_t had = 0;
    /* A file that is still being written has a version every second. One that is rewritten before
     * anybody here has read it is not sent again. */
    struct output *output = id_table_find(outputs->by_file, write->file);
    if (output && write->size <= output->size)
        return false;
    if (output) {
        for (enum scope scope = 0; scope < SCOPE_COUNT; scope++) {
            struct place *place = &output->places[scope];
            if (place->feed && place->feed->newest == output)
                place->end.bytes = place->feed->written.bytes += write->size - output->size;
        }
        had = output->offered ? output->size : 0;
        output->size = write->size;
        output->time = write->time;
    } else {
        output = add_output(outputs, write);
    }

    for (enum scope scope = 0; scope < SCOPE_COUNT && !offer->chance; scope++) {
        const struct feed *feed = output->places[scope].feed;
        if (feed && feed->taken.files && !is_overdue(feed, feed->lag, write->time) &&
            feed->outstanding + (double)(write->size - had) <= reach)
            offer->chance = chance_if_worth(feed, budget, write->size,
                                            feed->written.files - feed->position.files);
    }
    if (offer->chance)
        note_offered(output, write->size - had);
    return offer->chance > 0;
}

static void extend_streak(struct outputs *outputs, struct feed *feed)
{
    if (++feed->streak > 4 * (FOLLOWING + outputs->doubt))
        outputs->doubt /= 2;
    feed->proven = feed->streak >= FOLLOWING + outputs->doubt ? feed->streak - outputs->doubt : 0;
}

/* Where streaks arise by chance, the next has to be longer than they were. */
static void end_streak(struct outputs *outputs, struct feed *feed)
{
    if (feed->proven && feed->streak <= 4 * (FOLLOWING + outputs->doubt))
        outputs->doubt = MIN(feed->streak, DOUBT_MAX);
    feed->streak = feed->proven = 0;
}

/* Returns whether the reader went back for it. */
static bool count_read(struct outputs *outputs, struct output *output, enum scope scope, double now)
{
    const struct place *place = &output->places[scope];
    struct feed *feed = place->feed;
    double step = place->end.files - feed->position.files, fading = exp2(-fabs(step) / MEMORY);
    feed->lag = fmax(now - output->time, feed->lag * LAG_FADING);
    if (step == 1)
        extend_streak(outputs, feed);
    else if (step > 1)
        end_streak(outputs, feed);
    if (step <= 0) {
        feed->taken.files += fading;
        feed->taken.bytes += fading * (double)output->size;
        return true;
    }

    /* Those that were passed in one step fade as if they had been passed one by one. */
    double weight = (1 - fading) / (1 - exp2(-1 / MEMORY)) / step;
    feed->passed.files = feed->passed.files * fading + weight * step;
    feed->passed.bytes =
        feed->passed.bytes * fading + weight * (place->end.bytes - feed->position.bytes);
    feed->taken.files = feed->taken.files * fading + 1;
    feed->taken.bytes = feed->taken.bytes * fading + (double)output->size;
    feed->position = place->end;
    feed->due = place->beside[AFTER];
    feed->outstanding = CLAMP(feed->outstanding - (output->offered ? (double)output->size : 0), 0,
                              feed->written.bytes - feed->position.bytes);
    return false;
}

static void offer(struct predictor *predictor, struct output *output, double chance)
{
    if (chance > 0 && output->size && (double)output->size <= predictor->room / 2 &&
        predictor_offer(predictor, output->file, output->size, CAUSE_OUTPUT, chance))
        note_offered(output, output->size);
}

static double chance_beside(const struct predictor *predictor, const struct feed *feed,
                            const struct output *output, enum side side, unsigned distance)
{
    if (side == AFTER && feed->outstanding <= predictor_reach(predictor))
        return chance_if_worth(feed, &predictor->budget, output->size, distance);
    double share = side == BEFORE ? share_of(feed, output->size) : 0;
    return budget_affords(&predictor->budget, output->size, share) ? share : 0;
}

static void offer_along(struct predictor *predictor, struct outputs *outputs,
                        const struct output *from, enum scope scope, enum side side)
{
    const struct feed *feed = from->places[scope].feed;
    unsigned on_odds = outputs->vain < VAIN_MAX / 2 ? (unsigned)(4 * feed->taken.files) : 1;
    unsigned most = MAX(lead_of(feed, &predictor->budget), on_odds);
    most = MIN(most, MIN(predictor->lookahead, SCAN_MAX));
    struct output *output = from->places[scope].beside[side];
    for (unsigned distance = 1; output && distance <= most; distance++) {
        outputs->vain += outputs->vain < VAIN_MAX;
        if (!output->read && !output->offered) {
            double chance = chance_beside(predictor, feed, output, side, distance);
            offer(predictor, output, chance);
            outputs->vain -=
                output->offered ? MIN(outputs->vain, (unsigned)(chance * VAIN_MAX)) : 0;
        }
        output = output->places[scope].beside[side];
    }
}

static double gap_to(const struct output *output, enum side side)
{
    const struct output *other = output->places[SCOPE_DIRECTORY].beside[side];
    return other ? fabs(other->time - output->time) : INFINITY;
}

/* A bet counts as lost until it is won. */
static void offer_mate(struct predictor *predictor, struct outputs *outputs,
                       const struct output *from, enum side side)
{
    struct output *mate = from->places[SCOPE_DIRECTORY].beside[side];
    if (!mate || mate->read || mate->bet)
        return;
    bool closer = CLOSER * gap_to(from, side) < gap_to(from, side == AFTER ? BEFORE : AFTER);
    struct odds *odds = mate->bet = &outputs->mates[side][closer];
    double chance = odds->won / (odds->made + 1);
    if (!mate->offered && budget_affords(&predictor->budget, mate->size, chance))
        offer(predictor, mate, chance);
    odds->won *= exp2(-1 / (2 * MEMORY));
    odds->made = odds->made * exp2(-1 / (2 * MEMORY)) + 1;
}

void outputs_predict(struct predictor *predictor, struct outputs *outputs)
{
    struct output *output;
    if (!g_hash_table_steal_extended(outputs->by_file, &predictor->request->file, (void **)&output,
                                     NULL))
        return;
    output->read = true;
    if (output->bet)
        output->bet->won++;
    for (enum side side = 0; side < SIDE_COUNT; side++)
        offer_mate(predictor, outputs, output, side);
    for (enum scope scope = 0; scope < SCOPE_COUNT; scope++) {
        if (!output->places[scope].feed)
            continue;
        bool went_back = count_read(outputs, output, scope, predictor->request->time);
        offer_along(predictor, outputs, output, scope, AFTER);
        if (went_back)
            offer_along(predictor, outputs, output, scope, BEFORE);
    }
}
