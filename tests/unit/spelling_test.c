#include "common/node/units.h"

#include <string.h>

#include "common/deadline.h"
#include "common/node/endpoint.h"
#include "common/node/mount_table.h"
#include "common/node/names.h"
#include "common/node/settings.h"
#include "tests/unit/unit.h"

TEST(sizes_read_as_people_write_them)
{
    static const struct {
        const char *text;
        uint64_t bytes;
    } cases[] = {{"0", 0},          {"4096", 4096},        {"500M", 500 << 20}, {"2 GiB", 2u << 30},
                 {"1.5g", 3 << 29}, {" 64 kb ", 64 << 10}, {".5K", 512},        {"7 bytes", 7}};
    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        uint64_t bytes;
        assert_int_equal(size_parse(cases[i].text, &bytes, NULL), 0);
        assert_int_equal(bytes, cases[i].bytes);
    }
    const char *bad[] = {"",      "G",    "-1",        "1e9",   "1,5G",
                         "1G 2M", "0x10", "5 parsecs", "9000P", "nan"};
    for (size_t i = 0; i < G_N_ELEMENTS(bad); i++)
        assert_int_equal(size_parse(bad[i], &(uint64_t){0}, NULL), -EINVAL);
}

TEST(durations_read_as_people_write_them)
{
    static const struct {
        const char *text;
        int64_t milliseconds;
    } cases[] = {{"500ms", 500},  {"0.1s", 100},    {"30", 30000},       {"5m", 300000},
                 {"1h", 3600000}, {"1m30s", 90000}, {"2d 4h", 187200000}};
    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        int64_t time;
        assert_int_equal(duration_parse(cases[i].text, &time, NULL), 0);
        assert_int_equal(time, cases[i].milliseconds * MILLISECOND);
    }
    const char *bad[] = {"", "s", "-5s", "1 30", "1.2.3s", "5 fortnights", "99999999d"};
    for (size_t i = 0; i < G_N_ELEMENTS(bad); i++)
        assert_int_equal(duration_parse(bad[i], &(int64_t){0}, NULL), -EINVAL);
}

TEST(quantities_are_rounded_for_people)
{
    assert_string_equal(size_format(1023).text, "1023 B");
    assert_string_equal(size_format(3 << 29).text, "1.5 GiB");
    assert_string_equal(size_format((1 << 20) - 1).text, "1.0 MiB");
    assert_string_equal(size_format(UINT64_MAX).text, "16.0 EiB");
    assert_string_equal(duration_format(250 * MILLISECOND).text, "250ms");
    assert_string_equal(duration_format(1500 * MILLISECOND).text, "1.5s");
    assert_string_equal(duration_format(200 * SECOND).text, "3m 20s");
    assert_string_equal(duration_format(3600 * SECOND).text, "1h");
}

TEST(a_refused_setting_changes_nothing)
{
    struct settings settings, before;
    settings_default(&settings);
    memcpy(&before, &settings, sizeof before);
    const char *bad[][2] = {{"copies", "0"},         {"copies", "two"},
                            {"lease", "1ms"},        {"availability", "1"},
                            {"availability", "nan"}, {"sync_strict", "maybe"},
                            {"etcd", "host:2379"},   {"etcd", "http://a,"}};
    for (size_t i = 0; i < G_N_ELEMENTS(bad); i++) {
        struct error error;
        assert_int_equal(settings_set(&settings, bad[i][0], bad[i][1], &error), -EINVAL);
        assert_non_null(strstr(error.message, bad[i][0]));
    }
    assert_int_equal(settings_set(&settings, "copys", "2", NULL), -ENOENT);
    assert_memory_equal(&settings, &before, sizeof before);

    assert_int_equal(settings_set(&settings, "availability", "75%", NULL), 0);
    assert_true(settings.availability == 0.75);
}

TEST(any_name_survives_json_and_is_safe_to_print)
{
    /* Rich in the bytes of the escape characters themselves. */
    static const char alphabet[] = "a\\\n\033\xee\xbe\xbf\x80\xff\xc3\xa9\xed\xa0\xf4\x90\xc2\x9b";
    g_autoptr(GRand) random = g_rand_new_with_seed(1);
    for (int round = 0; round < 20000; round++) {
        char name[9] = "";
        for (int i = g_rand_int_range(random, 0, sizeof name); i-- > 0;)
            name[i] = alphabet[g_rand_int_range(random, 0, sizeof alphabet - 1)];
        json_auto_t *value = name_to_json(name);
        g_autofree char *text = json_dumps(value, JSON_ENCODE_ANY);
        json_auto_t *parsed = json_loads(text, JSON_DECODE_ANY, NULL);
        g_autofree char *back = name_from_json(parsed);
        assert_string_equal(back, name);

        g_autofree char *printable = name_printable(name);
        assert_true(g_utf8_validate(printable, -1, NULL));
        for (const char *at = printable; *at; at = g_utf8_next_char(at))
            assert_false(g_unichar_iscntrl(g_utf8_get_char(at)));
    }
    json_auto_t *plain = name_to_json("caf\xc3\xa9");
    assert_string_equal(json_string_value(plain), "caf\xc3\xa9");
}

TEST(a_slip_gets_a_suggestion_and_nonsense_none)
{
    const char *const verbs[] = {"status", "stop", "replicas", NULL};
    assert_string_equal(name_suggest("stauts", verbs), "status");
    assert_string_equal(name_suggest("repl", verbs), "replicas");
    assert_null(name_suggest("frobnicate", verbs));
}

TEST(an_address_needs_a_host_and_a_port)
{
    struct endpoint endpoint;
    assert_int_equal(endpoint_parse("[::1]:7400", &endpoint, NULL), 0);
    assert_string_equal(endpoint.host, "::1");
    assert_int_equal(endpoint.port, 7400);
    assert_true(endpoint_is_loopback(&endpoint));
    assert_int_equal(endpoint_parse("127.example:1", &endpoint, NULL), 0);
    assert_false(endpoint_is_loopback(&endpoint));
    const char *bad[] = {"",           "host",  ":1",   "host:", "host:0",
                         "host:65536", "::1:1", "[]:1", "a/b:1"};
    for (size_t i = 0; i < G_N_ELEMENTS(bad); i++)
        assert_int_equal(endpoint_parse(bad[i], NULL, NULL), -EINVAL);
}

TEST(the_mount_table_gives_each_node_its_mount)
{
    g_autoptr(GPtrArray) mounts = mount_table_parse(
        "22 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw\n"
        "40 22 0:51 / /mnt/a\\040b rw,nosuid shared:9 master:2 - fuse.aspenfs /srv/my\\040node rw\n"
        "41 22 0:52 / /mnt/c rw - fuse.sshfs host:/ rw\n");
    assert_int_equal(mounts->len, 1);
    const struct mounted *mounted = mounts->pdata[0];
    assert_string_equal(mounted->point, "/mnt/a b");
    assert_string_equal(mounted->state, "/srv/my node");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_read_as_people_write_them),
        cmocka_unit_test(durations_read_as_people_write_them),
        cmocka_unit_test(quantities_are_rounded_for_people),
        cmocka_unit_test(a_refused_setting_changes_nothing),
        cmocka_unit_test(any_name_survives_json_and_is_safe_to_print),
        cmocka_unit_test(a_slip_gets_a_suggestion_and_nonsense_none),
        cmocka_unit_test(an_address_needs_a_host_and_a_port),
        cmocka_unit_test(the_mount_table_gives_each_node_its_mount),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
