#include "common/thread/worker.h"

#include "common/thread/fan_out.h"
#include "tests/unit/unit.h"

#define PATIENCE (60 * G_USEC_PER_SEC)

struct probe {
    struct worker *worker;
    GAsyncQueue *runs; /* for each run, one more than the count of inodes that it took */
    unsigned repeats;
};

static struct deadline run(void *context)
{
    struct probe *probe = context;
    g_autoptr(GArray) inodes = inode_queue_take(worker_queue(probe->worker), 2);
    g_async_queue_push(probe->runs, GUINT_TO_POINTER(inodes->len + 1));
    if (probe->repeats == 0)
        return DEADLINE_NEVER;
    probe->repeats--;
    return deadline_in(MILLISECOND);
}

static void expect_run(struct probe *probe, unsigned inodes)
{
    assert_int_equal(GPOINTER_TO_UINT(g_async_queue_timeout_pop(probe->runs, PATIENCE)),
                     inodes + 1);
}

TEST(a_worker_runs_when_it_is_due_and_at_no_other_time)
{
    struct probe probe = {.runs = g_async_queue_new(), .repeats = 1};
    probe.worker = worker_new("probe", run, &probe);
    worker_start(probe.worker);
    expect_run(&probe, 0);
    expect_run(&probe, 0);
    worker_schedule(probe.worker, 3600 * SECOND);
    worker_schedule(probe.worker, MILLISECOND);
    expect_run(&probe, 0);

    g_autoptr(GArray) inodes = g_array_new(false, false, sizeof(uint64_t));
    g_array_append_vals(inodes, (uint64_t[]){7, 8, 9}, 3);
    inode_queue_add_all(worker_queue(probe.worker), inodes, clock_now());
    expect_run(&probe, 2);
    expect_run(&probe, 1);
    worker_stop(probe.worker);
    assert_int_equal(g_async_queue_length(probe.runs), 0);
    worker_free(probe.worker);
    g_async_queue_unref(probe.runs);
}

#define PEERS 5

struct meeting {
    _Atomic unsigned arrived;
    _Atomic bool all_seen;
};

/* Ends in time only if a tick sees all of them at work. */
static void wait_for_tick(void *item, void *context)
{
    struct meeting *meeting = context;
    meeting->arrived++;
    for (struct deadline end = deadline_in(60 * SECOND); !deadline_passed(end); g_usleep(1000))
        if ((*(bool *)item = meeting->all_seen))
            return;
}

static void count_arrivals(void *context)
{
    struct meeting *meeting = context;
    meeting->all_seen = meeting->arrived == PEERS;
}

TEST(a_fan_out_asks_all_at_once_and_ticks_meanwhile)
{
    bool answers[PEERS] = {false};
    fan_out_run(&(struct fan_out){answers, PEERS, sizeof *answers, wait_for_tick,
                                  &(struct meeting){0}, .tick = count_arrivals});
    for (unsigned i = 0; i < PEERS; i++)
        assert_true(answers[i]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_worker_runs_when_it_is_due_and_at_no_other_time),
        cmocka_unit_test(a_fan_out_asks_all_at_once_and_ticks_meanwhile),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
