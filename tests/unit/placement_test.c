#include "replicator/repair/decide/placement.h"

#include "tests/unit/file_states.h"
#include "tests/unit/unit.h"

static struct placement decide(struct world *world)
{
    struct placement placement;
    placement_decide(&world->state, world_cluster_view(world), &placement);
    return placement;
}

/* The steps as text: "+3" names node 3, and "-1" demotes node 1. */
static void expect_steps(struct world *world, const char *expected)
{
    struct placement placement = decide(world);
    g_autoptr(GString) steps = g_string_new("");
    for (unsigned i = 0; i < placement.step_count; i++)
        g_string_append_printf(steps, "%c%u", placement.steps[i].role == ROLE_PRIMARY ? '+' : '-',
                               placement.steps[i].node);
    assert_string_equal(steps->str, expected);
}

static struct world *safe_on_first_two(const char *sites)
{
    struct world *world = world_new(sites);
    world_copy(world, 1, ROLE_PRIMARY, 5)->written = 5;
    world_copy(world, 2, ROLE_PRIMARY, 5);
    return world;
}

TEST(a_new_file_gets_a_primary_at_another_site_before_its_writer_has_reported)
{
    g_autoptr(world_t) world = world_new("aab");
    world_copy(world, 1, ROLE_PRIMARY, 0)->written = 5;
    expect_steps(world, "+3");
    world_copy(world, 3, ROLE_PRIMARY, 0);
    expect_steps(world, "");
    assert_true(decide(world).below);
}

TEST(a_down_primary_keeps_its_place_until_it_is_overdue)
{
    g_autoptr(world_t) world = safe_on_first_two("abc");
    world_node(world, 2)->member.state = MEMBER_DOWN;
    expect_steps(world, "");
    assert_true(decide(world).below);
    world_node(world, 2)->overdue = true;
    expect_steps(world, "+3");
    world_copy(world, 3, ROLE_PRIMARY, 0);
    expect_steps(world, "");
    world_copy(world, 3, ROLE_PRIMARY, 5);
    expect_steps(world, "-2");
}

TEST(a_down_primary_is_replaced_at_once_for_a_version_that_is_not_safe)
{
    g_autoptr(world_t) world = safe_on_first_two("abc");
    world_copy(world, 2, ROLE_PRIMARY, 4);
    world_node(world, 2)->member.state = MEMBER_DOWN;
    expect_steps(world, "+3");
}

TEST(a_surplus_primary_goes_only_once_the_others_are_current)
{
    g_autoptr(world_t) world = world_new("aba");
    world->state.file.writer = 3;
    world_copy(world, 1, ROLE_PRIMARY, 4);
    world_copy(world, 2, ROLE_PRIMARY, 4);
    world_copy(world, 3, ROLE_PRIMARY, 5)->written = 5;
    expect_steps(world, "");
    world_copy(world, 2, ROLE_PRIMARY, 5);
    expect_steps(world, "-1");
    assert_int_equal(decide(world).steps[0].others, 2);
}

TEST(a_primary_with_no_room_is_replaced)
{
    g_autoptr(world_t) world = safe_on_first_two("abcd");
    world_copy(world, 2, ROLE_PRIMARY, 0);
    world_node(world, 2)->health = (struct health){.declined_count = 1, .declined = {77}};
    world_node(world, 3)->health = (struct health){.capacity = 5000, .used = 4500};
    expect_steps(world, "+4");
}

TEST(a_suspect_node_is_left_but_only_for_a_better_one)
{
    g_autoptr(world_t) three = safe_on_first_two("abc");
    world_node(three, 2)->member.flags = MEMBER_SUSPECT;
    expect_steps(three, "+3");

    g_autoptr(world_t) two = world_new("ab");
    world_copy(two, 1, ROLE_PRIMARY, 5);
    world_node(two, 2)->member.flags = MEMBER_SUSPECT;
    expect_steps(two, "+2");
    world_copy(two, 2, ROLE_PRIMARY, 5);
    expect_steps(two, "");
    assert_false(decide(two).below);
    assert_false(placement_can_spare(&two->state, two->cluster, 2));
}

TEST(a_pin_moves_a_primary_and_one_that_cannot_be_served_is_named)
{
    g_autoptr(world_t) world = safe_on_first_two("abc");
    world->state.rule = (struct rule){.given = RULE_PINS, .pin_count = 1, .pins = {"r/c"}};
    expect_steps(world, "+3");
    assert_true(decide(world).below);
    world_copy(world, 3, ROLE_PRIMARY, 5);
    expect_steps(world, "-2");
    strcpy(world->state.rule.pins[0], "mars");
    assert_string_equal(decide(world).choice.unmet_pin, "mars");
}

TEST(files_with_no_data_and_unlinked_ones_get_no_primaries)
{
    g_autoptr(world_t) world = world_new("abc");
    world->state.discarded = true;
    expect_steps(world, "");
    world->state.discarded = false;
    world->state.file.version.bytes = 0;
    expect_steps(world, "");
    assert_false(decide(world).below);
}

TEST(fsync_goes_on_with_fewer_disks_unless_it_is_strict)
{
    g_autoptr(world_t) world = world_new("ab");
    world_copy(world, 1, ROLE_PRIMARY, 5);
    assert_false(file_state_is_safe(&world->state, world_cluster_view(world), 5));
    world_node(world, 2)->member.state = MEMBER_DOWN;
    assert_true(file_state_is_safe(&world->state, world_cluster_view(world), 5));
    world->settings.sync_strict = true;
    assert_false(file_state_is_safe(&world->state, world_cluster_view(world), 5));
    world->state.rule = (struct rule){.given = RULE_COPIES, .copies = 1};
    assert_true(file_state_is_safe(&world->state, world_cluster_view(world), 5));
}

static struct world *random_world(GRand *random)
{
    char sites[9] = "";
    for (int i = g_rand_int_range(random, 1, 9); i-- > 0;)
        sites[i] = (char)('a' + g_rand_int_range(random, 0, 4));
    struct world *world = world_new(sites);
    world->settings.copies = g_rand_int_range(random, 1, 5);
    world->state.file.number = g_rand_int(random);
    if (g_rand_int_range(random, 0, 3) == 0)
        world->state.rule = (struct rule){.given = RULE_PINS, .pin_count = 1, .pins = {"r/b"}};
    for (uint32_t node = 1; node <= world->count; node++) {
        struct member_view *entry = world_node(world, node);
        entry->member.state = g_rand_int_range(random, 0, 5) ? MEMBER_UP : MEMBER_DOWN;
        entry->overdue = entry->member.state == MEMBER_DOWN && g_rand_boolean(random);
        entry->member.flags = g_rand_int_range(random, 0, 5) ? 0 : g_rand_int_range(random, 1, 4);
        entry->stability = g_rand_double_range(random, 0.5, 1);
        if (g_rand_boolean(random))
            world_copy(world, node, g_rand_boolean(random) ? ROLE_PRIMARY : ROLE_ORDINARY,
                       g_rand_boolean(random) ? 5 : g_rand_int_range(random, 0, 5));
    }
    return world;
}

static unsigned live_current_primaries(struct world *world)
{
    unsigned count = 0;
    for (unsigned i = 0; i < world->state.copies.count; i++) {
        const struct copy *copy = &world->state.copies.list[i];
        count += copy->role == ROLE_PRIMARY && copy->held.number == 5 &&
                 cluster_view_is_up(world->cluster, copy->node);
    }
    return count;
}

/* Takes the steps, and lets the live primaries catch up. Returns whether anything changed. */
static bool play_round(struct world *world)
{
    struct placement placement = decide(world);
    bool changed = placement.step_count > 0;
    for (unsigned i = 0; i < placement.step_count; i++) {
        const struct placement_step *step = &placement.steps[i];
        const struct copy *copy = file_state_copy(&world->state, step->node);
        world_copy(world, step->node, step->role, copy ? copy->held.number : 0);
        if (step->role == ROLE_PRIMARY)
            assert_true(cluster_view_is_up(world->cluster, step->node));
        else
            assert_true(live_current_primaries(world) >= MIN(world->settings.copies, world->count));
    }
    for (unsigned i = 0; i < world->state.copies.count; i++) {
        struct copy *copy = &world->state.copies.list[i];
        if (copy->role == ROLE_PRIMARY && copy->held.number < 5 &&
            cluster_view_is_up(world->cluster, copy->node)) {
            copy->held = version_numbered(5);
            changed = true;
        }
    }
    return changed;
}

TEST(any_state_comes_to_rest_and_no_demotion_breaks_the_floor)
{
    for (unsigned seed = 0; seed < 20000; seed++) {
        g_autoptr(GRand) random = g_rand_new_with_seed(seed);
        g_autoptr(world_t) world = random_world(random);
        for (unsigned round = 0; play_round(world); round++)
            if (round == 8)
                fail_msg("seed %u never comes to rest", seed);

        bool in_grace = false;
        for (unsigned i = 0; i < world->count; i++)
            in_grace |= world->entries[i].member.state == MEMBER_DOWN && !world->entries[i].overdue;
        if (!in_grace &&
            live_current_primaries(world) < MIN(world->settings.copies, world->cluster->live))
            fail_msg("seed %u rests below its floor", seed);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_new_file_gets_a_primary_at_another_site_before_its_writer_has_reported),
        cmocka_unit_test(a_down_primary_keeps_its_place_until_it_is_overdue),
        cmocka_unit_test(a_down_primary_is_replaced_at_once_for_a_version_that_is_not_safe),
        cmocka_unit_test(a_surplus_primary_goes_only_once_the_others_are_current),
        cmocka_unit_test(a_primary_with_no_room_is_replaced),
        cmocka_unit_test(a_suspect_node_is_left_but_only_for_a_better_one),
        cmocka_unit_test(a_pin_moves_a_primary_and_one_that_cannot_be_served_is_named),
        cmocka_unit_test(files_with_no_data_and_unlinked_ones_get_no_primaries),
        cmocka_unit_test(fsync_goes_on_with_fewer_disks_unless_it_is_strict),
        cmocka_unit_test(any_state_comes_to_rest_and_no_demotion_breaks_the_floor),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
