/* The signs of a failing disk. */
#include "replicator/repair/health/smart.h"

#include <ftw.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "common/deadline.h"
#include "replicator/repair/health/error_rate.h"
#include "tests/unit/unit.h"

#define HOUR (3600 * SECOND)
#define PASSED "\"smart_status\": {\"passed\": true}"
#define NVME(warning)                                                                              \
    "{\"smart_status\": {\"passed\": false},"                                                      \
    " \"nvme_smart_health_information_log\": {\"critical_warning\": " #warning "}}"
#define ATA(id, name, raw)                                                                         \
    "{" PASSED ", \"ata_smart_attributes\": {\"table\": [{\"id\": " #id ", \"name\": \"" #name     \
    "\", \"raw\": {\"value\": " #raw "}}]}}"

TEST(reports_and_exit_bits_are_judged)
{
    static const struct {
        const char *output;
        int exit_status;
        enum smart_verdict verdict;
    } cases[] = {
        {"{" PASSED "}", 0, SMART_SOUND},
        {"{" PASSED "}", 0x04 | 0x20 | 0x40 | 0x80, SMART_SOUND},
        {"{" PASSED "}", 0x10, SMART_FAILING},
        {"{\"smart_status\": {\"passed\": false}}", 0, SMART_FAILING},
        {"", 0x08, SMART_FAILING},
        {"{\"smartctl\": {\"exit_status\": 2}}", 0x02, SMART_UNKNOWN},
        {"unknown option --json", 0x01, SMART_UNKNOWN},
        {"{}", 0x04, SMART_UNKNOWN},
        {"[[[", 0, SMART_UNKNOWN},
        {"{\"smart_status\": 7, \"ata_smart_attributes\": {\"table\": [3]}}", 0, SMART_UNKNOWN},
        {ATA(197, Current_Pending_Sector, 0), 0, SMART_SOUND},
        {ATA(9, Power_On_Hours, 40000), 0, SMART_SOUND},
        {ATA(197, Current_Pending_Sector, 8), 0, SMART_FAILING},
        {ATA(198, Offline_Uncorrectable, 1), 0, SMART_FAILING},
        {ATA(198, Host_Reads_GiB, 7000), 0, SMART_SOUND},
        {NVME(2), 0x08, SMART_SOUND},
        {NVME(4), 0x08, SMART_FAILING},
    };
    for (size_t i = 0; i < G_N_ELEMENTS(cases); i++) {
        char reason[160] = "";
        enum smart_verdict verdict = smart_judge(slice_of_string(cases[i].output),
                                                 cases[i].exit_status, reason, sizeof reason);
        if (verdict != cases[i].verdict || (*reason != '\0') != (verdict == SMART_FAILING))
            fail_msg("%s with status %d: %d, '%s'", cases[i].output, cases[i].exit_status, verdict,
                     reason);
    }
}

static int remove_entry(const char *path, const struct stat *info G_GNUC_UNUSED,
                        int kind G_GNUC_UNUSED, struct FTW *walk G_GNUC_UNUSED)
{
    return remove(path);
}

static void add_partition(const char *root, const char *array, const char *partition)
{
    g_autofree char *directory = g_build_filename(root, partition, NULL);
    g_autofree char *mark = g_build_filename(directory, "partition", NULL);
    g_autofree char *name = g_path_get_basename(partition);
    g_autofree char *slaves = g_build_filename(root, array, "slaves", NULL);
    g_autofree char *link = g_build_filename(slaves, name, NULL);
    assert_int_equal(g_mkdir_with_parents(directory, 0700) | g_mkdir_with_parents(slaves, 0700), 0);
    assert_true(g_file_set_contents(mark, "1\n", -1, NULL));
    assert_int_equal(symlink(directory, link), 0);
}

TEST(every_disk_under_an_array_is_found_once)
{
    g_autofree char *root = g_dir_make_tmp(NULL, NULL);
    add_partition(root, "md0", "sda/sda1");
    add_partition(root, "md0", "sda/sda2");
    add_partition(root, "md0", "nvme0n1/nvme0n1p1");
    g_autofree char *array = g_build_filename(root, "md0", NULL);
    g_autoptr(GPtrArray) disks = smart_disks_of(array);
    nftw(root, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
    assert_int_equal(disks->len, 2);
    assert_true(g_ptr_array_find_with_equal_func(disks, "/dev/sda", g_str_equal, NULL));
    assert_true(g_ptr_array_find_with_equal_func(disks, "/dev/nvme0n1", g_str_equal, NULL));
}

TEST(rare_errors_never_add_up)
{
    struct error_rate error_rate = {0};
    for (uint64_t day = 1; day < 1000; day++)
        assert_false(error_rate_observe(&error_rate, 5 * day, day, (int64_t)day * 24 * HOUR));
    assert_false(error_rate_observe(&error_rate, 1000000, 999, 1000 * 24 * HOUR));
}

TEST(a_run_of_errors_raises_an_alarm_that_ends_by_itself)
{
    struct error_rate error_rate = {0};
    assert_false(error_rate_observe(&error_rate, 0, 2, SECOND));
    assert_true(error_rate_observe(&error_rate, 0, 3, 2 * SECOND));
    assert_true(error_rate_observe(&error_rate, 0, 3, 12 * HOUR));
    assert_false(error_rate_observe(&error_rate, 0, 3, 48 * HOUR));
    for (uint64_t second = 1; second <= 7; second++)
        assert_int_equal(
            error_rate_observe(&error_rate, 10 * second, 3, 48 * HOUR + second * SECOND),
            second == 7);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reports_and_exit_bits_are_judged),
        cmocka_unit_test(every_disk_under_an_array_is_found_once),
        cmocka_unit_test(rare_errors_never_add_up),
        cmocka_unit_test(a_run_of_errors_raises_an_alarm_that_ends_by_itself),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
