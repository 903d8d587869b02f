/* What a node that does not keep up costs the others. */
#include "metadata/replication/lease.h"

#include "common/deadline.h"
#include "tests/unit/unit.h"

#define LEASE (5 * SECOND)
#define STEP (10 * MILLISECOND)
#define SLOWDOWN 10

struct outcome {
    int64_t waited; /* by a writer that has a change to publish at every step */
    bool leased;    /* at the end */
};

/* The node is slow for `slow` and then well for `well`, over and over until `until`, and well from
 * then to `end`. While slow, it applies one record for every ten that the head commits. */
static struct outcome flap(int64_t slow, int64_t well, int64_t until, int64_t end)
{
    struct lease_table leases;
    struct outcome outcome = {0};
    lease_table_init(&leases, LEASE, 1, SECOND);
    lease_table_learn(&leases, 1, MEMBER_UP, SECOND);
    uint64_t applied = 1;
    for (int64_t time = 0, now = SECOND; time < end; time += STEP, now += STEP) {
        leases.position++;
        bool is_slow = time < until && time % (slow + well) >= well;
        applied = is_slow ? applied + (time / STEP % SLOWDOWN == 0) : leases.position;
        bool asks = time / STEP % (LEASE / 3 / STEP) == 0;
        lease_table_hear(&leases, 1,
                         &(struct lease_request){.applied = applied, .stamp = asks ? now : 0}, now);
        uint32_t member;
        for (enum member_state state; lease_table_tick(&leases, now, &member, &state);)
            lease_table_learn(&leases, member, state, now);
        lease_table_grant(&leases, 1, now, &(struct grant){0});
        outcome.waited += lease_table_published(&leases, NO_NODE, now) < leases.position ? STEP : 0;
        outcome.leased = lease_table_holder(&leases, 1)->until > now;
    }
    lease_table_clear(&leases);
    return outcome;
}

TEST(a_node_that_stays_slow_is_waited_for_once)
{
    struct outcome outcome = flap(600 * SECOND, 10 * SECOND, 600 * SECOND, 600 * SECOND);
    assert_in_range(outcome.waited, LEASE / 2, 2 * LEASE);
    assert_false(outcome.leased);
}

TEST(a_node_that_was_slow_once_is_soon_back)
{
    assert_true(flap(30 * SECOND, 10 * SECOND, 40 * SECOND, 40 * SECOND + 3 * LEASE).leased);
}

TEST(a_node_that_flaps_is_waited_for_twice_and_comes_back_in_the_end)
{
    for (int64_t period = 10 * SECOND; period <= 70 * SECOND; period += 5 * SECOND) {
        struct outcome outcome = flap(period, period, 300 * SECOND, 700 * SECOND);
        assert_in_range(outcome.waited, LEASE / 2, 4 * LEASE);
        assert_true(outcome.leased);
    }
}

#define MEMBERS 3
#define SLOW_MEMBER 3

/* `author` makes one change after another, and waits for each. The last member takes a step over
 * each of the first ten, and from then on `delay`; the others take `others_delay`. Returns when it
 * was fenced, or 0. */
static int64_t drag(uint32_t author, int64_t delay, int64_t others_delay)
{
    struct lease_table leases;
    lease_table_init(&leases, LEASE, 1, SECOND);
    for (uint32_t member = 1; member <= MEMBERS; member++)
        lease_table_learn(&leases, member, MEMBER_UP, SECOND);
    int64_t fenced_at = 0;
    for (int64_t now = SECOND, made_at = 0; now < 60 * SECOND && !fenced_at; now += STEP) {
        if (!made_at || lease_table_published(&leases, NO_NODE, now) == leases.position)
            lease_table_note_change(&leases, author, ++leases.position, made_at = now);
        for (uint32_t member = 1; member <= MEMBERS; member++) {
            int64_t takes = leases.position <= 10   ? STEP
                            : member == SLOW_MEMBER ? delay
                                                    : others_delay;
            struct lease_request request = {.applied = leases.position - (now - made_at < takes),
                                            .stamp = now % SECOND == 0 ? now : 0};
            lease_table_hear(&leases, member, &request, now);
            lease_table_grant(&leases, member, now, &(struct grant){0});
        }
        uint32_t member;
        if (lease_table_tick(&leases, now, &member, &(enum member_state){0})) {
            assert_int_equal(member, SLOW_MEMBER);
            fenced_at = now;
        }
    }
    lease_table_clear(&leases);
    return fenced_at;
}

TEST(a_node_that_keeps_up_only_since_writers_wait_is_fenced)
{
    for (int64_t delay = 600 * MILLISECOND; delay <= 2 * SECOND; delay += 200 * MILLISECOND)
        assert_in_range(drag(1, delay, STEP), LEASE, SECOND + 2 * LEASE);
}

TEST(a_node_that_holds_up_nobody_else_or_only_a_little_keeps_its_lease)
{
    assert_int_equal(drag(SLOW_MEMBER, SECOND, STEP), 0);
    assert_int_equal(drag(1, SECOND, SECOND / 2), 0);
    assert_int_equal(drag(1, 400 * MILLISECOND, STEP), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_node_that_stays_slow_is_waited_for_once),
        cmocka_unit_test(a_node_that_was_slow_once_is_soon_back),
        cmocka_unit_test(a_node_that_flaps_is_waited_for_twice_and_comes_back_in_the_end),
        cmocka_unit_test(a_node_that_keeps_up_only_since_writers_wait_is_fenced),
        cmocka_unit_test(a_node_that_holds_up_nobody_else_or_only_a_little_keeps_its_lease),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
