#include "replicator/demand/leftovers.h"
#include "replicator/demand/links.h"
#include "replicator/demand/minutes.h"
#include "replicator/policy/policy.h"

#include "tests/unit/unit.h"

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

TEST(an_account_comes_back_and_a_cut_one_is_refused)
{
    const struct round_demand demand[] = {{1, 80, 0}, {300, 3, 2}};
    const struct round_file file = {.file = 9, .demand = demand, .demand_count = 2};
    struct round_verdict verdict = {.file = 9, .policy = &policy_btbest, .reads = 83, .slots = 6};
    g_autoptr(GArray) copies = g_array_new(false, false, sizeof(struct round_copy));
    g_autoptr(GByteArray) out = g_byte_array_new();
    account_encode(out, &(struct minutes){.round = 12, .closed_at = 1000},
                   &(struct round_input){.files = &file, .file_count = 1},
                   &(struct round_plan){&verdict, 1, copies}, 0);

    auto_account struct account account = {0};
    for (size_t length = 0; length < out->len; length++) {
        assert_false(account_decode((struct slice){out->data, length}, &account));
        assert_int_equal(account.round, 0);
    }
    assert_true(account_decode(slice_of_array(out), &account));
    assert_int_equal(account.round, 12);
    assert_int_equal(account_round(slice_of_array(out)), 12);
    assert_int_equal(account.verdict.reads, 83);
    assert_memory_equal(account.demand->data, demand, sizeof demand);
}

TEST(the_setting_of_links_says_what_is_wrong_with_it)
{
    assert_int_equal(links_check(NULL, "", NULL), 0);
    assert_int_equal(links_check(NULL, " eu  us/a-b cost=1.5 limit=2M ,a b limit=1k", NULL), 0);
    const char *const cases[][2] = {
        {"eu us", "is no link"},      {"eu us cost=1,", "is no link"},
        {"eu us cost=", "above 0"},   {"eu us cost=nan", "above 0"},
        {"eu us cost=-1", "above 0"}, {"eu us price=1", "neither"},
        {"eu us limit=fast", "fast"},
    };
    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        struct error error;
        assert_int_equal(links_check(NULL, cases[i][0], &error), -EINVAL);
        assert_non_null(strstr(error.message, cases[i][1]));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_leftover_that_is_put_again_goes_last_and_counts_once),
        cmocka_unit_test(an_account_comes_back_and_a_cut_one_is_refused),
        cmocka_unit_test(the_setting_of_links_says_what_is_wrong_with_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
