#include "replicator/repair/decide/rule.h"

#include "tests/unit/unit.h"

static const struct rule everything = {
    .given = RULE_EVERY_FIELD,
    .copies = 3,
    .availability = 0.9999,
    .pin_count = 2,
    .pins = {"eu/paris", "us"},
    .max_hops = 1,
    .policy = "tree",
};

TEST(a_rule_survives_its_encoding_and_no_part_of_that_is_a_rule)
{
    g_autoptr(GByteArray) bytes = g_byte_array_new();
    struct rule rule;
    rule_encode(bytes, &everything);
    assert_true(rule_decode(slice_of_array(bytes), &rule));
    assert_true(rule.copies == 3 && rule.availability == 0.9999 && rule.max_hops == 1);
    assert_string_equal(rule.pins[1], "us");
    assert_string_equal(rule.policy, "tree");
    for (size_t length = 0; length < bytes->len; length++) {
        assert_false(rule_decode((struct slice){bytes->data, length}, &rule));
        assert_int_equal(rule.given, 0);
    }
}

TEST(values_out_of_range_are_refused)
{
    const struct rule bad[] = {
        {.given = RULE_COPIES, .copies = 0},
        {.given = RULE_COPIES, .copies = 1000},
        {.given = RULE_MAX_HOPS, .max_hops = 9},
        {.given = 64},
    };
    for (size_t i = 0; i < G_N_ELEMENTS(bad); i++) {
        g_autoptr(GByteArray) bytes = g_byte_array_new();
        struct rule rule;
        rule_encode(bytes, &bad[i]);
        assert_false(rule_decode(slice_of_array(bytes), &rule));
    }
}

TEST(each_field_is_inherited_by_itself_and_no_pins_is_a_value)
{
    struct rule rule = {.given = RULE_COPIES | RULE_PINS, .copies = 1};
    rule_inherit(&rule, &everything);
    assert_int_equal(rule.copies, 1);
    assert_int_equal(rule.pin_count, 0);
    assert_string_equal(rule.policy, "tree");
    assert_int_equal(rule.given, RULE_EVERY_FIELD);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_rule_survives_its_encoding_and_no_part_of_that_is_a_rule),
        cmocka_unit_test(values_out_of_range_are_refused),
        cmocka_unit_test(each_field_is_inherited_by_itself_and_no_pins_is_a_value),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
