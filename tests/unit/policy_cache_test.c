/* Admission and eviction under each policy. */
#include "tests/unit/policy_fixture.h"

#define MEGABIT 125000

static struct cache *open_cache(const struct policy *policy, uint64_t capacity)
{
    return cache_new(&(struct cache_setup){.policy = policy, .capacity = capacity});
}

static bool offer(struct cache *cache, uint64_t file, uint64_t size, enum copy_cause cause)
{
    return cache_admit(cache, &(struct cache_offer){cache_now(cache), file, size, .cause = cause},
                       NULL);
}

static void ask(struct cache *cache, double time, uint64_t file, uint64_t size, unsigned times)
{
    while (times--)
        cache_request(cache, &(struct policy_request){.time = time, .file = file, .size = size});
}

TEST(lru_evicts_what_was_used_longest_ago)
{
    struct cache *cache = open_cache(&policy_lru, 30);
    const uint64_t order[] = {1, 2, 3, 1, 4};
    for (size_t i = 0; i < G_N_ELEMENTS(order); i++)
        assert_int_equal(read_at(cache, 0, order[i], 10), i == 3);
    assert_false(cache_holds(cache, 2));
    assert_false(offer(cache, 5, 31, CAUSE_READ));
    assert_int_equal(cache_totals(cache).files, 3);
    cache_free(cache);
}

TEST(who_keeps_a_copy_of_a_read_depends_on_the_policy)
{
    struct cache *cache = open_cache(&policy_btbest, 100);
    assert_false(offer(cache, 1, 10, CAUSE_READ));
    assert_true(offer(cache, 2, 10, CAUSE_PLAN));
    assert_true(cache_admit(
        cache, &(struct cache_offer){0, 3, 10, CAUSE_READ, .policy = &policy_lru}, NULL));
    cache_set_policy(cache, &policy_lru, NULL);
    assert_true(offer(cache, 4, 10, CAUSE_READ));
    assert_false(offer(cache, 5, 10, CAUSE_PATH));
    cache_set_policy(cache, &policy_efs, NULL);
    assert_true(offer(cache, 5, 10, CAUSE_PATH));
    assert_int_equal(cache_totals(cache).files, 4);
    cache_free(cache);
}

TEST(efs_replaces_a_group_only_with_something_worth_more)
{
    struct cache *cache = open_cache(&policy_efs, 200 * MEGABIT);
    for (int i = 0; i < 4; i++)
        read_at(cache, 0, 1 + i % 2, 100 * MEGABIT);

    /* The group is worth 4/200 + 4/10000 + 1/1000. The newcomer's first request gives it
     * 1/200 + 1/10000, and its second 2/200 + 2/10000 + 1/(the time since the first). */
    read_at(cache, 1000, 3, 200 * MEGABIT);
    assert_false(cache_holds(cache, 3));
    read_at(cache, 1100, 3, 200 * MEGABIT);
    assert_false(cache_holds(cache, 3));
    read_at(cache, 1200, 3, 200 * MEGABIT);
    assert_true(cache_holds(cache, 3));
    assert_int_equal(cache_totals(cache).files, 1);
    cache_free(cache);
}

TEST(efs_spares_a_copy_that_was_just_used)
{
    struct cache *cache = open_cache(&policy_efs, 200 * MEGABIT);
    read_at(cache, 0, 1, 100 * MEGABIT);
    read_at(cache, 0, 1, 100 * MEGABIT);
    read_at(cache, 999, 2, 100 * MEGABIT);
    assert_true(offer(cache, 3, 100 * MEGABIT, CAUSE_WRITE));
    assert_true(cache_holds(cache, 2));
    cache_free(cache);
}

static enum topology_hops tier_by_id(void *context G_GNUC_UNUSED, uint64_t file)
{
    return (enum topology_hops)(file / 10);
}

TEST(rdt_gives_up_the_sites_copies_then_the_regions_then_the_rest)
{
    struct cache *cache = cache_new(&(struct cache_setup){
        .policy = &policy_rdt, .capacity = 50, .surroundings.nearest_other = tier_by_id});
    const uint64_t order[] = {11, 10, 20, 31, 30};
    const unsigned requests[] = {8, 9, 5, 1, 2};
    for (size_t i = 5; i-- > 0;) {
        ask(cache, 0, order[i], 10, requests[i]);
        assert_true(offer(cache, order[i], 10, CAUSE_PLAN));
    }
    g_autoptr(GArray) victims = g_array_new(false, false, sizeof(uint64_t));
    assert_true(cache_make_room(cache, 50, victims));
    assert_memory_equal(victims->data, order, sizeof order);
    cache_free(cache);
}

TEST(availability_yields_only_to_more_frequent_use_or_to_a_primary)
{
    struct cache *cache = open_cache(&policy_availability, 30);
    for (uint64_t file = 1; file <= 3; file++) {
        ask(cache, 0, file, 10, 3);
        assert_true(offer(cache, file, 10, CAUSE_PLAN));
    }
    ask(cache, 0, 4, 10, 3);
    assert_false(offer(cache, 4, 10, CAUSE_PLAN));
    ask(cache, 0, 4, 10, 1);
    assert_false(offer(cache, 4, 30, CAUSE_PLAN));
    assert_true(offer(cache, 4, 10, CAUSE_PLAN));
    assert_true(offer(cache, 5, 30, CAUSE_FLOOR));
    assert_int_equal(cache_totals(cache).files, 1);
    cache_free(cache);
}

TEST(the_counts_of_absent_files_and_shared_access_stats_are_bounded)
{
    struct cache *cache =
        cache_new(&(struct cache_setup){.policy = &policy_btbest, .capacity = 9, .history = 100});
    struct access_stats *stats = access_stats_new(100);
    for (uint64_t file = 2; file < 5000; file++) {
        struct policy_request requests[] = {{.file = 1}, {.file = file}};
        access_stats_learn(stats, requests, 2);
        ask(cache, 0, 1, 1, 1);
        ask(cache, 0, file, 1, 1);
    }
    unsigned counted = 0, known = 0;
    struct access_stats_file found;
    for (uint64_t file = 5000; file-- > 1;) {
        counted += cache_find(cache, file) != NULL;
        known += access_stats_find(stats, file, 0, &found);
    }
    assert_in_range(counted, 40, 100);
    assert_in_range(known, 40, 100);
    assert_int_equal(cache_find(cache, 1)->requests, 4998);
    assert_near(found.reads, 4998);
    access_stats_free(stats);
    cache_free(cache);
}

TEST(access_stats_fades_and_takes_batches_in_any_order)
{
    struct access_stats *stats = access_stats_new(100);
    const struct policy_request late[] = {{.file = 2, .predecessor = 1},
                                          {.file = 3, .predecessor = 1},
                                          {.file = 2, .predecessor = 1}};
    const struct policy_request early[] = {{.file = 1}, {.file = 1}, {.file = 1}};
    access_stats_learn(stats, late, 3);
    access_stats_learn(stats, early, 3);
    struct access_stats_successor next[ACCESS_STATS_SUCCESSORS];
    assert_int_equal(access_stats_successors(stats, 1, next), 2);
    assert_int_equal(next[0].file, 2);
    assert_near(next[0].chance, 0.5);
    assert_near(next[1].chance, 0.25);
    struct access_stats_file found;
    assert_true(access_stats_find(stats, 1, ACCESS_STATS_HALF_LIFE, &found));
    assert_near(found.reads, 1.5);
    access_stats_free(stats);
}

/* The half-life that suits reads of 20 files, if others take their place every `seconds`. */
static double half_life_for(unsigned seconds)
{
    struct access_stats *stats = access_stats_new(10000);
    g_autoptr(GRand) random = g_rand_new_with_seed(5);
    for (unsigned time = 0; time < 20000; time++) {
        uint64_t file = time / seconds * 20 + g_rand_int_range(random, 1, 21);
        access_stats_learn(stats, &(struct policy_request){.time = time, .file = file}, 1);
    }
    double half_life = half_life_best(access_stats_half_life(stats));
    access_stats_free(stats);
    return half_life;
}

TEST(the_memory_of_demand_is_as_short_as_its_fashions)
{
    assert_near(half_life_for(20000), HALF_LIFE_LONGEST);
    assert_true(half_life_for(1000) < 1000);
}

static bool read_under(struct cache *cache, const struct policy *policy, double time, uint64_t file)
{
    cache_request(cache, &(struct policy_request){time, file, 100, .policy = policy});
    return cache_admit(cache, &(struct cache_offer){time, file, 100, CAUSE_READ, .policy = policy},
                       NULL);
}

TEST(a_directorys_policy_admits_and_evicts_its_own_files_and_age_decides_between_policies)
{
    struct cache *cache = cache_new(&(struct cache_setup){&policy_lru, .capacity = 300});
    for (unsigned time = 0; time < 5; time++)
        read_under(cache, &policy_efs, time, 1);
    read_under(cache, &policy_efs, 5, 2);
    read_under(cache, &policy_efs, 6, 2);
    read_under(cache, NULL, 7, 3);
    assert_false(read_under(cache, &policy_efs, 1000, 4)); /* LRU would have taken it */

    assert_true(read_under(cache, NULL, 1001, 5));
    assert_true(cache_holds(cache, 1) && !cache_holds(cache, 2)); /* LRU would have kept 2 */
    read_under(cache, &policy_efs, 1002, 1);
    assert_true(read_under(cache, NULL, 1003, 6));
    assert_true(cache_holds(cache, 1) && !cache_holds(cache, 3));
    cache_free(cache);
}

TEST(the_floor_follows_a_consumer_only_while_it_reads_and_where_nothing_speaks_against_it)
{
    g_autofree struct consumers *consumers = g_new0(struct consumers, 1);
    for (unsigned i = 0; i < 10; i++) {
        consumers_note_write(consumers, 5, PARIS1);
        consumers_note_read(consumers, 5, PARIS1, TOKYO);
    }
    assert_int_equal(consumers_find(consumers, 5, PARIS1), TOKYO);
    assert_int_equal(consumers_find(consumers, 6, PARIS1), TOKYO);
    assert_int_equal(consumers_find(consumers, 5, BERLIN), TOPOLOGY_NOBODY);
    for (unsigned i = 0; i < 10; i++)
        consumers_note_write(consumers, 5, PARIS1);
    assert_int_equal(consumers_find(consumers, 5, PARIS1), TOPOLOGY_NOBODY);

    struct topology *topology = six_nodes();
    struct floor_request request = {.size = 100,
                                    .rule.copies = 2,
                                    .holders = &(struct copy_holder){PARIS1, true},
                                    .holder_count = 1,
                                    .writer = PARIS1};
    for (request.file = 1; request.file < 20; request.file++)
        for (uint32_t reader = PARIS2; reader <= TOKYO; reader++) {
            request.consumer = floor_consumer(topology, PARIS1, reader, 100);
            bool in_another_region = reader >= AUSTIN1;
            assert_int_equal(floor_choose(topology, &request).nodes[1] == reader,
                             in_another_region);
        }
    assert_null(floor_consumer(topology, PARIS1, TOKYO, 3 << 28));
    topology_find(topology, AUSTIN2)->stability = 0.5;
    assert_null(floor_consumer(topology, PARIS1, AUSTIN2, 100));
    topology_set_link(topology, PARIS1, TOKYO, (struct topology_link){.round_trip = 0.3});
    assert_null(floor_consumer(topology, PARIS1, TOKYO, 100));
    topology_free(topology);
}

#define FILES 200
#define CAPACITY 20000

/* What the cache must hold, going by its answers alone. */
struct model {
    struct cache *cache;
    struct access_stats *stats;
    uint64_t sizes[FILES + 1];
    bool held[FILES + 1];
    unsigned guards[FILES + 1];
    unsigned evictions;
};

static void apply_offer(struct model *model, struct cache_offer offered)
{
    g_autoptr(GArray) victims = g_array_new(false, false, sizeof(uint64_t));
    if (!cache_admit(model->cache, &offered, victims)) {
        assert_int_equal(victims->len, 0);
        return;
    }
    for (unsigned i = 0; i < victims->len; i++) {
        uint64_t victim = g_array_index(victims, uint64_t, i);
        assert_true(model->held[victim] && !model->guards[victim] && victim != offered.file);
        model->held[victim] = false;
        model->evictions++;
    }
    model->held[offered.file] = true;
    model->sizes[offered.file] = offered.size;
}

static void apply_request(struct model *model, struct policy_request request)
{
    g_autoptr(GArray) offers = g_array_new(false, false, sizeof(struct cache_offer));
    access_stats_learn(model->stats, &request, 1);
    cache_request(model->cache, &request);
    apply_offer(model, (struct cache_offer){request.time, request.file, request.size,
                                            .cause = request.write ? CAUSE_WRITE : CAUSE_READ});
    cache_predict(model->cache, &request, offers);
    for (unsigned i = 0; i < offers->len; i++)
        apply_offer(model, g_array_index(offers, struct cache_offer, i));
}

static void check_model(const struct model *model)
{
    uint64_t used = 0, guarded = 0;
    for (uint64_t file = 1; file <= FILES; file++) {
        assert_int_equal(cache_holds(model->cache, file), model->held[file]);
        used += model->held[file] ? model->sizes[file] : 0;
        guarded += model->guards[file] ? model->sizes[file] : 0;
    }
    assert_int_equal(cache_totals(model->cache).used, used);
    assert_int_equal(cache_totals(model->cache).guarded_bytes, guarded);
    assert_true(used <= CAPACITY);
}

static void list_everything(void *context G_GNUC_UNUSED, uint64_t directory G_GNUC_UNUSED,
                            size_t limit G_GNUC_UNUSED, GArray *children)
{
    for (struct cache_child child = {1, 100, false}; child.id <= FILES; child.id++)
        g_array_append_val(children, child);
}

static void apply_anything(struct model *model, GRand *random, double time, uint64_t file,
                           uint64_t last)
{
    uint64_t size = g_rand_int(random) % (file % 40 ? 900 : 2 * CAPACITY);
    unsigned guard = 1U << g_rand_int(random) % 3, action = g_rand_int(random) % 20;
    if (action == 0) {
        cache_remove(model->cache, file);
        model->held[file] = false;
        model->guards[file] = 0;
    } else if (action < 3) {
        cache_guard(model->cache, file, guard, action == 1);
        model->guards[file] = action == 1 && model->held[file] ? model->guards[file] | guard
                                                               : model->guards[file] & ~guard;
    } else if (action < 7) {
        apply_offer(model, (struct cache_offer){time, file, size,
                                                .cause = g_rand_int(random) % CAUSE_COUNT,
                                                .policy = file % 5 ? NULL : policy_at(file % 7)});
    } else {
        apply_request(model,
                      (struct policy_request){time, file, size, 1000, last, .write = action == 7,
                                              .policy = file % 3 ? NULL : policy_at(file % 7)});
    }
}

TEST(no_policy_overfills_a_store_or_evicts_a_guarded_copy_even_while_switching)
{
    for (uint32_t i = 0; policy_at(i); i++) {
        g_autoptr(GRand) random = g_rand_new_with_seed(i);
        struct model model = {.stats = access_stats_new(150)};
        model.cache = cache_new(&(struct cache_setup){policy_at(i), NULL, model.stats,
                                                      .surroundings.list = list_everything,
                                                      .capacity = CAPACITY, .history = 60});
        for (uint64_t step = 0, last = 0; step < 12000; step++) {
            uint64_t file = 1 + (step / 500 % 2 ? last : g_rand_int(random)) % FILES;
            if (step > 8000 && step % 100 == 0)
                cache_set_policy(model.cache, policy_at(g_rand_int(random) % 7), NULL);
            apply_anything(&model, random, (double)step, file, last);
            check_model(&model);
            last = file;
        }
        assert_true(model.evictions > 500);
        cache_free(model.cache);
        access_stats_free(model.stats);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lru_evicts_what_was_used_longest_ago),
        cmocka_unit_test(who_keeps_a_copy_of_a_read_depends_on_the_policy),
        cmocka_unit_test(efs_replaces_a_group_only_with_something_worth_more),
        cmocka_unit_test(efs_spares_a_copy_that_was_just_used),
        cmocka_unit_test(rdt_gives_up_the_sites_copies_then_the_regions_then_the_rest),
        cmocka_unit_test(availability_yields_only_to_more_frequent_use_or_to_a_primary),
        cmocka_unit_test(the_counts_of_absent_files_and_shared_access_stats_are_bounded),
        cmocka_unit_test(access_stats_fades_and_takes_batches_in_any_order),
        cmocka_unit_test(the_memory_of_demand_is_as_short_as_its_fashions),
        cmocka_unit_test(
            a_directorys_policy_admits_and_evicts_its_own_files_and_age_decides_between_policies),
        cmocka_unit_test(
            the_floor_follows_a_consumer_only_while_it_reads_and_where_nothing_speaks_against_it),
        cmocka_unit_test(no_policy_overfills_a_store_or_evicts_a_guarded_copy_even_while_switching),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
