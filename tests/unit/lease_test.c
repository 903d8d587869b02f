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

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_node_that_stays_slow_is_waited_for_once),
        cmocka_unit_test(a_node_that_was_slow_once_is_soon_back),
        cmocka_unit_test(a_node_that_flaps_is_waited_for_twice_and_comes_back_in_the_end),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
