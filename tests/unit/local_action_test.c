#include "replicator/repair/decide/local_action.h"

#include "tests/unit/file_states.h"
#include "tests/unit/unit.h"

#define PLENTY (UINT64_C(1) << 40)

static uint64_t shed_limit(struct world *world, uint32_t node)
{
    return local_action_shed_limit(&world->state, world_cluster_view(world), node);
}

static bool may_settle(struct world *world, uint64_t stored, uint64_t room)
{
    return local_action_may_settle(&world->state, world_cluster_view(world), 1, stored, room);
}

/* The number to go back to, or 0. */
static uint64_t fallback(struct world *world, struct peak peak)
{
    struct version version;
    world->state.copies.peak = peak;
    return local_action_fallback(&world->state, world_cluster_view(world), &version)
               ? version.number
               : 0;
}

TEST(primaries_follow_every_version_and_planned_copies_only_one)
{
    g_autoptr(world_t) world = world_new("abcdef");
    world_copy(world, 1, ROLE_PRIMARY, 5);
    world_copy(world, 2, ROLE_PRIMARY, 4);
    world_copy(world, 3, ROLE_PLANNED, 0);
    world_copy(world, 4, ROLE_PLANNED, 4);
    world_copy(world, 5, ROLE_ORDINARY, 0)->written = 5;
    enum local_action expected[] = {LOCAL_ACTION_NONE, LOCAL_ACTION_PULL,   LOCAL_ACTION_PULL,
                                    LOCAL_ACTION_NONE, LOCAL_ACTION_REPORT, LOCAL_ACTION_NONE};
    for (uint32_t node = 1; node <= 6; node++)
        assert_int_equal(local_action_of(&world->state, node), expected[node - 1]);
}

TEST(old_blocks_wait_for_a_live_primary_unless_they_crowd_the_store)
{
    g_autoptr(world_t) world = world_new("ab");
    world_copy(world, 1, ROLE_PRIMARY, 5);
    world_copy(world, 2, ROLE_PRIMARY, 3);
    assert_false(may_settle(world, 2 * FILE_BYTES, PLENTY));
    assert_true(may_settle(world, 2 * FILE_BYTES, 10));
    assert_true(may_settle(world, 100 << 20, PLENTY));
    world_node(world, 2)->member.state = MEMBER_DOWN;
    assert_true(may_settle(world, 2 * FILE_BYTES, PLENTY));
    world_copy(world, 1, ROLE_PRIMARY, 0);
    assert_false(may_settle(world, 100 << 20, 0));
}

TEST(no_copy_of_a_file_below_its_floor_is_evicted)
{
    g_autoptr(world_t) world = world_new("abc");
    world_copy(world, 1, ROLE_PRIMARY, 5);
    world_copy(world, 2, ROLE_PRIMARY, 5);
    world_copy(world, 3, ROLE_ORDINARY, 5);
    assert_int_equal(shed_limit(world, 1), 0);
    assert_int_equal(shed_limit(world, 3), 5);
    world_node(world, 2)->member.state = MEMBER_DOWN;
    assert_int_equal(shed_limit(world, 3), 0);
    world_node(world, 2)->member.state = MEMBER_UP;
    world_copy(world, 2, ROLE_PRIMARY, 4);
    assert_int_equal(shed_limit(world, 3), 0);
}

TEST(a_writer_sheds_only_what_the_floor_holds)
{
    g_autoptr(world_t) world = world_new("abc");
    world_copy(world, 1, ROLE_ORDINARY, 0)->written = 5;
    world_copy(world, 2, ROLE_PRIMARY, 5);
    world_copy(world, 3, ROLE_PRIMARY, 0);
    assert_int_equal(shed_limit(world, 1), 0);
    world_copy(world, 3, ROLE_PRIMARY, 3);
    assert_int_equal(shed_limit(world, 1), 3);
    world_copy(world, 3, ROLE_PRIMARY, 5);
    assert_int_equal(shed_limit(world, 1), 5);
}

TEST(a_reader_sheds_what_any_live_primary_holds)
{
    g_autoptr(world_t) world = world_new("abc");
    world_copy(world, 1, ROLE_PRIMARY, 5);
    world_copy(world, 2, ROLE_PRIMARY, 0);
    assert_int_equal(shed_limit(world, 3), 5);
    world_node(world, 1)->member.state = MEMBER_DOWN;
    assert_int_equal(shed_limit(world, 3), 0);
}

TEST(a_version_that_was_never_finished_falls_back)
{
    g_autoptr(world_t) world = world_new("ab");
    world_copy(world, 1, ROLE_PRIMARY, 0)->written = 5;
    assert_int_equal(fallback(world, (struct peak){0}), VERSION_AT_BIRTH);
    world_copy(world, 1, ROLE_PRIMARY, 3);
    world_copy(world, 2, ROLE_PRIMARY, 4);
    assert_int_equal(fallback(world, (struct peak){4, 1, false}), 4);
    world_copy(world, 2, ROLE_PRIMARY, 5);
    assert_int_equal(fallback(world, (struct peak){5, 1, false}), 0);
}

TEST(a_version_that_rotted_never_falls_back)
{
    g_autoptr(world_t) world = world_new("ab");
    world_copy(world, 1, ROLE_PRIMARY, 0)->written = 5;
    assert_int_equal(fallback(world, (struct peak){5, 1, false}), 0);
    assert_true(file_state_is_lost(&world->state));
    world_copy(world, 2, ROLE_ORDINARY, 2);
    assert_int_equal(fallback(world, (struct peak){5, 2, false}), 0);
    assert_int_equal(fallback(world, (struct peak){4, 2, false}), 0);
}

TEST(a_version_that_its_only_holder_lost_falls_back_unless_one_disk_was_promised)
{
    g_autoptr(world_t) world = world_new("ab");
    world_copy(world, 1, ROLE_PRIMARY, 0)->written = 5;
    world_copy(world, 2, ROLE_PRIMARY, 2);
    assert_int_equal(fallback(world, (struct peak){5, 1, false}), 2);
    assert_int_equal(fallback(world, (struct peak){4, 1, false}), 2);
    world->settings.sync_copies = 1;
    assert_int_equal(fallback(world, (struct peak){5, 1, false}), 0);
}

TEST(a_version_that_left_with_a_node_falls_back_but_a_synced_file_never_to_nothing)
{
    g_autoptr(world_t) world = world_new("a");
    world_copy(world, 1, ROLE_PRIMARY, 0);
    assert_int_equal(fallback(world, (struct peak){5, 1, true}), VERSION_AT_BIRTH);
    assert_int_equal(fallback(world, (struct peak){5, 2, true}), 0);
    world_copy(world, 1, ROLE_PRIMARY, 3);
    assert_int_equal(fallback(world, (struct peak){5, 2, true}), 3);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(primaries_follow_every_version_and_planned_copies_only_one),
        cmocka_unit_test(old_blocks_wait_for_a_live_primary_unless_they_crowd_the_store),
        cmocka_unit_test(no_copy_of_a_file_below_its_floor_is_evicted),
        cmocka_unit_test(a_writer_sheds_only_what_the_floor_holds),
        cmocka_unit_test(a_reader_sheds_what_any_live_primary_holds),
        cmocka_unit_test(a_version_that_was_never_finished_falls_back),
        cmocka_unit_test(a_version_that_rotted_never_falls_back),
        cmocka_unit_test(
            a_version_that_its_only_holder_lost_falls_back_unless_one_disk_was_promised),
        cmocka_unit_test(
            a_version_that_left_with_a_node_falls_back_but_a_synced_file_never_to_nothing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
