#include "replicator/policy/btbest/estimate.h"

#include "tests/unit/policy_fixture.h"

static const struct btbest_model example = {.slots = 3, .rise = 2, .fall = 0.5};

TEST(the_leaves_of_the_papers_example)
{
    const double leaves[] = {59.375, 61.25, 65, 72.5, 72.5, 80, 95, 125};
    g_autofree double *tree = btbest_tree(example, 5, 55);
    for (size_t i = 0; i < 8; i++)
        assert_near(tree[8 + i], leaves[i]);
    assert_near(tree[7], 91.25);
}

TEST(the_level_above_the_rounded_leaves)
{
    assert_near(btbest_parent(59, 61), 58.75);
    assert_near(btbest_parent(65, 73), 64);
    assert_near(btbest_parent(73, 80), 72.125);
    assert_near(btbest_parent(95, 125), 91.25);
}

TEST(the_potential_of_every_count)
{
    const int from[] = {55, 60, 62, 73, 96, 125, 200}, potential[] = {-6, -4, -2, 2, 4, 6};
    struct btbest_bounds bounds;
    btbest_bounds_init(&bounds, example);
    for (size_t i = 0; i < G_N_ELEMENTS(potential); i++)
        for (int count = from[i]; count < from[i + 1]; count++)
            assert_int_equal(btbest_potential(btbest_enclose(&bounds, 5, count - 55), 3),
                             potential[i]);
}

TEST(the_shortcut_agrees_with_the_whole_tree_and_never_falls)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(2);
    for (int dry_run = 0; dry_run < 200; dry_run++) {
        struct btbest_model model = {g_rand_int_range(random, 1, 9), 2, 0.5};
        if (dry_run % 2) {
            model.rise = g_rand_double_range(random, 1, 4);
            model.fall = g_rand_double_range(random, 0.05, 0.95);
        }
        double demand = btbest_first_demand(g_rand_int_range(random, 0, 40), model.slots);
        g_autofree double *tree = btbest_tree(model, demand, 55);
        struct btbest_bounds bounds;
        btbest_bounds_init(&bounds, model);
        for (int gain = 0, last = INT_MIN; gain < 300; gain++) {
            struct btbest_paths quick = btbest_enclose(&bounds, demand, gain);
            struct btbest_paths whole = btbest_tree_enclose(tree, model.slots, 55 + gain);
            assert_memory_equal(&quick, &whole, sizeof quick);
            assert_true(btbest_potential(quick, model.slots) >= last);
            last = btbest_potential(quick, model.slots);
        }
    }
}

TEST(scope_popularity_and_suitability)
{
    assert_near(btbest_scope((double[]){0, 1, 1, 1, 0, 0, 1, 1, 1, 1}, 10, 0.5), 0.526677);
    assert_near(btbest_scope((double[]){5, 0}, 2, 0.5), 0.01);
    assert_near(btbest_scope((double[]){1, 0, 0, 1}, 4, 0.5), (1 - 0.0625) / 2);
    assert_near(btbest_popularity(10, 0, 0.5, 2), 2000);
    assert_near(btbest_popularity(5, 5, 0.5, -1), 5);
    assert_near(btbest_suitability(12, 3, 2, 0.5), 3);
}

/* Twenty files held in Paris, file i + 1 read `reads[i]` times in Tokyo. */
static struct round_plan *run(struct planner *planner, const struct policy_settings *settings,
                              const uint32_t reads[20])
{
    struct round_demand demand[20];
    struct round_file files[20];
    const struct copy_holder holder = {PARIS1, true};
    for (uint32_t i = 0; i < 20; i++) {
        demand[i] = (struct round_demand){.node = TOKYO, .reads = reads[i]};
        files[i] = (struct round_file){i + 1, 100, &demand[i], &holder, 1, .holder_count = 1};
    }
    struct topology *topology = six_nodes();
    struct round_plan *plan = planner_run(
        planner, &(struct round_input){&policy_btbest, settings, topology, files, 20, .slots = 6});
    topology_free(topology);
    return plan;
}

TEST(the_hot_file_is_copied_and_those_read_once_are_left)
{
    uint32_t reads[20];
    for (size_t i = 0; i < 20; i++)
        reads[i] = i == 11 ? 30 : 1;
    struct planner *planner = planner_new();
    struct round_plan *plan = run(planner, NULL, reads);
    assert_int_equal(plan->copies->len, 1);
    assert_true(plans_copy(plan, 12, TOKYO));
    assert_int_equal(plan->verdicts[11].rank, 1);
    assert_int_equal(plan->verdicts[11].chosen, 4);
    round_plan_free(plan);
    planner_free(planner);
}

/* File 20 rises from 2 reads to 40, while the others hold steady at 119 down to 101. */
static struct round_plan *run_with_a_riser(const struct policy_settings *settings)
{
    uint32_t reads[20] = {[19] = 2};
    for (uint32_t i = 0; i < 19; i++)
        reads[i] = 119 - i;
    struct planner *planner = planner_new();
    round_plan_free(run(planner, settings, reads));
    reads[19] = 40;
    struct round_plan *plan = run(planner, settings, reads);
    planner_free(planner);
    return plan;
}

TEST(a_rising_file_outranks_busier_ones)
{
    struct round_plan *plan = run_with_a_riser(NULL);
    assert_int_equal(plan->verdicts[19].previous, 2);
    assert_int_equal(plan->verdicts[19].rank, 1);
    assert_int_equal(plan->copies->len, 4);
    round_plan_free(plan);
}

TEST(two_lists_take_three_by_requests_and_one_by_potential)
{
    struct policy_settings *settings = one_setting("btbest.lists", "two");
    struct round_plan *plan = run_with_a_riser(settings);
    const uint32_t chosen[] = {1, 2, 3, 20};
    assert_int_equal(plan->copies->len, 4);
    for (uint32_t i = 0; i < 4; i++) {
        assert_true(plans_copy(plan, chosen[i], TOKYO));
        assert_int_equal(plan->verdicts[chosen[i] - 1].rank, i + 1);
    }
    round_plan_free(plan);
    policy_settings_free(settings);
}

TEST(thresholds_are_learned_from_past_rounds)
{
    struct policy_settings *settings = one_setting("btbest.learn", "yes");
    struct planner *planner = planner_new();
    round_plan_free(run(planner, settings, (uint32_t[20]){1, 64}));
    round_plan_free(run(planner, settings, (uint32_t[20]){729, 1}));
    struct round_plan *plan = run(planner, settings, (uint32_t[20]){1});
    assert_near(plan->verdicts[0].rise, 3);
    assert_near(plan->verdicts[0].fall, 0.5);
    round_plan_free(plan);
    planner_free(planner);
    policy_settings_free(settings);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_leaves_of_the_papers_example),
        cmocka_unit_test(the_level_above_the_rounded_leaves),
        cmocka_unit_test(the_potential_of_every_count),
        cmocka_unit_test(the_shortcut_agrees_with_the_whole_tree_and_never_falls),
        cmocka_unit_test(scope_popularity_and_suitability),
        cmocka_unit_test(the_hot_file_is_copied_and_those_read_once_are_left),
        cmocka_unit_test(a_rising_file_outranks_busier_ones),
        cmocka_unit_test(two_lists_take_three_by_requests_and_one_by_potential),
        cmocka_unit_test(thresholds_are_learned_from_past_rounds),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
