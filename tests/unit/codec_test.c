#include "common/codec.h"

#include "tests/unit/unit.h"

TEST(numbers_come_back_at_every_width)
{
    for (unsigned bits = 0; bits < 64; bits++) {
        g_autoptr(GByteArray) out = g_byte_array_new();
        encode_number(out, UINT64_MAX >> bits);
        encode_signed(out, INT64_MIN >> bits);
        struct decoder in = decoder_of(slice_of_array(out));
        assert_int_equal(decode_number(&in, UINT64_MAX), UINT64_MAX >> bits);
        assert_int_equal(decode_signed(&in), INT64_MIN >> bits);
        assert_true(decoder_finished(&in));
    }
}

TEST(a_value_above_its_ceiling_fails_all_that_follows)
{
    struct decoder in = decoder_of((struct slice){"\x0b\x01", 2});
    assert_int_equal(decode_number(&in, 10), 0);
    assert_int_equal(decode_number(&in, 10), 0);
    assert_true(in.failed);
}

TEST(a_length_beyond_the_input_fails)
{
    struct decoder in = decoder_of((struct slice){"\x05xy", 3});
    assert_int_equal(decode_bytes(&in, 100).length, 0);
    assert_true(in.failed);
}

TEST(a_string_holds_no_nul)
{
    char text[8];
    struct decoder in = decoder_of((struct slice){"\x03x\0y", 4});
    decode_string(&in, text, sizeof text);
    assert_true(in.failed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(numbers_come_back_at_every_width),
        cmocka_unit_test(a_value_above_its_ceiling_fails_all_that_follows),
        cmocka_unit_test(a_length_beyond_the_input_fails),
        cmocka_unit_test(a_string_holds_no_nul),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
