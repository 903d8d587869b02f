#include "metadata/shared_page.h"

#include "tests/unit/unit.h"

#define RINGING_TIME SECOND
#define PATIENCE (20 * SECOND)

struct belfry {
    struct eventcount eventcount;
    atomic_bool done;
};

static void *keep_ringing(void *context)
{
    struct belfry *belfry = context;
    while (!belfry->done)
        eventcount_advance(&belfry->eventcount);
    return NULL;
}

TEST(no_waiter_sleeps_through_an_eventcount_that_keeps_advancing)
{
    struct belfry belfry = {0};
    GThread *ringer = g_thread_new("ringer", keep_ringing, &belfry);
    bool overslept = false;
    for (struct deadline end = deadline_in(RINGING_TIME); !deadline_passed(end);) {
        struct deadline deadline = deadline_in(PATIENCE);
        eventcount_wait(&belfry.eventcount, eventcount_read(&belfry.eventcount), deadline);
        overslept |= deadline_passed(deadline);
    }
    belfry.done = true;
    g_thread_join(ringer);
    assert_false(overslept);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_waiter_sleeps_through_an_eventcount_that_keeps_advancing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
