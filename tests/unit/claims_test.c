#include "fs/journal/claim_policy.h"

#include "common/deadline.h"
#include "tests/unit/unit.h"

enum {
    DIRECTORY = 5
};

TEST(a_claim_lapses_a_second_after_its_last_use_but_not_while_unpublished)
{
    struct claim_policy *claims = claim_policy_new();
    claim_policy_asked(claims, 1, 100, 0);
    assert_false(claim_policy_should_release(claims, 1, 0, 99, 5 * SECOND));
    assert_int_equal(claim_policy_use(claims, 1, 5 * SECOND + SECOND / 2), 100);
    assert_false(claim_policy_should_release(claims, 1, 0, 100, 6 * SECOND));
    assert_true(claim_policy_should_release(claims, 1, DIRECTORY, 100, 6 * SECOND));
    assert_true(claim_policy_should_release(claims, 1, 0, 100, 7 * SECOND));
    claim_policy_free(claims);
}

TEST(a_claim_from_before_a_fence_is_never_used)
{
    struct claim_policy *claims = claim_policy_new();
    claim_policy_asked(claims, 1, 100, 0);
    claim_policy_forget(claims);
    assert_int_equal(claim_policy_use(claims, 1, 0), 0);
    assert_true(claim_policy_should_release(claims, 1, 0, 100, 0));
    claim_policy_free(claims);
}

TEST(each_recall_keeps_the_directory_unclaimed_for_longer)
{
    struct claim_policy *claims = claim_policy_new();
    int64_t now = SECOND, last_pause = 0;
    for (int recall = 0; recall < 4; recall++) {
        int64_t recalled = now;
        claim_policy_released(claims, 1, DIRECTORY, now);
        assert_int_equal(claim_policy_advise(claims, DIRECTORY + 1, now), CLAIM_DIRECTORY);
        while (claim_policy_advise(claims, DIRECTORY, now) == CLAIM_NOTHING)
            now += 10 * MILLISECOND;
        assert_true(now - recalled > last_pause);
        last_pause = now - recalled;
    }
    claim_policy_free(claims);
}

TEST(claims_in_quick_succession_grow_to_the_tree)
{
    struct claim_policy *claims = claim_policy_new();
    claim_policy_asked(claims, 1, 1, SECOND);
    assert_int_equal(claim_policy_advise(claims, DIRECTORY, SECOND), CLAIM_DIRECTORY);
    claim_policy_asked(claims, 2, 2, SECOND);
    assert_int_equal(claim_policy_advise(claims, DIRECTORY, SECOND), CLAIM_TREE);
    assert_int_equal(claim_policy_advise(claims, DIRECTORY, 60 * SECOND), CLAIM_DIRECTORY);
    claim_policy_free(claims);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_claim_lapses_a_second_after_its_last_use_but_not_while_unpublished),
        cmocka_unit_test(a_claim_from_before_a_fence_is_never_used),
        cmocka_unit_test(each_recall_keeps_the_directory_unclaimed_for_longer),
        cmocka_unit_test(claims_in_quick_succession_grow_to_the_tree),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
