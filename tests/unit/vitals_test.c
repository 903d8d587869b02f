#include "metadata/vitals.h"

#include "tests/unit/unit.h"

#define RINGING_TIME SECOND
#define PATIENCE (20 * SECOND)

struct belfry {
    struct bell bell;
    atomic_bool done;
};

static void *keep_ringing(void *context)
{
    struct belfry *belfry = context;
    while (!belfry->done)
        bell_ring(&belfry->bell);
    return NULL;
}

TEST(no_waiter_sleeps_through_a_bell_that_keeps_ringing)
{
    struct belfry belfry = {0};
    GThread *ringer = g_thread_new("ringer", keep_ringing, &belfry);
    bool overslept = false;
    for (struct deadline end = deadline_in(RINGING_TIME); !deadline_passed(end);) {
        struct deadline deadline = deadline_in(PATIENCE);
        bell_wait(&belfry.bell, bell_read(&belfry.bell), deadline);
        overslept |= deadline_passed(deadline);
    }
    belfry.done = true;
    g_thread_join(ringer);
    assert_false(overslept);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_waiter_sleeps_through_a_bell_that_keeps_ringing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
