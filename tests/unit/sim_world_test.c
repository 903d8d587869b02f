#include "tools/sim/engine/internal.h"

#include "tests/unit/unit.h"
#include "tools/sim/comparators/comparators.h"
#include "tools/sim/input/layout_plan.h"

enum {
    FILES = 40,
    REQUESTS = 1500
};

static struct layout *make_layout(void)
{
    static const char *const sites[] = {"eu/paris", "eu/rome", "us/austin"};
    g_autoptr(LayoutPlan) plan = layout_plan_new();
    struct plan_item *item, standard = {.uplink = {2000, 0.05}, .uptime = 0.8};
    for (size_t i = 0; i < G_N_ELEMENTS(sites); i++)
        assert_int_equal(layout_plan_item(plan, sites[i], &item, NULL), 0);
    struct layout *layout;
    assert_int_equal(layout_plan_build(plan, 2, &standard, &layout, NULL), 0);
    return layout;
}

static void check_ledgers(const struct simulation *simulation)
{
    for (uint32_t node = 0; node < simulation->node_count; node++) {
        const struct cache *cache = simulation_cache(simulation, node);
        uint64_t used = 0;
        for (uint32_t file = 0; file < FILES; file++) {
            bool held = copies_lookup(&simulation->files[file], node);
            assert_int_equal(held, cache_holds(cache, file + 1));
            used += held * simulation->files[file].size;
        }
        assert_int_equal(used, cache_totals(cache).used);
        assert_true(used <= cache_totals(cache).capacity);
    }
}

static void exercise(struct simulation_rules rules)
{
    g_autoptr(GRand) dice = g_rand_new_with_seed(rules.seed);
    g_autoptr(Layout) layout = make_layout();
    g_autoptr(Simulation) simulation = simulation_new(&(struct simulation_setup){
        .rules = rules,
        .layout = layout,
        .site_size = {ROOM_BYTES, rules.floor.copies ? 20000 : 5000},
        .file_count = FILES,
        .client_count = 1,
    });
    for (uint32_t file = 0; file < FILES; file++)
        assert_true(simulation_place(simulation, file, 500, LAYOUT_NONE));

    uint64_t failed_reads = 0;
    for (unsigned i = 0; i < REQUESTS; i++) {
        simulation_advance(simulation, i * 0.3);
        struct simulated_request request = {
            .node = g_rand_int_range(dice, 0, layout->nodes->len),
            .file = g_rand_int_range(dice, 0, g_rand_int_range(dice, 1, FILES + 1)),
            .write = g_rand_double(dice) < 0.1,
        };
        request.size = g_rand_double(dice) < 0.1 ? (uint64_t)g_rand_int_range(dice, 0, 3000)
                                                 : simulation->files[request.file].size;
        uint64_t unserved = simulation_counters(simulation, LAYOUT_NONE).unserved;
        simulation_request(simulation, &request);
        if (!request.write)
            failed_reads += simulation_counters(simulation, LAYOUT_NONE).unserved - unserved;
        check_ledgers(simulation);
    }
    simulation_finish(simulation);
    struct counters counters = simulation_counters(simulation, LAYOUT_NONE);
    assert_int_equal(counters.answered + failed_reads, counters.reads);
    assert_true(failed_reads > 0 && counters.waiting > 0);
}

TEST(every_policy_keeps_its_ledger_and_every_read_ends)
{
    const struct policy *policy;
    for (uint32_t i = 0; (policy = contender_at(i)); i++)
        for (unsigned variant = 0; variant < 4; variant++)
            exercise((struct simulation_rules){
                policy, .slot_seconds = 2, .slots = 3, .update_copies = variant & 1,
                .floor.copies = variant & 2, .repair_after = 5, .mean_outage = 10, .seed = i});
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_policy_keeps_its_ledger_and_every_read_ends),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
