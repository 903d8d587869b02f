/* What each policy plans in a round, and how it accounts for it. */
#include "replicator/policy/rdt.h"

#include "tests/unit/policy_fixture.h"

struct bench {
    struct topology *topology;
    struct planner *planner;
    struct policy_settings *settings;
    struct round_plan *plan;
};

static struct bench open_bench(void)
{
    return (struct bench){six_nodes(), planner_new(), policy_settings_new(), NULL};
}

static void close_bench(struct bench *bench)
{
    topology_free(bench->topology);
    planner_free(bench->planner);
    policy_settings_free(bench->settings);
    round_plan_free(bench->plan);
}

#define BENCH(name) __attribute__((cleanup(close_bench))) struct bench name = open_bench()

static void run(struct bench *bench, const struct policy *policy, const struct round_file *files,
                size_t count)
{
    round_plan_free(bench->plan);
    bench->plan =
        planner_run(bench->planner, &(struct round_input){policy, bench->settings, bench->topology,
                                                          files, count, 6, 10, 1});
}

/* Plans a file that is held in Paris, and returns the nodes that get it, as bits. */
static unsigned place(struct bench *bench, const struct policy *policy, struct round_file file)
{
    static const struct copy_holder holder = {PARIS1, true};
    file.file = 1;
    file.size = 600;
    file.holders = &holder;
    file.holder_count = 1;
    run(bench, policy, &file, 1);
    unsigned nodes = 0;
    for (uint32_t node = PARIS1; node <= TOKYO; node++)
        nodes |= (unsigned)plans_copy(bench->plan, 1, node) << node;
    return nodes;
}

#define PLACE(policy, ...) place(&bench, &policy_##policy, (struct round_file){__VA_ARGS__})

TEST(btbest_takes_the_most_suitable_node_of_each_site_that_asked)
{
    BENCH(bench);
    assert_int_equal(PLACE(btbest, DEMAND({AUSTIN1, 3, 0}, {AUSTIN2, 9, 0}, {BERLIN, 4, 0})),
                     1 << AUSTIN2 | 1 << BERLIN);
    policy_settings_set(bench.settings, "btbest.askers_only", "no", NULL);
    assert_int_equal(PLACE(btbest, DEMAND({AUSTIN2, 9, 0})),
                     1 << PARIS2 | 1 << BERLIN | 1 << AUSTIN2 | 1 << TOKYO);
}

/* Files 1 to 8 are much read in Tokyo, which holds them. Ranked for the cluster, two of them would
 * fill the top fifth. */
TEST(under_btbest_each_holder_ranks_the_requests_that_came_to_it)
{
    BENCH(bench);
    struct round_file files[11] = {
        {1, 600, DEMAND({TOKYO, 9000, 0}, {BERLIN, 1, 0}), HOLDERS({PARIS1, true}, {TOKYO, false})},
        [8] = {9, 600, DEMAND({TOKYO, 3, 0}), HOLDERS({PARIS1, true})},
        {10, 600, DEMAND({TOKYO, 4, 0}), HOLDERS({PARIS1, true})},
        {11, 600, DEMAND({TOKYO, 2, 0}), HOLDERS({AUSTIN1, true})},
    };
    for (uint32_t i = 1; i < 8; i++) {
        files[i] = files[0];
        files[i].file = i + 1;
    }
    /* Twice, so that no file is rising. */
    run(&bench, &policy_btbest, files, 11);
    run(&bench, &policy_btbest, files, 11);
    assert_int_equal(bench.plan->copies->len, 3);
    for (uint64_t file = 9; file <= 11; file++)
        assert_true(plans_copy(bench.plan, file, TOKYO));
    const struct round_verdict *verdict = &bench.plan->verdicts[8];
    assert_true(verdict->rank == 2 && verdict->chosen == 2 && verdict->ranked == 10);
}

TEST(a_write_intensive_file_stays_at_its_floor)
{
    BENCH(bench);
    assert_int_equal(PLACE(btbest, DEMAND({TOKYO, 99, 0}, {PARIS1, 0, 100})), 0);
    assert_int_equal(bench.plan->verdicts[0].outcome, OUTCOME_WRITE_INTENSIVE);
    assert_int_equal(PLACE(auto, DEMAND({TOKYO, 99, 0}, {PARIS1, 0, 100})), 0);
    assert_int_equal(bench.plan->verdicts[0].outcome, OUTCOME_WRITE_INTENSIVE);
    assert_int_equal(PLACE(auto, DEMAND({TOKYO, 99, 0}, {PARIS1, 0, 1})), 1 << TOKYO);
}

TEST(under_tree_ten_far_reads_earn_a_copy_and_a_site_shares_one)
{
    BENCH(bench);
    assert_int_equal(PLACE(tree, DEMAND({TOKYO, 9, 0})), 0);
    assert_int_equal(PLACE(tree, DEMAND({TOKYO, 10, 0})), 1 << TOKYO);
    assert_int_equal(PLACE(tree, DEMAND({TOKYO, 10, 0}, {PARIS1, 0, 1})), 0);
    assert_int_equal(PLACE(tree, DEMAND({AUSTIN1, 8, 0}, {AUSTIN2, 8, 0})), 1 << AUSTIN1);
    topology_set_link(bench.topology, PARIS1, TOKYO, (struct topology_link){.cost = 30});
    assert_int_equal(PLACE(tree, DEMAND({TOKYO, 2, 0})), 1 << TOKYO);
}

TEST(under_tree_a_narrow_link_forces_a_copy_or_is_named)
{
    BENCH(bench);
    policy_settings_set(bench.settings, "tree.bandwidth", "30", NULL);
    assert_int_equal(PLACE(tree, DEMAND({TOKYO, 3, 0})), 0);
    assert_int_equal(PLACE(tree, DEMAND({TOKYO, 4, 0})), 1 << TOKYO);
    topology_find(bench.topology, TOKYO)->capacity = 1;
    assert_int_equal(PLACE(tree, DEMAND({TOKYO, 4, 0})), 0);
    assert_int_equal(bench.plan->verdicts[0].outcome, OUTCOME_BANDWIDTH_UNMET);
}

TEST(under_tree_storage_costs_what_it_does_at_each_node)
{
    BENCH(bench);
    topology_find(bench.topology, TOKYO)->storage_cost = 2;
    topology_find(bench.topology, AUSTIN1)->storage_cost = 100;
    topology_find(bench.topology, AUSTIN2)->storage_cost = 100;
    assert_int_equal(PLACE(tree, DEMAND({TOKYO, 2, 0}, {AUSTIN1, 30, 0})), 1 << TOKYO);

    /* The site's copy goes to the cheap node, which is not its header and read nothing. */
    topology_find(bench.topology, AUSTIN2)->storage_cost = 5;
    assert_int_equal(PLACE(tree, DEMAND({AUSTIN1, 30, 0})), 1 << AUSTIN2);
}

/* The link carries ten of these files in a round, and none is read enough to pay for a copy. */
TEST(under_tree_files_share_a_link_and_the_most_read_relieve_it)
{
    BENCH(bench);
    topology_set_link(bench.topology, PARIS1, TOKYO, (struct topology_link){.limit = 100});
    struct round_file files[] = {
        {1, 600, DEMAND({TOKYO, 3, 0}), HOLDERS({PARIS1, true})},
        {2, 600, DEMAND({TOKYO, 7, 0}), HOLDERS({PARIS1, true})},
        {3, 600, DEMAND({PARIS2, 9, 0}), HOLDERS({TOKYO, true})}, /* the other way */
        {4, 600, DEMAND({TOKYO, 4, 0}), HOLDERS({PARIS1, true})},
        {5, 600, DEMAND({TOKYO, 3, 0}), HOLDERS({PARIS1, true})},
    };
    run(&bench, &policy_tree, files, 3);
    assert_int_equal(bench.plan->copies->len, 0);
    run(&bench, &policy_tree, files, 4);
    assert_true(bench.plan->copies->len == 1 && plans_copy(bench.plan, 2, TOKYO));
    run(&bench, &policy_tree, files, 5);
    assert_true(bench.plan->copies->len == 2 && plans_copy(bench.plan, 4, TOKYO));
    assert_int_equal(bench.plan->verdicts[0].outcome, OUTCOME_NOT_WORTH_IT);
}

TEST(under_tree_a_link_that_no_copy_can_relieve_is_named)
{
    BENCH(bench);
    policy_settings_set(bench.settings, "tree.bandwidth", "15", NULL);
    struct round_file files[] = {{1, 600, DEMAND({TOKYO, 1, 0}), HOLDERS({PARIS1, true})},
                                 {2, 600, DEMAND({TOKYO, 1, 0}), HOLDERS({PARIS1, true})}};
    run(&bench, &policy_tree, files, 1);
    assert_int_equal(bench.plan->verdicts[0].outcome, OUTCOME_NOT_WORTH_IT);
    run(&bench, &policy_tree, files, 2);
    assert_int_equal(bench.plan->verdicts[1].outcome, OUTCOME_BANDWIDTH_UNMET);
}

TEST(a_readers_own_limit_on_hops_holds_for_it_alone_under_every_policy)
{
    for (size_t i = 0; policy_at(i); i++) {
        BENCH(bench);
        struct topology_node *strict = topology_find(bench.topology, AUSTIN2);
        strict->hops_limited = true;
        assert_int_equal(place(&bench, policy_at(i), (struct round_file){DEMAND({AUSTIN2, 1, 0})}),
                         1 << AUSTIN2);
        assert_int_equal(g_array_index(bench.plan->copies, struct round_copy, 0).cause, CAUSE_HOPS);
        place(&bench, policy_at(i), (struct round_file){DEMAND({TOKYO, 1, 0})});
        for (unsigned k = 0; k < bench.plan->copies->len; k++)
            assert_int_equal(g_array_index(bench.plan->copies, struct round_copy, k).cause,
                             CAUSE_PLAN);
    }

    /* The tighter of the reader's limit and the file's. */
    BENCH(bench);
    topology_find(bench.topology, BERLIN)->hops_limited = true;
    topology_find(bench.topology, BERLIN)->max_hops = HOPS_REGION;
    assert_int_equal(PLACE(tree, DEMAND({BERLIN, 1, 0})), 0);
    assert_int_equal(PLACE(tree, DEMAND({BERLIN, 1, 0}), .hops_limited = true, .max_hops = 1),
                     1 << BERLIN);
}

TEST(a_limit_on_hops_holds_under_every_policy)
{
    for (size_t i = 0; policy_at(i); i++) {
        BENCH(bench);
        struct round_file file = {DEMAND({TOKYO, 1, 0}), .hops_limited = true, .max_hops = 1};
        assert_int_equal(place(&bench, policy_at(i), file), 1 << TOKYO);
        assert_int_equal(g_array_index(bench.plan->copies, struct round_copy, 0).cause, CAUSE_HOPS);
        topology_find(bench.topology, TOKYO)->capacity = 1;
        assert_int_equal(place(&bench, policy_at(i), file), 0);
        assert_int_equal(bench.plan->verdicts[0].outcome, OUTCOME_HOPS_UNMET);
    }
}

TEST(rdts_threshold_gives_a_large_file_fewer_copies)
{
    assert_int_equal(rdt_threshold(3, 4, 2, 2), 3);
    assert_int_equal(rdt_threshold(3, 4, 2, 2.9), 3);
    assert_int_equal(rdt_threshold(99, 4, 2, 1), 4);
    assert_int_equal(rdt_threshold(1, 1, 9, 9), 1);

    BENCH(bench);
    struct round_file files[2] = {
        {1, 1, DEMAND({AUSTIN1, 1, 0}, {AUSTIN2, 2, 0}),
         HOLDERS({PARIS1, true}, {PARIS2, true}, {BERLIN, true}, {TOKYO, true})}};
    files[1] = files[0];
    files[1].file = 2;
    files[1].size = 1000;
    run(&bench, &policy_rdt, files, 2);
    assert_int_equal(bench.plan->verdicts[0].copy_count, 2);
    assert_int_equal(bench.plan->verdicts[1].copy_count, 1);
    assert_true(plans_copy(bench.plan, 2, AUSTIN2));
}

/* The file is 600 units large, so its threshold is 1 until a region's reads times readers pass 600.
 */
TEST(under_rdt_each_region_lists_its_readers_holders_included)
{
    BENCH(bench);
    policy_settings_set(bench.settings, "rdt.size_unit", "1", NULL);
    assert_int_equal(PLACE(rdt, DEMAND({PARIS1, 9, 0}, {BERLIN, 5, 0}, {AUSTIN1, 1, 0},
                                       {AUSTIN2, 2, 0}, {TOKYO, 1, 0})),
                     1 << AUSTIN2 | 1 << TOKYO);

    /* Earlier rounds count: Berlin draws level with the holder, and then passes it. */
    assert_int_equal(PLACE(rdt, DEMAND({BERLIN, 4, 0})), 0);
    assert_int_equal(bench.plan->verdicts[0].outcome, OUTCOME_OUTRANKED);
    assert_int_equal(PLACE(rdt, DEMAND({BERLIN, 1, 0})), 1 << BERLIN);

    assert_int_equal(PLACE(rdt, DEMAND({AUSTIN2, 297, 0})), 1 << AUSTIN2);
    assert_int_equal(PLACE(rdt, DEMAND({AUSTIN2, 1, 0})), 1 << AUSTIN1 | 1 << AUSTIN2);
}

TEST(the_best_client_gets_a_copy_once_the_tally_passes_twenty)
{
    BENCH(bench);
    assert_int_equal(PLACE(availability, DEMAND({TOKYO, 12, 0}, {PARIS1, 50, 0})), 0);
    assert_int_equal(PLACE(availability, DEMAND({BERLIN, 8, 0})), 0);
    assert_int_equal(PLACE(availability, DEMAND({BERLIN, 1, 0})), 1 << TOKYO);
    assert_int_equal(PLACE(availability, DEMAND({BERLIN, 1, 0})), 0);
}

TEST(a_rule_may_name_another_policy)
{
    BENCH(bench);
    assert_int_equal(PLACE(lru, DEMAND({TOKYO, 50, 0})), 0);
    assert_int_equal(PLACE(lru, DEMAND({TOKYO, 50, 0}), .policy = &policy_tree), 1 << TOKYO);
}

static char *explain(const struct bench *bench, const struct round_file *file,
                     const struct round_verdict *verdict, const GArray *copies)
{
    GString *out = g_string_new(NULL);
    struct explain_input input = {verdict->policy,      bench->settings, bench->topology,
                                  .floor.copies = 2,    .file = file,    .verdict = verdict,
                                  .plan_copies = copies};
    for (uint32_t i = 0; i < file->holder_count; i++)
        explain_copy(out, &input, file->holders[i], CAUSE_UNKNOWN);
    explain_verdict(out, &input);
    for (uint32_t i = 0; i < topology_count(bench->topology); i++)
        explain_absence(out, &input, topology_at(bench->topology, i));
    return g_string_free(out, false);
}

TEST(why_shows_the_figures_the_tree_and_what_is_missing)
{
    BENCH(bench);
    assert_int_equal(PLACE(btbest, DEMAND({TOKYO, 6, 0}, {AUSTIN1, 1, 0})), 1 << TOKYO);
    struct round_file file = {1, 600, DEMAND({TOKYO, 6, 0}, {AUSTIN1, 1, 0}),
                              HOLDERS({PARIS1, true}, {TOKYO, false})};
    topology_find(bench.topology, BERLIN)->up = false;
    g_autofree char *text = explain(&bench, &file, bench.plan->verdicts, bench.plan->copies);
    assert_mentions(text, "placed there for the floor of 2");
    assert_mentions(text, "placed by btbest, to serve 6 reads");
    assert_mentions(text, "<- lower path");
    assert_mentions(text, "are yxxxxx (5.2) and xxxxyy (7.0): 9 x - 3 y = +6");
    assert_mentions(text, "Its nodes are down");
    assert_mentions(text, "The site must read it 2 or more times");
}

#define FILES 60

struct drawn {
    struct round_file files[FILES];
    struct round_demand demand[FILES][8];
    struct copy_holder holders[FILES][8];
};

/* Node 7 is not in the topology. */
static void draw_round(GRand *random, struct bench *bench, struct drawn *drawn)
{
    for (uint32_t id = PARIS1; id <= TOKYO; id++) {
        struct topology_node *node = topology_find(bench->topology, id);
        node->up = g_rand_int_range(random, 0, 8);
        node->leaving = !g_rand_int_range(random, 0, 8);
        node->capacity = g_rand_int_range(random, 500, 9000);
        node->hops_limited = !g_rand_int_range(random, 0, 8);
        node->max_hops = g_rand_int_range(random, 0, 4);
        node->storage_cost = g_rand_int_range(random, 0, 40);
        node->used = node->primary_bytes = g_rand_int_range(random, 0, 500);
    }
    for (uint32_t i = 0; i < FILES; i++) {
        struct round_file *file = &drawn->files[i];
        *file = (struct round_file){i + 1,
                                    g_rand_int(random) % 999,
                                    drawn->demand[i],
                                    drawn->holders[i],
                                    .hops_limited = i % 7 == 0,
                                    .max_hops = i % 4};
        file->policy = i % 5 ? NULL : policy_at(i % 7);
        for (uint32_t id = PARIS1; id <= TOKYO + 1; id++) {
            if (g_rand_boolean(random))
                drawn->demand[i][file->demand_count++] =
                    (struct round_demand){id, g_rand_int(random) % 40, i % 9 ? 0 : 30};
            if (!g_rand_int_range(random, 0, 4))
                drawn->holders[i][file->holder_count++] = (struct copy_holder){id, true};
        }
    }
}

static void check_verdict_survives_the_journal(const struct bench *bench,
                                               const struct round_file *file,
                                               const struct round_verdict *verdict)
{
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    g_autoptr(GArray) copies = g_array_new(false, false, sizeof(struct round_copy));
    round_verdict_encode(bytes, verdict, bench->plan->copies);
    struct round_verdict decoded;
    struct decoder in = decoder_of((struct slice){bytes->data, file->size % bytes->len});
    round_verdict_decode(&in, &decoded, copies);
    assert_true(in.failed && !copies->len);

    in = decoder_of(slice_of_array(bytes));
    round_verdict_decode(&in, &decoded, copies);
    assert_true(decoder_finished(&in));
    g_autofree char *before = explain(bench, file, verdict, bench->plan->copies);
    g_autofree char *after = explain(bench, file, &decoded, copies);
    assert_string_equal(before, after);
}

static void check_plan(const struct bench *bench, const struct drawn *drawn)
{
    uint64_t bytes[TOKYO + 1] = {0};
    unsigned copies = 0;
    for (size_t i = 0; i < FILES; i++) {
        const struct round_verdict *verdict = &bench->plan->verdicts[i];
        unsigned nodes = 0;
        for (uint32_t k = 0; k < verdict->copy_count; k++, copies++) {
            const struct round_copy *copy =
                &g_array_index(bench->plan->copies, struct round_copy, verdict->first_copy + k);
            assert_int_equal(copy->file, drawn->files[i].file);
            assert_false(round_file_held_by(&drawn->files[i], copy->node) ||
                         nodes >> copy->node & 1);
            assert_true(round_file_held_by(&drawn->files[i], copy->source));
            assert_true(topology_find(bench->topology, copy->source)->up);
            nodes |= 1U << copy->node;
            bytes[copy->node] += copy->size;
            assert_true(topology_node_accepts(topology_find(bench->topology, copy->node),
                                              bytes[copy->node]));
        }
        check_verdict_survives_the_journal(bench, &drawn->files[i], verdict);
    }
    assert_int_equal(copies, bench->plan->copies->len);
}

TEST(no_plan_overfills_a_store_repeats_a_copy_or_uses_a_dead_node)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(3);
    g_autofree struct drawn *drawn = g_new(struct drawn, 1);
    for (size_t i = 0; policy_at(i); i++) {
        BENCH(bench);
        unsigned copies = 0;
        for (int round = 0; round < 20; round++) {
            policy_settings_set(bench.settings, "tree.bandwidth", round % 2 ? "100" : "0", NULL);
            draw_round(random, &bench, drawn);
            run(&bench, policy_at(i), drawn->files, FILES);
            check_plan(&bench, drawn);
            copies += bench.plan->copies->len;
        }
        assert_true(copies > 50);
        run(&bench, policy_at(i), NULL, 0);
        assert_int_equal(bench.plan->copies->len, 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(btbest_takes_the_most_suitable_node_of_each_site_that_asked),
        cmocka_unit_test(under_btbest_each_holder_ranks_the_requests_that_came_to_it),
        cmocka_unit_test(under_rdt_each_region_lists_its_readers_holders_included),
        cmocka_unit_test(under_tree_storage_costs_what_it_does_at_each_node),
        cmocka_unit_test(under_tree_files_share_a_link_and_the_most_read_relieve_it),
        cmocka_unit_test(under_tree_a_link_that_no_copy_can_relieve_is_named),
        cmocka_unit_test(a_readers_own_limit_on_hops_holds_for_it_alone_under_every_policy),
        cmocka_unit_test(a_write_intensive_file_stays_at_its_floor),
        cmocka_unit_test(under_tree_ten_far_reads_earn_a_copy_and_a_site_shares_one),
        cmocka_unit_test(under_tree_a_narrow_link_forces_a_copy_or_is_named),
        cmocka_unit_test(a_limit_on_hops_holds_under_every_policy),
        cmocka_unit_test(rdts_threshold_gives_a_large_file_fewer_copies),
        cmocka_unit_test(the_best_client_gets_a_copy_once_the_tally_passes_twenty),
        cmocka_unit_test(a_rule_may_name_another_policy),
        cmocka_unit_test(why_shows_the_figures_the_tree_and_what_is_missing),
        cmocka_unit_test(no_plan_overfills_a_store_repeats_a_copy_or_uses_a_dead_node),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
