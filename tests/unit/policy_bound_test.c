/* A bounded policy against a real LRU, under readers who can see both caches and want it to lose.
 */
#include "tests/unit/policy_fixture.h"

enum {
    FILES = 600,
    DIRECTORY = 10000,
    STEPS = 6000,
    PHASE = 400,
};

#define ALLOWANCE 0.015

struct runner {
    struct cache *cache;
    double misses, bytes;
    uint64_t most_files;
};

struct race {
    struct runner ours, lru;
    struct access_stats *stats;
    GRand *random;
    uint64_t sizes[FILES + 1], capacity, last;
    double time;
    double worst; /* the most of the bound's store that was ever used, in bytes */
};

static void list(void *context, uint64_t directory G_GNUC_UNUSED, size_t limit, GArray *children)
{
    const struct race *race = context;
    for (uint64_t file = 1; file <= MIN(FILES, limit); file++)
        g_array_append_vals(children, &(struct cache_child){file, race->sizes[file], false}, 1);
}

static void fetch_ahead(struct runner *runner, const struct cache_offer *offer)
{
    if (!cache_holds(runner->cache, offer->file) && cache_admit(runner->cache, offer, NULL))
        runner->bytes += (double)offer->size;
}

static void run_read(struct runner *runner, const struct policy_request *request)
{
    if (!read_through(runner->cache, *request)) {
        runner->misses++;
        runner->bytes += (double)request->size;
    }
    g_autoptr(GArray) offers = g_array_new(false, false, sizeof(struct cache_offer));
    cache_predict(runner->cache, request, offers);
    for (unsigned i = 0; i < offers->len; i++)
        fetch_ahead(runner, &g_array_index(offers, struct cache_offer, i));
    runner->most_files = MAX(runner->most_files, cache_totals(runner->cache).files);
}

static void run_write_elsewhere(struct runner *runner, const struct policy_request *write)
{
    struct cache_offer offer;
    cache_remove(runner->cache, write->file);
    if (cache_expects(runner->cache, write, &offer))
        fetch_ahead(runner, &offer);
}

static void play(struct race *race, uint64_t file, bool write)
{
    struct policy_request request = {race->time += 0.1, file,          race->sizes[file], DIRECTORY,
                                     race->last,        .node = write, .write = write};
    race->last = write ? race->last : file;
    access_stats_learn(race->stats, &request, 1);
    (write ? run_write_elsewhere : run_read)(&race->ours, &request);
    (write ? run_write_elsewhere : run_read)(&race->lru, &request);

    double behind = (race->ours.bytes - (1 + ALLOWANCE) * race->lru.bytes) / (double)race->capacity;
    race->worst = fmax(race->worst, behind);
    assert_true(behind <= 1 + 1e-9);
    assert_true(race->ours.misses <= (1 + ALLOWANCE) * race->lru.misses + race->lru.most_files);
}

static uint64_t any_file(struct race *race)
{
    return g_rand_int_range(race->random, 1, FILES + 1);
}

/* The next after `file` that our cache lacks, and that LRU holds or lacks; else any. */
static uint64_t next_lacking(struct race *race, uint64_t file, bool lru_holds)
{
    for (unsigned i = 0; i < FILES; i++) {
        file = file % FILES + 1;
        if (!cache_holds(race->ours.cache, file) && cache_holds(race->lru.cache, file) == lru_holds)
            return file;
    }
    return any_file(race);
}

enum tactic {
    LOOP,        /* over a few more or fewer files than fit */
    FAVOURITES,  /* makes files hot that are then dropped */
    PUNISH,      /* reads whatever only LRU holds */
    BAIT,        /* walks in order, and leaps over all that has been fetched ahead */
    FICKLE_FEED, /* reads another node's outputs for a while, and then lets them pass */
    TACTIC_COUNT,
};

static void play_phase(struct race *race, enum tactic tactic)
{
    uint64_t first = any_file(race), span = g_rand_int_range(race->random, 2, 120);
    for (unsigned i = 0; i < PHASE; i++) {
        uint64_t along = (first + i) % FILES + 1;
        if (tactic == LOOP)
            play(race, (first + i % span) % FILES + 1, false);
        else if (tactic == FAVOURITES)
            play(race, (first + any_file(race) % (span / 4 + 1)) % FILES + 1, false);
        else if (tactic == PUNISH)
            play(race, next_lacking(race, race->last, true), false);
        else if (tactic == BAIT)
            play(race, i % span ? race->last % FILES + 1 : next_lacking(race, race->last, false),
                 false);
        else
            play(race, along, true);
        if (tactic == FICKLE_FEED && i / span % 2 == 0)
            play(race, along, false);
    }
}

static struct cache *open_cache(struct race *race, const struct policy *policy)
{
    return cache_new(&(struct cache_setup){policy, NULL, race->stats,
                                           .surroundings = {race, list, NULL, NULL},
                                           .capacity = race->capacity, .history = 100});
}

/* Each seed has its own spread of sizes, and one tactic that it plays in every other phase. */
static struct race run_race(const struct policy *policy, uint32_t seed, uint64_t unit)
{
    struct race race = {.stats = access_stats_new(FILES), .random = g_rand_new_with_seed(seed)};
    for (uint64_t file = 1; file <= FILES; file++) {
        race.sizes[file] =
            unit * (uint64_t)(100 * exp2(g_rand_double(race.random) * (seed % 3 * 5)));
        race.capacity += race.sizes[file] / 10;
    }
    race.ours.cache = open_cache(&race, policy);
    race.lru.cache = open_cache(&race, &policy_lru);
    for (unsigned phase = 0; phase < STEPS / PHASE; phase++)
        play_phase(&race, (phase % 2 ? seed : g_rand_int(race.random)) % TACTIC_COUNT);
    cache_free(race.ours.cache);
    cache_free(race.lru.cache);
    access_stats_free(race.stats);
    g_rand_free(race.random);
    return race;
}

TEST(auto_keeps_its_bound_at_every_request_and_at_any_scale)
{
    for (uint32_t seed = 0; seed < 15; seed++) {
        struct race small = run_race(&policy_auto, seed, 10);
        struct race large = run_race(&policy_auto, seed, 10 << 20);
        assert_true(fabs(small.ours.misses - large.ours.misses) <= 0.03 * small.lru.misses);
    }
}

static bool always(const struct cache *cache G_GNUC_UNUSED,
                   const struct cache_entry *lowest G_GNUC_UNUSED)
{
    return true;
}

static double newest_first(struct cache *cache G_GNUC_UNUSED, const struct cache_entry *entry)
{
    return -entry->last_request;
}

static bool admits_odd_files(struct cache *cache G_GNUC_UNUSED, const struct cache_entry *entry,
                             const struct cache_offer *offer,
                             struct cache_entry *const *victims G_GNUC_UNUSED,
                             size_t victim_count G_GNUC_UNUSED)
{
    return offer->cause != CAUSE_READ || entry->file % 2;
}

static void guess_wildly(struct cache *cache, const struct policy_request *request, GArray *offers)
{
    const struct race *race = cache_setup(cache)->surroundings.context;
    uint64_t file = request->file * 7 % FILES + 1;
    g_array_append_vals(
        offers, &(struct cache_offer){request->time, file, race->sizes[file], .cause = CAUSE_WALK},
        1);
}

/* `auto` falls back long before the bound, so it takes a worse policy to lean on it. */
TEST(the_bound_holds_a_policy_that_does_everything_wrong)
{
    const struct policy reckless = {
        .spread = SPREAD_READER,
        .rank = newest_first,
        .departs = always,
        .allowance = policy_auto.allowance,
        .admits = admits_odd_files,
        .predict = guess_wildly,
    };
    for (uint32_t seed = 0; seed < 15; seed++)
        assert_true(run_race(&reckless, seed, 10).worst > 0.9);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(auto_keeps_its_bound_at_every_request_and_at_any_scale),
        cmocka_unit_test(the_bound_holds_a_policy_that_does_everything_wrong),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
