/* The topology, the choice of sources, the floor and the settings. */
#include "tests/unit/policy_fixture.h"

static struct floor_choice choose(const struct topology *topology, struct floor_rule rule,
                                  const struct copy_holder *holders, size_t count)
{
    return floor_choose(topology, &(struct floor_request){
                                      .file = 7,
                                      .size = 100,
                                      .rule = rule,
                                      .holders = holders,
                                      .holder_count = count,
                                      .writer = count ? holders[0].node : TOPOLOGY_NOBODY,
                                  });
}

TEST(hops_count_tiers_and_measurements_only_break_ties)
{
    struct topology *topology = six_nodes();
    assert_int_equal(topology_hops(topology, PARIS1, PARIS1), 0);
    assert_int_equal(topology_hops(topology, PARIS1, PARIS2), 1);
    assert_int_equal(topology_hops(topology, PARIS1, BERLIN), 2);
    assert_int_equal(topology_hops(topology, PARIS1, TOKYO), 3);

    topology_set_link(topology, PARIS1, BERLIN, (struct topology_link){.round_trip = 5});
    topology_set_link(topology, TOKYO, PARIS2, (struct topology_link){.round_trip = 0.001});
    topology_set_link(topology, PARIS1, AUSTIN1, (struct topology_link){.round_trip = 0.1});
    topology_find(topology, AUSTIN2)->up = false;
    uint32_t holders[] = {AUSTIN2, 99, AUSTIN1, TOKYO, BERLIN, PARIS2};
    assert_int_equal(policy_order_sources(&policy_lru, topology, PARIS1, holders, 6), 4);
    assert_memory_equal(holders, ((uint32_t[]){PARIS2, BERLIN, TOKYO, AUSTIN1}), 16);

    topology_set_link(topology, PARIS1, BERLIN, (struct topology_link){.cost = 10});
    policy_order_sources(&policy_lru, topology, PARIS1, holders, 4);
    assert_memory_equal(holders, ((uint32_t[]){PARIS2, TOKYO, AUSTIN1, BERLIN}), 16);
    topology_free(topology);
}

TEST(rdt_reads_from_the_nearest_tier_and_there_from_the_emptiest)
{
    struct topology *topology = six_nodes();
    topology_find(topology, PARIS1)->used = 2000;
    topology_find(topology, PARIS2)->used = 1000;
    uint32_t holders[] = {TOKYO, PARIS1, PARIS2};
    policy_order_sources(&policy_rdt, topology, BERLIN, holders, 3);
    assert_memory_equal(holders, ((uint32_t[]){PARIS2, PARIS1, TOKYO}), sizeof holders);
    topology_free(topology);
}

TEST(a_dead_header_is_succeeded_by_the_most_stable)
{
    struct topology *topology = six_nodes();
    assert_int_equal(topology_header(topology, PARIS2), PARIS1);
    topology_find(topology, PARIS2)->stability = 0.99;
    assert_int_equal(topology_header(topology, PARIS1), PARIS2);
    topology_find(topology, PARIS2)->up = false;
    assert_int_equal(topology_header(topology, PARIS2), PARIS1);
    topology_find(topology, PARIS1)->up = false;
    assert_int_equal(topology_header(topology, PARIS2), TOPOLOGY_NOBODY);
    topology_free(topology);
}

TEST(a_site_agrees_on_each_gateway_and_shares_them_out)
{
    struct topology *topology = six_nodes();
    unsigned first = 0;
    for (uint64_t file = 1; file <= 1000; file++) {
        uint32_t gateway = topology_gateway(topology, PARIS1, file);
        assert_int_equal(gateway, topology_gateway(topology, PARIS2, file));
        assert_in_range(gateway, PARIS1, PARIS2);
        first += gateway == PARIS1;
    }
    assert_in_range(first, 400, 600);
    topology_free(topology);
}

TEST(the_availability_vectors)
{
    assert_int_equal(floor_copies_for(0.8, 0.9), 2);
    assert_int_equal(floor_copies_for(0.9, 0.9999), 4);
    assert_int_equal(floor_copies_for(0.7, 0.91), 2);
    assert_int_equal(floor_copies_for(0.99, 0), 1);
    assert_int_equal(floor_copies_for(0, 0.9), FLOOR_MAX);
    assert_near(floor_stability(0, 0), 0.95);
    assert_true(floor_stability(0, 1e7) < 0.01 && floor_stability(1e7, 1e7) > 0.999);
}

TEST(the_floor_is_the_larger_demand_capped_by_the_nodes)
{
    struct topology *topology = six_nodes();
    assert_int_equal(floor_size(topology, &(struct floor_rule){2, .availability = 0.9999}).copies,
                     4);
    assert_int_equal(floor_size(topology, &(struct floor_rule){5, .availability = 0.9999}).copies,
                     5);
    struct floor_size capped = floor_size(topology, &(struct floor_rule){.copies = 9});
    assert_int_equal(capped.copies, 6);
    assert_int_equal(capped.wanted, 9);

    topology_find(topology, PARIS1)->stability = 0.5;
    assert_near(floor_availability(topology, (uint32_t[]){PARIS1, TOKYO}, 2), 0.95);
    struct floor_choice choice = choose(topology, (struct floor_rule){2, .availability = 0.99},
                                        &(struct copy_holder){PARIS1, true}, 1);
    assert_int_equal(choice.count, 3);
    assert_true(choice.met);
    topology_free(topology);
}

TEST(primaries_start_with_the_writer_and_reuse_a_copy_at_another_site)
{
    struct topology *topology = six_nodes();
    struct copy_holder holders[] = {{PARIS2, true}, {PARIS1, true}, {BERLIN, false}};
    struct floor_choice choice = choose(topology, (struct floor_rule){.copies = 2}, holders, 3);
    assert_int_equal(choice.count, 2);
    assert_memory_equal(choice.nodes, ((uint32_t[]){PARIS2, BERLIN}), 8);
    topology_free(topology);
}

TEST(pins_are_served_or_named)
{
    struct topology *topology = six_nodes();
    const char *pins[] = {"asia", "austin2", "eu/ber"};
    struct floor_choice choice =
        choose(topology, (struct floor_rule){1, .pins = pins, .pin_count = 3}, NULL, 0);
    assert_int_equal(choice.count, 2);
    assert_memory_equal(choice.nodes, ((uint32_t[]){TOKYO, AUSTIN2}), 8);
    assert_string_equal(choice.unmet_pin, "eu/ber");
    topology_free(topology);
}

static unsigned shuffle_nodes(struct topology *topology, GRand *random, unsigned *sites)
{
    unsigned able = 0;
    for (uint32_t i = 0; i < topology_count(topology); i++) {
        struct topology_node *node = topology_at(topology, i);
        node->up = g_rand_int_range(random, 0, 6);
        node->leaving = !g_rand_int_range(random, 0, 8);
        node->stability = g_rand_double_range(random, 0.5, 1);
        node->primary_bytes =
            g_rand_int_range(random, 0, 6) ? g_rand_int(random) % 999 : node->capacity;
        able += topology_node_accepts(node, 100);
        *sites |= (unsigned)topology_node_accepts(node, 100) << node->site;
    }
    return able;
}

TEST(a_choice_is_never_short_is_spread_and_stands_once_carried_out)
{
    g_autoptr(GRand) random = g_rand_new_with_seed(1);
    struct topology *topology = six_nodes();
    for (int dry_run = 0; dry_run < 2000; dry_run++) {
        unsigned open_sites = 0, sites = 0, nodes = 0;
        unsigned able = shuffle_nodes(topology, random, &open_sites);
        struct floor_rule rule = {g_rand_int_range(random, 1, 6),
                                  .availability = dry_run % 2 * 0.99};
        struct floor_choice choice = choose(topology, rule, NULL, 0);
        assert_true(choice.count >= MIN(able, floor_size(topology, &rule).copies));
        assert_true(choice.met || choice.count == able);

        struct copy_holder holders[FLOOR_MAX];
        for (unsigned i = 0; i < choice.count; i++) {
            const struct topology_node *node = topology_find(topology, choice.nodes[i]);
            assert_true(topology_node_accepts(node, 100));
            holders[i] = (struct copy_holder){node->id, true};
            sites |= 1U << node->site;
            nodes |= 1U << node->id;
        }
        assert_int_equal(__builtin_popcount(sites),
                         MIN((int)choice.count, __builtin_popcount(open_sites)));

        struct floor_choice again = choose(topology, rule, holders, choice.count);
        assert_int_equal(again.met, choice.met);
        for (unsigned i = 0; i < again.count; i++)
            assert_true(nodes & 1U << again.nodes[i]);
    }
    topology_free(topology);
}

TEST(every_setting_is_named_for_its_policy_and_reads_back_its_default)
{
    for (size_t i = 0; policy_at(i); i++) {
        g_autofree char *prefix = g_strconcat(policy_at(i)->name, ".", NULL);
        assert_ptr_equal(policy_find(policy_at(i)->name, NULL), policy_at(i));
        for (const struct policy_setting *const *each = policy_at(i)->settings; each && *each;
             each++) {
            assert_true(g_str_has_prefix((*each)->name, prefix));
            g_autofree char *text = policy_settings_format(NULL, *each);
            struct policy_settings *settings = one_setting((*each)->name, text);
            assert_near(policy_settings_get(settings, *each), (*each)->standard);
            policy_settings_free(settings);
        }
    }
}

TEST(a_bad_setting_is_refused_with_what_is_allowed)
{
    struct error error;
    struct policy_settings *settings = one_setting("btbest.share", "35%");
    const char *bad[] = {"", "nan", "inf", "-0.1", "1.5", "0.2x", "%"};
    for (size_t i = 0; i < G_N_ELEMENTS(bad); i++) {
        assert_int_equal(policy_settings_set(settings, "btbest.share", bad[i], &error), -EINVAL);
        assert_mentions(error.message, "from 0 to 1");
    }
    assert_near(policy_settings_get(settings, policy_setting_find("btbest.share")), 0.35);
    assert_int_equal(policy_settings_set(settings, "tree.method", "best", &error), -EINVAL);
    assert_mentions(error.message, "bchmc");
    assert_int_equal(policy_settings_set(settings, "efs.intervall", "1", &error), -ENOENT);
    assert_mentions(error.message, "try efs.interval");
    assert_null(policy_find("mru", &error));
    assert_mentions(error.message, "auto, lru");
    policy_settings_free(settings);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(hops_count_tiers_and_measurements_only_break_ties),
        cmocka_unit_test(rdt_reads_from_the_nearest_tier_and_there_from_the_emptiest),
        cmocka_unit_test(a_dead_header_is_succeeded_by_the_most_stable),
        cmocka_unit_test(a_site_agrees_on_each_gateway_and_shares_them_out),
        cmocka_unit_test(the_availability_vectors),
        cmocka_unit_test(the_floor_is_the_larger_demand_capped_by_the_nodes),
        cmocka_unit_test(primaries_start_with_the_writer_and_reuse_a_copy_at_another_site),
        cmocka_unit_test(pins_are_served_or_named),
        cmocka_unit_test(a_choice_is_never_short_is_spread_and_stands_once_carried_out),
        cmocka_unit_test(every_setting_is_named_for_its_policy_and_reads_back_its_default),
        cmocka_unit_test(a_bad_setting_is_refused_with_what_is_allowed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
