#include "common/thread/inode_queue.h"

#include "tests/unit/unit.h"

TEST(inodes_come_once_in_order_and_only_when_due)
{
    struct inode_queue *queue = inode_queue_new();
    inode_queue_add(queue, 10, 3);
    inode_queue_add(queue, 11, 2);
    inode_queue_add(queue, 12, 2);
    inode_queue_add(queue, 13, INT64_MAX);
    inode_queue_add(queue, 10, 1);
    inode_queue_add(queue, 11, 9);
    assert_true(inode_queue_wait(queue, DEADLINE_NEVER));
    g_autoptr(GArray) inodes = inode_queue_take(queue, 2);
    assert_int_equal(inodes->len, 2);
    assert_memory_equal(inodes->data, ((uint64_t[]){10, 11}), 2 * sizeof(uint64_t));
    assert_true(inode_queue_wait(queue, DEADLINE_NEVER));
    g_autoptr(GArray) rest = inode_queue_take(queue, 9);
    assert_int_equal(rest->len, 1);
    assert_false(inode_queue_has_due(queue, clock_now()));
    inode_queue_free(queue);
}

TEST(a_wake_is_not_missed_and_closing_ends_the_wait)
{
    struct inode_queue *queue = inode_queue_new();
    inode_queue_wake(queue, deadline_in(0));
    assert_true(inode_queue_wait(queue, DEADLINE_NEVER));
    g_autoptr(GArray) inodes = inode_queue_take(queue, 1);
    assert_int_equal(inodes->len, 0);
    inode_queue_close(queue);
    assert_false(inode_queue_wait(queue, DEADLINE_NEVER));
    inode_queue_free(queue);
}

TEST(gathering_waits_after_a_batch_and_ends_when_the_stream_does)
{
    struct inode_queue *queue = inode_queue_new();
    for (uint64_t inode = 0; inode < 20000; inode++)
        inode_queue_add(queue, inode, 1);
    assert_true(inode_queue_wait(queue, DEADLINE_NEVER));
    g_autoptr(GArray) inodes = inode_queue_take(queue, G_MAXUINT);
    assert_int_equal(inodes->len, 20000);
    int64_t began = clock_now();
    inode_queue_gather(queue, 3600 * SECOND);
    assert_in_range(clock_now() - began, 10 * MILLISECOND, 100 * SECOND);
    inode_queue_free(queue);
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
