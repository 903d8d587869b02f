#include "tools/sim/input/spool.h"

#include "tests/unit/unit.h"

static int collect(void *list, const struct spooled_request *request)
{
    g_array_append_vals(list, request, 1);
    return 0;
}

/* Each request's `file` is its position in the input. */
static GArray *sort_through_spool(const int64_t *times, size_t count, size_t run_length)
{
    g_autoptr(Spool) spool = spool_new(run_length);
    for (size_t i = 0; i < count; i++)
        assert_int_equal(
            spool_append(spool, &(struct spooled_request){.time = times[i], .file = i}, NULL), 0);
    GArray *sorted = g_array_new(false, false, sizeof(struct spooled_request));
    for (int pass = 0; pass < 2; pass++) {
        g_array_set_size(sorted, 0);
        assert_int_equal(spool_each(spool, collect, sorted, NULL), 0);
        assert_int_equal(sorted->len, count);
    }
    return sorted;
}

TEST(requests_come_back_by_time_and_then_by_position)
{
    g_autoptr(GRand) dice = g_rand_new_with_seed(1);
    int64_t times[1200];
    for (size_t i = 0; i < G_N_ELEMENTS(times); i++)
        times[i] = i < 2 ? (int64_t)i : g_rand_int_range(dice, -50, 50);

    static const size_t run_lengths[] = {1, 7, 256, 600, 1199, 1200, 5000};
    for (size_t i = 0; i < G_N_ELEMENTS(run_lengths); i++) {
        g_autoptr(GArray) sorted = sort_through_spool(times, G_N_ELEMENTS(times), run_lengths[i]);
        const struct spooled_request *first = (struct spooled_request *)sorted->data;
        for (const struct spooled_request *each = first + 1; each < first + sorted->len; each++) {
            assert_int_equal(each->time, times[each->file]);
            assert_true(each[-1].time < each->time ||
                        (each[-1].time == each->time && each[-1].file < each->file));
        }
    }
}

TEST(a_list_from_newest_to_oldest_is_reversed_whole)
{
    static const int64_t times[] = {9, 8, 8, 8, 8, 5, 5, 1};
    for (size_t run_length = 2; run_length < 10; run_length++) {
        g_autoptr(GArray) sorted = sort_through_spool(times, G_N_ELEMENTS(times), run_length);
        for (unsigned i = 0; i < sorted->len; i++)
            assert_int_equal(g_array_index(sorted, struct spooled_request, i).file,
                             sorted->len - 1 - i);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(requests_come_back_by_time_and_then_by_position),
        cmocka_unit_test(a_list_from_newest_to_oldest_is_reversed_whole),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
