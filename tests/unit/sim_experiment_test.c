/* The parts that the papers' experiments rest on. */
#include "tools/sim/engine/network.h"
#include "tools/sim/experiments/btbest_controls.h"
#include "tools/sim/experiments/btbest_demand.h"
#include "tools/sim/experiments/experiment.h"

#include "tests/unit/policy_fixture.h"

enum {
    FILES = 100,
    DRAWS = 200000
};

static void count_draws(const struct btbest_demand *demand, double counts[FILES])
{
    memset(counts, 0, FILES * sizeof *counts);
    for (unsigned i = 0; i < DRAWS; i++)
        counts[btbest_demand_draw(demand) - FILES]++;
}

TEST(rising_files_about_double_their_demand_in_each_round)
{
    g_autoptr(GRand) dice = g_rand_new_with_seed(1);
    g_autoptr(BtbestDemand) demand = btbest_demand_new(dice, FILES, FILES);
    double before[FILES], after[FILES], rising[2] = {0};
    for (unsigned round = 0; round < 8; round++) {
        count_draws(demand, before);
        btbest_demand_next_round(demand);
        count_draws(demand, after);
        for (uint32_t file = 0; file < FILES; file++) {
            assert_true(after[file] > 0);
            if (btbest_demand_is_rising(demand, FILES + file)) {
                rising[0] += before[file];
                rising[1] += after[file];
            } else {
                assert_true(after[file] < 1.4 * before[file]);
            }
        }
    }
    assert_in_range(100 * rising[1] / rising[0], 160, 230);
}

/* Five files on one holder, so that one is chosen: the first is the busiest, and the last rises. */
static uint64_t chosen_by(const struct policy *policy, uint64_t seed)
{
    struct topology *topology = six_nodes();
    struct planner *planner = planner_new();
    const struct copy_holder holder = {PARIS1, true};
    struct round_demand demand[5] = {
        {TOKYO, 64, 0}, {TOKYO, 63, 0}, {TOKYO, 62, 0}, {TOKYO, 61, 0}, {TOKYO, 5, 0}};
    struct round_file files[5];
    for (uint32_t i = 0; i < 5; i++)
        files[i] = (struct round_file){i + 1, 100, &demand[i], &holder, 1, .holder_count = 1};
    struct round_input input = {policy, NULL, topology, files, 5, 6, 10, seed};
    round_plan_free(planner_run(planner, &input));
    demand[4].reads = 30;
    struct round_plan *plan = planner_run(planner, &input);
    assert_int_equal(plan->copies->len, 1);
    uint64_t file = g_array_index(plan->copies, struct round_copy, 0).file;
    round_plan_free(plan);
    planner_free(planner);
    topology_free(topology);
    return file;
}

TEST(only_a_real_potential_always_finds_the_rising_file)
{
    unsigned lucky = 0, seen = 0;
    for (uint64_t seed = 0; seed < 100; seed++) {
        assert_int_equal(chosen_by(&policy_btbest, seed), 5);
        assert_int_equal(chosen_by(&btbest_with_holders_potential, seed), 5);
        assert_int_equal(chosen_by(&btbest_without_potential, seed), 1);
        uint64_t file = chosen_by(&btbest_with_random_potential, seed);
        lucky += file == 5;
        seen |= 1U << file;
    }
    assert_true(lucky < 30 && seen == 0x3e);
}

/* Nodes in a line, each a site of its own, 100 bytes a second apart. */
static struct layout *make_line(unsigned nodes)
{
    struct layout *layout = layout_new();
    layout->relayed = layout->routed = true;
    for (uint32_t i = 0, place = LAYOUT_ROOT; i < nodes; i++) {
        g_autofree char *name = g_strdup_printf("line/%u", i);
        place = layout_add_place(layout, place, (struct layout_link){100, 0});
        layout_add_node(
            layout,
            (struct layout_node){.location = name, .place = place, .capacity = {ROOM_BYTES, 1000}});
    }
    return layout;
}

static double next_arrival(struct network *network)
{
    for (;;) {
        double time = network_next(network);
        g_autofree void *payload = network_step(network);
        if (payload)
            return time;
    }
}

TEST(a_relayed_file_shares_each_link_in_turn)
{
    g_autoptr(Layout) layout = make_line(4);
    struct network *network = network_new(layout);
    network_send(network, 0, 0, 1, 100, g_malloc(1));
    network_send(network, 0, 0, 3, 100, g_malloc(1));
    network_send(network, 0, 3, 0, 10000, g_malloc(1)); /* the other way, and never arrives */
    assert_near(next_arrival(network), 2);
    assert_near(next_arrival(network), 2 + 1 + 1);
    network_free(network, g_free);
}

static struct simulation *simulate(const struct layout *layout, const struct policy *policy)
{
    return simulation_new(&(struct simulation_setup){
        .rules = {policy, .slot_seconds = 100, .slots = 1},
        .layout = layout,
        .file_count = 1,
        .client_count = 1,
    });
}

TEST(a_routed_read_goes_to_the_holder_the_fewest_links_away)
{
    g_autoptr(Layout) layout = make_line(6);
    g_autoptr(Simulation) simulation = simulate(layout, &comparator_none);
    simulation_place(simulation, 0, 100, 0);
    simulation_place(simulation, 0, 100, 5);
    simulation_request(simulation, &(struct simulated_request){.node = 3, .size = 100});
    simulation_finish(simulation);
    assert_near(simulation_counters(simulation, LAYOUT_NONE).waiting, 2);
}

TEST(counted_writes_keep_btbest_from_copying_and_move_nothing)
{
    for (unsigned writes = 2; writes <= 3; writes++) {
        g_autoptr(Layout) layout = make_line(2);
        g_autoptr(Simulation) simulation = simulate(layout, &policy_btbest);
        simulation_place(simulation, 0, 100, 0);
        for (unsigned i = 0; i < 2; i++)
            simulation_request(simulation, &(struct simulated_request){.node = 1, .size = 100});
        for (unsigned i = 0; i < writes; i++)
            simulation_count_write(simulation, 1, 0);
        simulation_advance(simulation, 100);
        assert_int_equal(simulation_counters(simulation, LAYOUT_NONE).copies_made, writes == 2);
    }
}

/* Room for two. File 1 comes back after its eviction with a count of 1, and so goes before file 2.
 */
TEST(fast_spreads_lfu_counts_a_file_only_while_it_holds_it)
{
    static const uint64_t reads[] = {1, 1, 1, 2, 2, 2, 2, 3, 1, 4};
    static const struct policy *const policies[] = {&comparator_lfu, &comparator_fast_spread_lfu};
    for (unsigned forgetful = 0; forgetful < 2; forgetful++) {
        struct cache *cache =
            cache_new(&(struct cache_setup){policies[forgetful], .capacity = 200});
        for (size_t i = 0; i < G_N_ELEMENTS(reads); i++)
            read_at(cache, (double)i, reads[i], 100);
        assert_int_equal(cache_holds(cache, 2), forgetful);
        cache_free(cache);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rising_files_about_double_their_demand_in_each_round),
        cmocka_unit_test(only_a_real_potential_always_finds_the_rising_file),
        cmocka_unit_test(a_relayed_file_shares_each_link_in_turn),
        cmocka_unit_test(a_routed_read_goes_to_the_holder_the_fewest_links_away),
        cmocka_unit_test(counted_writes_keep_btbest_from_copying_and_move_nothing),
        cmocka_unit_test(fast_spreads_lfu_counts_a_file_only_while_it_holds_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
