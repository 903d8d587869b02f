/* Our own policy. It copies on read, as LRU does, and then tries to do better for the same bytes:
 *
 *   budget.c         what prediction may spend, and so what a miss is worth in bytes
 *   value.c          what to keep: requests here and elsewhere, for the room that a file takes
 *   candidates.c     what may be read next: successors, neighbours, and what others read
 *   logistic.c       how likely each such guess is, learnt as it goes
 *   outputs.c        fetch what other nodes write, if this node tends to read it
 *   walk_prefetch.c  fetch ahead of a reader who is walking a tree in order
 *   bulk_prefetch.c  fetch the rest of a tree that is being read in any other order
 *   plan.c           each round, place rising files by the papers' methods
 *   followers.c      and send them to nodes that are likely to read them later
 *
 * Whatever these decide, the cache holds them to the bound in core/shadow.h.
 * A write-intensive file stays at its floor, and a scan displaces nothing that is hot. */
#include "replicator/policy/auto/bulk_prefetch.h"
#include "replicator/policy/auto/candidates.h"
#include "replicator/policy/auto/outputs.h"
#include "replicator/policy/auto/plan.h"
#include "replicator/policy/auto/walk_prefetch.h"

#define SCAN_RUN 32 /* fresh reads in a row that make a scan, in whatever order */
#define WORK_PER_REQUEST 32
#define WORK_SAVED 16384

static const struct policy_setting allowance_setting = {
    .name = "auto.allowance",
    .help = "the share of extra bytes, beyond what lru would fetch, that prediction may use",
    .standard = 0.015,
    .least = 0,
    .most = 1,
};
static const struct policy_setting lookahead_setting = {
    .name = "auto.lookahead",
    .help = "the most files to fetch ahead of one reader; 0 turns prediction off",
    .standard = 512,
    .least = 0,
    .most = 16384,
};

struct state {
    struct budget budget;
    struct valuer valuer;
    struct logistic *model;
    struct walker walker;
    struct bulk_prefetch bulk;
    struct outputs *outputs;
    unsigned lookahead;
    uint64_t news;   /* a cursor */
    double turnover; /* how many times the store has been filled anew */
    double work;     /* see struct predictor */
    uint64_t large_directories[LARGE_DIRECTORIES];
    struct request_stream streams[STREAMS];
};

static struct state *state_of(const struct cache *cache)
{
    return cache_state(cache);
}

static void *open_state(struct cache *cache)
{
    const struct policy_settings *settings = cache_setup(cache)->settings;
    struct state *state = g_new0(struct state, 1);
    budget_open(&state->budget, cache, policy_settings_get(settings, &allowance_setting));
    state->valuer = (struct valuer){.cache = cache,
                                    .budget = &state->budget,
                                    .half_life = access_stats_half_life(cache_setup(cache)->stats)};
    state->model = logistic_new();
    state->outputs = outputs_new();
    state->lookahead = (unsigned)policy_settings_get(settings, &lookahead_setting);
    state->work = -WORK_SAVED;
    return state;
}

static void close_state(void *memory)
{
    struct state *state = memory;
    bulk_prefetch_close(&state->bulk);
    walker_close(&state->walker);
    logistic_free(state->model);
    outputs_free(state->outputs);
    g_free(state);
}

static void note_request(struct cache *cache, struct cache_entry *entry,
                         const struct policy_request *request)
{
    struct state *state = state_of(cache);
    bool shadow_hit = entry->shadowed || cache_entry_is_reserved(entry);
    if (!request->write)
        budget_note_read(&state->budget, entry, request);
    const struct request_stream *stream = stream_follow(state->streams, entry, request, shadow_hit);
    bool walked = entry->unread && entry->cause == CAUSE_WALK;
    bool scanned = walked || stream->fresh >= SCAN_RUN;
    if (shadow_hit && !entry->held && !request->write)
        value_note_regret(&state->valuer, entry);
    value_note_request(&state->valuer, entry, request,
                       scanned && !shadow_hit && !request->write && request->count <= 1);

    /* A guess is good only if it comes true before its copy would have been evicted. */
    logistic_set_age(state->model, cache_now(cache) / ACCESS_STATS_HALF_LIFE +
                                       state->budget.regret + state->turnover);
    logistic_settle(state->model, entry->file, !request->write);
}

static void note_copy(struct cache *cache, struct cache_entry *entry,
                      const struct cache_offer *offer)
{
    budget_note_copy(&state_of(cache)->budget, entry, offer);
    value_note_copy(&state_of(cache)->valuer, entry, offer);
}

static void note_refund(struct cache *cache, const struct cache_entry *entry)
{
    budget_refund(&state_of(cache)->budget, entry);
}

static void note_eviction(struct cache *cache, struct cache_entry *entry)
{
    budget_note_loss(&state_of(cache)->budget, entry);
    state_of(cache)->turnover +=
        (double)entry->size / (double)MAX(cache_setup(cache)->capacity, MAX(entry->size, 1));
}

static void note_removal(struct cache *cache, uint64_t file)
{
    if (state_of(cache)->budget.planned > 0)
        budget_note_loss(&state_of(cache)->budget, cache_find(cache, file));
    logistic_settle(state_of(cache)->model, file, false);
}

static double rank(struct cache *cache, const struct cache_entry *entry)
{
    return value_rank(&state_of(cache)->valuer, entry);
}

static bool departs(const struct cache *cache, const struct cache_entry *lowest)
{
    return value_is_trusted(&state_of(cache)->valuer, lowest);
}

static bool admits(struct cache *cache, const struct cache_entry *entry,
                   const struct cache_offer *offer, struct cache_entry *const *victims,
                   size_t victim_count)
{
    const struct state *state = state_of(cache);
    if (offer->cause == CAUSE_READ && !value_is_trusted(&state->valuer, entry))
        return true;
    struct access_stats_file known;
    access_stats_find(cache_setup(cache)->stats, offer->file, offer->time, &known);
    if (known.write_intensive ||
        (offer->cause == CAUSE_PLAN && !budget_takes_plan(&state->budget, entry, offer->size)))
        return false;
    return value_beats(&state->valuer, entry, offer, (const struct cache_entry *const *)victims,
                       victim_count);
}

/* Bytes of the store that no guard holds. */
static double room_in(struct cache_totals totals)
{
    return (double)(totals.capacity - MIN(totals.guarded_bytes, totals.capacity));
}

static bool expects(struct cache *cache, const struct policy_request *write,
                    struct cache_offer *offer)
{
    struct state *state = state_of(cache);
    if (!state->lookahead)
        return false;
    double room = room_in(cache_totals(cache));
    return outputs_note_write(state->outputs, write, &state->budget, room / 2, offer);
}

static void predict(struct cache *cache, const struct policy_request *request, GArray *offers)
{
    struct state *state = state_of(cache);
    struct request_stream *stream = stream_find(state->streams, request->file);
    if (!state->lookahead || !stream)
        return;
    struct cache_totals totals = cache_totals(cache);
    struct predictor predictor = {
        .cache = cache,
        .valuer = &state->valuer,
        .budget = state->budget,
        .model = state->model,
        .request = request,
        .stream = stream,
        .offers = offers,
        .large_directories = state->large_directories,
        .lookahead = state->lookahead,
        .room = room_in(totals),
        .free = totals.capacity - MIN(totals.used, totals.capacity),
        .work = &state->work,
    };
    state->work = MAX(state->work - WORK_PER_REQUEST, -WORK_SAVED);
    bool listable = cache_setup(cache)->surroundings.list && request->directory && !request->write;
    if (!request->write)
        outputs_predict(&predictor, state->outputs);
    if (listable)
        walker_predict(&predictor, &state->walker);
    guess_successors(&predictor);
    if (listable)
        bulk_prefetch_predict(&predictor, &state->bulk);
    if (listable)
        guess_neighbours(&predictor);
    guess_news(&predictor, &state->news);
}

static double balance(const struct cache *cache)
{
    return budget_left(&state_of(cache)->budget);
}

static void explain_what_it_takes(GString *out, const struct explain_input *input,
                                  const struct topology_node *node G_GNUC_UNUSED)
{
    if (input->verdict && input->verdict->write_intensive)
        g_string_append(out, "It must be read at least as often as it is written.\n");
    else
        g_string_append(
            out, "One read there would leave a copy if there is room. A full store takes it\n"
                 "once it is read more, for its size, than what it would replace.\n");
}

const struct policy policy_auto = {
    .name = "auto",
    .summary = "copy on read, keep what is worth most, and fetch ahead while that pays",
    .settings = (const struct policy_setting *const[]){&allowance_setting, &lookahead_setting,
                                                       &auto_share_setting, NULL},
    .spread = SPREAD_READER,
    .open = open_state,
    .close = close_state,
    .requested = note_request,
    .rank = rank,
    .departs = departs,
    .allowance = &allowance_setting,
    .admits = admits,
    .stored = note_copy,
    .evicted = note_eviction,
    .refunded = note_refund,
    .removed = note_removal,
    .predict = predict,
    .expects = expects,
    .budget = balance,
    .open_rounds = auto_open_rounds,
    .close_rounds = auto_close_rounds,
    .plan = auto_plan,
    .explain = auto_explain,
    .explain_absence = explain_what_it_takes,
};
