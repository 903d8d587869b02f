#include "common/deadline.h"
#include "replicator/demand/cache/leftovers.h"
#include "replicator/demand/cache/node_cache.h"
#include "replicator/demand/link_costs.h"
#include "replicator/demand/round/summary.h"
#include "replicator/policy/policy.h"

#include "tests/unit/machine.h"

TEST(a_leftover_that_is_put_again_goes_last_and_counts_once)
{
    struct leftovers *leftovers = leftovers_new();
    for (uint64_t inode = 1; inode <= 4; inode++)
        leftovers_put(leftovers, (struct leftover){inode, 10, 0, LEFTOVER_SCRATCH});
    leftovers_put(leftovers, (struct leftover){1, 15, 0, LEFTOVER_SCRATCH});
    leftovers_put(leftovers, (struct leftover){2, 7, 0, LEFTOVER_SPARE});
    leftovers_remove(leftovers, 3);

    g_autoptr(GArray) oldest = g_array_new(false, false, sizeof(struct leftover));
    leftovers_oldest(leftovers, LEFTOVER_SCRATCH, 5, oldest);
    assert_int_equal(oldest->len, 2);
    assert_int_equal(g_array_index(oldest, struct leftover, 0).inode, 4);
    assert_int_equal(g_array_index(oldest, struct leftover, 1).inode, 1);
    assert_int_equal(leftovers_bytes(leftovers, LEFTOVER_SCRATCH), 25);
    assert_int_equal(leftovers_bytes(leftovers, LEFTOVER_SPARE), 7);
    leftovers_free(leftovers);
}

TEST(an_file_summary_comes_back_and_a_cut_one_is_refused)
{
    const struct round_demand demand[] = {{1, 80, 0}, {300, 3, 2}};
    const struct round_file file = {.file = 9, .demand = demand, .demand_count = 2};
    struct round_verdict verdict = {.file = 9, .policy = &policy_btbest, .reads = 83, .slots = 6};
    g_autoptr(GArray) copies = g_array_new(false, false, sizeof(struct round_copy));
    g_autoptr(GByteArray) out = g_byte_array_new();
    file_summary_encode(out, &(struct round_summary){.round = 12, .closed_at = 1000},
                        &(struct round_input){.files = &file, .file_count = 1},
                        &(struct round_plan){&verdict, 1, copies}, 0);

    auto_file_summary struct file_summary file_summary = {0};
    for (size_t length = 0; length < out->len; length++) {
        assert_false(file_summary_decode((struct slice){out->data, length}, &file_summary));
        assert_int_equal(file_summary.round, 0);
    }
    assert_true(file_summary_decode(slice_of_array(out), &file_summary));
    assert_int_equal(file_summary.round, 12);
    assert_int_equal(file_summary_round(slice_of_array(out)), 12);
    assert_int_equal(file_summary.verdict.reads, 83);
    assert_memory_equal(file_summary.demand->data, demand, sizeof demand);
}

TEST(the_setting_of_links_says_what_is_wrong_with_it)
{
    assert_int_equal(link_costs_check(NULL, "links", "", NULL), 0);
    assert_int_equal(
        link_costs_check(NULL, "links", " eu  us/a-b cost=1.5 limit=2M ,a b limit=1k", NULL), 0);
    const char *const cases[][2] = {
        {"eu us", "is no link"},      {"eu us cost=1,", "is no link"},
        {"eu us cost=", "above 0"},   {"eu us cost=nan", "above 0"},
        {"eu us cost=-1", "above 0"}, {"eu us price=1", "neither"},
        {"eu us limit=fast", "fast"},
    };
    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        struct error error;
        assert_int_equal(link_costs_check(NULL, "links", cases[i][0], &error), -EINVAL);
        assert_non_null(strstr(error.message, cases[i][1]));
    }
}

static bool remembers(struct node_cache *node_cache, uint64_t inode)
{
    struct node_cache_entry entry = node_cache_find(node_cache, inode);
    return entry.requests > 0 || entry.lately.reads > 0;
}

static void count_read(struct node_cache *node_cache, uint64_t inode, int64_t age)
{
    struct access access = {(clock_wall() - age) / MILLISECOND, inode, .count = 1};
    node_cache_request(node_cache, NULL, &access, &(struct sighting){0}, NULL);
    assert_true(remembers(node_cache, inode));
}

TEST(nothing_is_remembered_of_a_deleted_file)
{
    struct node_cache *node_cache = node_cache_new(A, 1 << 20);
    count_read(node_cache, 7, 0);
    node_cache_forget(node_cache, 7);
    assert_false(remembers(node_cache, 7));
    node_cache_free(node_cache);
}

static void late_requests_do_not_bring_deleted_files_back_for_good(void **state)
{
    struct machine *machine = *state;
    enum {
        JUST_MADE = 99,
        FIRST_DELETED,
        LAST_DELETED = 999
    };
    assert_int_equal(view_commit(&machine->view, NULL), 0);
    struct node_cache *node_cache = node_cache_new(A, 1 << 20);
    count_read(node_cache, ROOT_INODE, 60 * SECOND);
    count_read(node_cache, JUST_MADE, 0);
    for (uint64_t inode = FIRST_DELETED; inode <= LAST_DELETED; inode++)
        count_read(node_cache, inode, 60 * SECOND);

    node_cache_weed(node_cache, machine->database);
    assert_true(remembers(node_cache, ROOT_INODE) && remembers(node_cache, JUST_MADE));
    for (uint64_t inode = FIRST_DELETED; inode <= LAST_DELETED; inode++)
        assert_false(remembers(node_cache, inode));
    node_cache_free(node_cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_leftover_that_is_put_again_goes_last_and_counts_once),
        cmocka_unit_test(an_file_summary_comes_back_and_a_cut_one_is_refused),
        cmocka_unit_test(the_setting_of_links_says_what_is_wrong_with_it),
        cmocka_unit_test(nothing_is_remembered_of_a_deleted_file),
        cmocka_unit_test_setup_teardown(late_requests_do_not_bring_deleted_files_back_for_good,
                                        machine_start, machine_stop),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
