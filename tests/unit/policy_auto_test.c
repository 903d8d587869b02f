/* What `auto` foresees, and what it refrains from. */
#include "tests/unit/policy_fixture.h"

/* A root with directories of files. Listings are in an order of their own, not that of the ids. */
enum {
    DIRECTORIES = 40,
    PER_DIRECTORY = 10,
    FILES = DIRECTORIES * PER_DIRECTORY,
    ROOT = 100000,
    LONELY = FILES + 1, /* alone in a directory that the root does not list */
    LOOSE = 1000,       /* files from here on are in no directory */
    SIZE = 16384,
};

struct site {
    struct cache *cache;
    struct access_stats *stats;
    uint32_t node;
    uint64_t last;
    double time;
    unsigned misses, fetched;
};

static uint64_t file_at(unsigned position)
{
    return position / PER_DIRECTORY * PER_DIRECTORY + position * 3 % PER_DIRECTORY + 1;
}

static void list(void *context G_GNUC_UNUSED, uint64_t directory, size_t limit, GArray *children)
{
    unsigned count = directory == ROOT ? DIRECTORIES : PER_DIRECTORY;
    limit = directory > ROOT + DIRECTORIES ? 1 : limit;
    for (unsigned i = 0; i < MIN(count, limit); i++) {
        struct cache_child child = {ROOT + 1 + i, 0, true};
        if (directory != ROOT)
            child = (struct cache_child){file_at((directory - ROOT - 1) * count + i), SIZE, false};
        g_array_append_val(children, child);
    }
}

static uint64_t parent(void *context G_GNUC_UNUSED, uint64_t directory)
{
    return directory == ROOT ? 0 : ROOT;
}

/* With room for so many files. It shares the access statistics of `first`, if that is not NULL. */
static struct site open_site(const struct policy *policy, unsigned room, struct site *first)
{
    struct site site = {.stats = first ? first->stats : access_stats_new(10000),
                        .node = first ? first->node + 1 : 0};
    site.cache = cache_new(&(struct cache_setup){policy, NULL, site.stats,
                                                 .surroundings = {NULL, list, parent, NULL},
                                                 .capacity = (uint64_t)room * SIZE});
    return site;
}

static void close_site(struct site *site)
{
    cache_free(site->cache);
    if (site->node == 0)
        access_stats_free(site->stats);
}

#define SITE(name, ...)                                                                            \
    __attribute__((cleanup(close_site))) struct site name = open_site(__VA_ARGS__)

static struct policy_request request_for(struct site *site, uint64_t file, bool write)
{
    struct policy_request request = {
        .time = site->time += 0.01,
        .file = file,
        .size = SIZE,
        .directory = file < LOOSE ? ROOT + 1 + (file - 1) / PER_DIRECTORY : 0,
        .predecessor = site->last,
        .node = site->node,
        .write = write,
    };
    site->last = file;
    access_stats_learn(site->stats, &request, 1);
    return request;
}

static void read_file(struct site *site, uint64_t file)
{
    struct policy_request request = request_for(site, file, false);
    bool hit = read_through(site->cache, request);
    site->misses += !hit;
    site->fetched += !hit;
    g_autoptr(GArray) offers = g_array_new(false, false, sizeof(struct cache_offer));
    cache_predict(site->cache, &request, offers);
    for (unsigned i = 0; i < offers->len; i++) {
        const struct cache_offer *offer = &g_array_index(offers, struct cache_offer, i);
        site->fetched +=
            !cache_holds(site->cache, offer->file) && cache_admit(site->cache, offer, NULL);
    }
}

static void shuffle(uint64_t *files, unsigned count, uint64_t first, uint32_t seed)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(seed);
    for (unsigned i = 0; i < count; i++) {
        unsigned other = g_rand_int_range(random, 0, (int)i + 1);
        files[i] = other == i ? 0 : files[other];
        files[other] = first + i;
    }
}

TEST(an_order_that_one_site_took_is_fetched_ahead_at_another)
{
    SITE(teacher, &policy_auto, 1000, NULL);
    SITE(pupil, &policy_auto, 1000, &teacher);
    uint64_t order[200];
    shuffle(order, 200, LOOSE, 1);
    for (unsigned i = 0; i < 200; i++)
        read_file(&teacher, order[i]);
    assert_int_equal(teacher.misses, 200);

    /* Far enough ahead for a slow link, too. */
    for (unsigned i = 0; i < 200; i++) {
        read_file(&pupil, order[i]);
        assert_true(i != 20 || cache_holds(pupil.cache, order[80]));
    }
    assert_in_range(pupil.misses, 1, 5);
    assert_int_equal(pupil.fetched, 200);
    assert_int_equal(cache_find(pupil.cache, order[199])->cause, CAUSE_SUCCESSOR);
}

TEST(a_walk_is_fetched_ahead_whether_it_goes_by_listing_or_by_id)
{
    for (int by_id = 0; by_id < 2; by_id++) {
        SITE(site, &policy_auto, 2000, NULL);
        for (unsigned i = 0; i < FILES; i++)
            read_file(&site, by_id ? i + 1 : file_at(i));
        assert_in_range(site.misses, 1, 4);
        assert_int_equal(site.fetched, FILES);
    }
}

TEST(a_walk_through_one_directory_does_not_fetch_the_tree)
{
    SITE(site, &policy_auto, 2000, NULL);
    for (unsigned i = 0; i < PER_DIRECTORY; i++)
        read_file(&site, file_at(i));
    assert_in_range(site.fetched, PER_DIRECTORY, 2 * PER_DIRECTORY);
}

TEST(walks_that_come_to_nothing_soon_stop_costing)
{
    SITE(site, &policy_auto, 2000, NULL);
    for (unsigned directory = 0; directory < DIRECTORIES; directory += 2) {
        for (unsigned i = 0; i < 4; i++)
            read_file(&site, file_at(directory * PER_DIRECTORY + i));
        site.time += 600;
        site.last = 0;
    }
    assert_in_range(site.fetched, 80, 80 + 30);
}

TEST(a_tree_that_is_read_backwards_or_shuffled_is_swept_up)
{
    SITE(backwards, &policy_auto, 2000, NULL);
    for (unsigned i = FILES; i-- > 0;)
        read_file(&backwards, file_at(i));
    assert_in_range(backwards.misses, 1, 35);

    SITE(shuffled, &policy_auto, 2000, NULL);
    uint64_t order[FILES];
    shuffle(order, FILES, 1, 2);
    for (unsigned i = 0; i < FILES; i++)
        read_file(&shuffled, order[i]);
    assert_in_range(shuffled.misses, 1, 75);
    assert_int_equal(shuffled.fetched, FILES);
}

TEST(a_glance_elsewhere_after_a_thorough_reading_sweeps_nothing)
{
    SITE(site, &policy_auto, 2000, NULL);
    for (unsigned i = 2 * PER_DIRECTORY; i-- > 1;)
        read_file(&site, file_at(i));
    read_file(&site, LONELY);
    assert_in_range(site.fetched, 20, 40);
}

TEST(a_walk_goes_on_through_copies_that_are_here_for_the_floor)
{
    SITE(site, &policy_auto, 2000, NULL);
    for (unsigned i = 1; i < FILES; i += 2) {
        cache_insert(site.cache, &(struct cache_offer){0, file_at(i), SIZE, .cause = CAUSE_FLOOR});
        cache_guard(site.cache, file_at(i), CACHE_PRIMARY, true);
    }
    for (unsigned i = 0; i < FILES; i++)
        read_file(&site, file_at(i));
    assert_in_range(site.misses, 1, 3);
}

TEST(on_random_reads_the_budget_shrinks_and_the_bytes_stay_near_lrus)
{
    for (uint32_t seed = 0; seed < 40; seed++) {
        unsigned room = seed % 2 ? FILES / 3 : FILES / 10;
        SITE(site, &policy_auto, room, NULL);
        SITE(rival, &policy_lru, room, NULL);
        double budget = cache_totals(site.cache).budget;
        assert_true(budget > 0);
        g_autoptr(GRand) random = g_rand_new_with_seed(seed);
        for (unsigned i = 0; i < 3 * FILES; i++) {
            uint64_t file = g_rand_int_range(random, 1, FILES + 1);
            read_file(&site, file);
            read_file(&rival, file);
        }
        assert_true(cache_totals(site.cache).budget < budget / 2);
        assert_true(site.fetched <= 1.05 * rival.fetched);
    }
}

TEST(one_pass_over_more_than_fits_leaves_the_hot_files)
{
    for (int order = 0; order < 2; order++) {
        SITE(site, &policy_auto, 100, NULL);
        for (unsigned i = 0; i < 3 * 50; i++)
            read_file(&site, LOOSE + i % 50);
        uint64_t shuffled[FILES];
        shuffle(shuffled, FILES, 1, 3);
        site.misses = 0;
        for (unsigned i = 0; i < FILES; i++)
            read_file(&site, order ? shuffled[i] : file_at(i));
        assert_true(order || site.misses < FILES / 20);
        for (unsigned i = 0; i < 50; i++)
            assert_true(cache_holds(site.cache, LOOSE + i));
    }
}

TEST(a_loop_over_more_than_fits_keeps_a_part)
{
    SITE(site, &policy_auto, 100, NULL);
    for (unsigned i = 0; i < 10 * 200; i++)
        read_file(&site, LOOSE + i % 200);
    assert_in_range(site.fetched, 1000, 1500); /* LRU fetches all 2,000 */
}

TEST(an_old_favourite_yields_once_demand_has_moved_on)
{
    SITE(site, &policy_auto, 50, NULL);
    g_autoptr(GRand) random = g_rand_new_with_seed(4);
    for (unsigned i = 0; i < 20000; i++)
        read_file(&site, LOOSE + g_rand_int_range(random, 0, 50));
    site.fetched = 0;
    for (unsigned i = 0; i < 2000; i++)
        read_file(&site, 2 * LOOSE + g_rand_int_range(random, 0, 50));
    assert_in_range(site.fetched, 50, 250);
}

/* How many of another site's last 100 files are here before they are asked for. */
static unsigned taken_from_the_news(bool shares_taste)
{
    SITE(other, &policy_auto, 5000, NULL);
    SITE(site, &policy_auto, 5000, &other);
    unsigned taken = 0;
    for (uint64_t file = LOOSE; file < LOOSE + 1000; file++) {
        other.last = site.last = 0;
        read_file(&other, file);
        read_file(&site, 3 * LOOSE);
        taken += file >= LOOSE + 900 && cache_holds(site.cache, file);
        site.last = 0;
        read_file(&site, shares_taste ? file : file + 4 * LOOSE);
    }
    return taken;
}

TEST(what_others_read_is_fetched_only_by_a_site_that_has_proved_to_want_it)
{
    assert_int_equal(taken_from_the_news(true), 100);
    assert_int_equal(taken_from_the_news(false), 0);
}

TEST(a_write_intensive_file_gets_no_copy_until_the_writing_stops)
{
    SITE(writer, &policy_auto, 100, NULL);
    SITE(reader, &policy_auto, 100, &writer);
    for (unsigned i = 0; i < 20; i++)
        request_for(&writer, LOOSE, true);
    read_file(&reader, LOOSE);
    assert_false(cache_holds(reader.cache, LOOSE));
    reader.time += 600;
    read_file(&reader, LOOSE);
    assert_true(cache_holds(reader.cache, LOOSE));
}

TEST(a_lookahead_of_zero_turns_prediction_off)
{
    SITE(site, &policy_auto, 2000, NULL);
    struct policy_settings *settings = one_setting("auto.lookahead", "0");
    cache_set_policy(site.cache, &policy_auto, settings);
    policy_settings_free(settings);
    for (unsigned i = 0; i < FILES; i++)
        read_file(&site, file_at(i));
    assert_int_equal(site.misses, FILES);
}

/* Another node writes a file. Returns whether the site sends for it. */
static bool hear_of_write(struct site *site, uint64_t file, uint64_t directory)
{
    struct policy_request write = {site->time += 0.5, file,      SIZE,
                                   directory,         .node = 9, .write = true};
    struct cache_offer offer;
    return cache_expects(site->cache, &write, &offer) && cache_admit(site->cache, &offer, NULL);
}

TEST(outputs_are_sent_for_while_they_are_read_whether_or_not_each_has_a_directory_of_its_own)
{
    enum {
        LAG = 6
    };
    for (unsigned directories = 1; directories <= 200; directories += 199) {
        SITE(site, &policy_auto, 1000, NULL);
        unsigned wasted = 0;
        for (unsigned i = 0; i < 200; i++) {
            bool sent = hear_of_write(&site, LOOSE + i, 2 * ROOT + i % directories);
            wasted += sent && i >= 100;
            assert_false(sent && i >= 100 + 2 * LAG);
            if (i >= LAG && i < 100 + LAG)
                read_file(&site, LOOSE + i - LAG);
        }
        assert_in_range(site.misses, 1, 5);
        assert_in_range(wasted, 1, 2 * LAG);
    }
}

TEST(a_writers_other_directory_and_a_sampled_feed_are_not_sent_for)
{
    SITE(site, &policy_auto, 1000, NULL);
    SITE(sampler, &policy_auto, 1000, NULL);
    unsigned logs = 0, sampled = 0;
    for (unsigned i = 0; i < 100; i++) {
        hear_of_write(&site, LOOSE + i, 2 * ROOT);
        logs += hear_of_write(&site, 2 * LOOSE + i, 2 * ROOT + 1);
        read_file(&site, LOOSE + i);
        sampled += hear_of_write(&sampler, LOOSE + i, 2 * ROOT);
        if (i % 3 == 0)
            read_file(&sampler, LOOSE + i);
    }
    assert_in_range(site.misses, 1, 5);
    assert_int_equal(logs + sampled, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_order_that_one_site_took_is_fetched_ahead_at_another),
        cmocka_unit_test(a_walk_is_fetched_ahead_whether_it_goes_by_listing_or_by_id),
        cmocka_unit_test(a_walk_through_one_directory_does_not_fetch_the_tree),
        cmocka_unit_test(walks_that_come_to_nothing_soon_stop_costing),
        cmocka_unit_test(a_tree_that_is_read_backwards_or_shuffled_is_swept_up),
        cmocka_unit_test(a_glance_elsewhere_after_a_thorough_reading_sweeps_nothing),
        cmocka_unit_test(a_walk_goes_on_through_copies_that_are_here_for_the_floor),
        cmocka_unit_test(on_random_reads_the_budget_shrinks_and_the_bytes_stay_near_lrus),
        cmocka_unit_test(one_pass_over_more_than_fits_leaves_the_hot_files),
        cmocka_unit_test(a_loop_over_more_than_fits_keeps_a_part),
        cmocka_unit_test(an_old_favourite_yields_once_demand_has_moved_on),
        cmocka_unit_test(what_others_read_is_fetched_only_by_a_site_that_has_proved_to_want_it),
        cmocka_unit_test(a_write_intensive_file_gets_no_copy_until_the_writing_stops),
        cmocka_unit_test(
            outputs_are_sent_for_while_they_are_read_whether_or_not_each_has_a_directory_of_its_own),
        cmocka_unit_test(a_writers_other_directory_and_a_sampled_feed_are_not_sent_for),
        cmocka_unit_test(a_lookahead_of_zero_turns_prediction_off),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
