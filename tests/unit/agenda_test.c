#include "replicator/repair/agenda.h"

#include "tests/unit/unit.h"

TEST(inodes_come_once_in_order_and_only_when_due)
{
    struct agenda *agenda = agenda_new();
    g_autoptr(GArray) inodes = g_array_new(false, false, sizeof(uint64_t));
    agenda_add(agenda, 10, 3);
    agenda_add(agenda, 11, 2);
    agenda_add(agenda, 12, 2);
    agenda_add(agenda, 13, INT64_MAX);
    agenda_add(agenda, 10, 1);
    agenda_add(agenda, 11, 9);
    assert_true(agenda_take(agenda, inodes, 2, DEADLINE_NEVER));
    assert_int_equal(inodes->len, 2);
    assert_memory_equal(inodes->data, ((uint64_t[]){10, 11}), 2 * sizeof(uint64_t));
    assert_true(agenda_take(agenda, inodes, 9, DEADLINE_NEVER));
    assert_int_equal(inodes->len, 1);
    assert_false(agenda_has_due(agenda, clock_now()));
    agenda_free(agenda);
}

TEST(a_wake_is_not_missed_and_closing_ends_the_wait)
{
    struct agenda *agenda = agenda_new();
    g_autoptr(GArray) inodes = g_array_new(false, false, sizeof(uint64_t));
    agenda_wake(agenda);
    assert_true(agenda_take(agenda, inodes, 1, DEADLINE_NEVER));
    assert_int_equal(inodes->len, 0);
    agenda_close(agenda);
    assert_false(agenda_take(agenda, inodes, 1, DEADLINE_NEVER));
    agenda_free(agenda);
}

TEST(gathering_waits_after_a_batch_and_ends_when_the_stream_does)
{
    struct agenda *agenda = agenda_new();
    g_autoptr(GArray) inodes = g_array_new(false, false, sizeof(uint64_t));
    for (uint64_t inode = 0; inode < 20000; inode++)
        agenda_add(agenda, inode, 1);
    assert_true(agenda_take(agenda, inodes, G_MAXUINT, DEADLINE_NEVER));
    int64_t began = clock_now();
    agenda_gather(agenda, 3600 * SECOND);
    assert_in_range(clock_now() - began, 10 * MILLISECOND, 100 * SECOND);
    agenda_free(agenda);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(inodes_come_once_in_order_and_only_when_due),
        cmocka_unit_test(a_wake_is_not_missed_and_closing_ends_the_wait),
        cmocka_unit_test(gathering_waits_after_a_batch_and_ends_when_the_stream_does),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
