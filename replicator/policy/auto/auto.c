/* Our own policy. It copies on read, as LRU does, and then tries to do better for the same bytes:
 *
 *   value.c       what to keep: requests here and elsewhere, for the room that a file takes
 *   successors.c  fetch what followed this file before
 *   walk.c        fetch ahead of a reader who is walking a tree
 *   popular.c     fetch what others read, if this node tends to read it too
 *   rounds.c      each round, place rising files by the papers' methods
 *   budget.c      what all of that may spend
 *
 * A write-intensive file stays at its floor, and a scan displaces nothing that is hot. */
#include "replicator/policy/auto/popular.h"
#include "replicator/policy/auto/rounds.h"
#include "replicator/policy/auto/successors.h"
#include "replicator/policy/auto/walk.h"

#define SCAN_RUN 32 /* fresh reads in a row that make a scan, in whatever order */

static const struct policy_setting allowance_setting = {
    .name = "auto.allowance",
    .help = "the share of extra bytes, beyond what lru would fetch, that prediction may use",
    .standard = 0.01,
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
static const struct policy_setting size_setting = {
    .name = "auto.size_weight",
    .help = "how much small files are favoured: 0 saves the most bytes, 1 the most misses",
    .standard = 0.4,
    .least = 0,
    .most = 1,
};

struct state {
    struct budget budget;
    struct valuer valuer;
    struct taste taste;
    struct walker walker;
    unsigned lookahead;
    struct stream streams[FORECAST_STREAMS];
};

static void *open_state(struct cache *cache)
{
    const struct policy_settings *settings = cache_setup(cache)->settings;
    struct state *state = g_new0(struct state, 1);
    budget_open(&state->budget, cache, policy_settings_get(settings, &allowance_setting));
    state->valuer = (struct valuer){
        .cache = cache,
        .budget = &state->budget,
        .size_weight = policy_settings_get(settings, &size_setting),
    };
    state->lookahead = (unsigned)policy_settings_get(settings, &lookahead_setting);
    return state;
}

static void close_state(void *memory)
{
    struct state *state = memory;
    walker_close(&state->walker);
    budget_close(&state->budget);
    g_free(state);
}

static void note_request(struct cache *cache, struct cache_entry *entry,
                         const struct policy_request *request)
{
    struct state *state = cache_state(cache);
    bool fresh = !budget_note_request(&state->budget, cache, entry, request) && !request->write;
    const struct stream *stream = stream_follow(state->streams, request, fresh);
    bool walked = entry->unread && entry->cause == CAUSE_WALK;
    bool spent =
        fresh && request->count <= 1 && (walked || (stream->fresh >= SCAN_RUN && !entry->requests));
    value_note_request(&state->valuer, entry, request, spent);
    if (!entry->requests && !request->write)
        popular_note_first_read(&state->taste, cache, entry->file);
}

static void note_copy(struct cache *cache, struct cache_entry *entry,
                      const struct cache_offer *offer)
{
    struct state *state = cache_state(cache);
    budget_note_copy(&state->budget, offer);
    value_note_copy(&state->valuer, entry, offer);
}

static void note_removal(struct cache *cache, uint64_t file)
{
    budget_note_removal(&((struct state *)cache_state(cache))->budget, file);
}

static double rank(struct cache *cache, const struct cache_entry *entry)
{
    return value_rank(&((struct state *)cache_state(cache))->valuer, entry);
}

static bool admits(struct cache *cache, const struct cache_entry *entry,
                   const struct cache_offer *offer, struct cache_entry *const *victims,
                   size_t victim_count)
{
    const struct state *state = cache_state(cache);
    struct knowledge_file known;
    knowledge_find(cache_setup(cache)->knowledge, offer->file, offer->time, &known);
    if (forecast_is_write_intensive(&known) ||
        (offer->cause == CAUSE_PLAN && state->budget.balance <= 0))
        return false;
    for (size_t i = victim_count; i-- > 0;)
        if (!value_beats(&state->valuer, entry, offer, victims[i]))
            return false;
    return true;
}

static void predict(struct cache *cache, const struct policy_request *request, GArray *offers)
{
    struct state *state = cache_state(cache);
    if (!state->lookahead)
        return;
    struct forecast forecast = {
        .cache = cache,
        .valuer = &state->valuer,
        .request = request,
        .offers = offers,
        .budget = state->budget,
        .lookahead = state->lookahead,
    };
    struct stream newcomer = {0}, *stream = stream_find(state->streams, request->file);
    stream = stream ? stream : &newcomer;
    walker_predict(&forecast, &state->walker, stream);
    successors_predict(&forecast, stream);
    popular_predict(&forecast, &state->taste);
}

static double balance(const struct cache *cache)
{
    return ((const struct state *)cache_state(cache))->budget.balance;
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
                                                       &size_setting, &auto_share_setting, NULL},
    .spread = SPREAD_READER,
    .open = open_state,
    .close = close_state,
    .requested = note_request,
    .rank = rank,
    .admits = admits,
    .stored = note_copy,
    .removed = note_removal,
    .predict = predict,
    .budget = balance,
    .plan = auto_plan,
    .explain = auto_explain,
    .explain_absence = explain_what_it_takes,
};
