#include "replicator/demand/history/history.h"

#include <glib/gstdio.h>

#include "common/deadline.h"
#include "tests/unit/unit.h"

#define SMALL_LIMIT (64 * 1024)

struct fixture {
    char *path;
    struct history *history;
};

static void reopen(struct fixture *fixture)
{
    g_clear_pointer(&fixture->history, history_free);
    fixture->history = history_new(fixture->path, SMALL_LIMIT);
    assert_int_equal(history_open(fixture->history, NULL), 0);
}

static void overwrite(struct fixture *fixture, const char *name, const char *content)
{
    g_clear_pointer(&fixture->history, history_free);
    g_autofree char *path = g_build_filename(fixture->path, name, NULL);
    assert_true(g_file_set_contents(path, content, -1, NULL));
}

static int set_up(void **state)
{
    struct fixture *fixture = *state = g_new0(struct fixture, 1);
    fixture->path = g_dir_make_tmp("history-XXXXXX", NULL);
    reopen(fixture);
    return 0;
}

static int tear_down(void **state)
{
    struct fixture *fixture = *state;
    history_free(fixture->history);
    g_autoptr(GDir) directory = g_dir_open(fixture->path, 0, NULL);
    for (const char *name; (name = g_dir_read_name(directory));) {
        g_autofree char *path = g_build_filename(fixture->path, name, NULL);
        g_unlink(path);
    }
    g_rmdir(fixture->path);
    g_free(fixture->path);
    g_free(fixture);
    return 0;
}

static int append(struct fixture *fixture, uint32_t node, uint64_t serial)
{
    const char bytes[500] = {0};
    return history_append(fixture->history, &(struct batch){node, serial, {bytes, sizeof bytes}},
                          NULL);
}

/* Every batch as "node:serial ", oldest first. */
static char *listing(struct fixture *fixture)
{
    struct marks cursor = {0}, until;
    history_marks(fixture->history, &until);
    g_autoptr(GByteArray) buffer = g_byte_array_new();
    GString *text = g_string_new("");
    for (struct batch batch; history_next(fixture->history, &cursor, &until, buffer, &batch);)
        g_string_append_printf(text, "%u:%u ", batch.node, (unsigned)batch.serial);
    return g_string_free(text, false);
}

static void assert_listing(struct fixture *fixture, const char *expected)
{
    g_autofree char *text = listing(fixture);
    assert_string_equal(text, expected);
}

TEST(accesses_come_back_and_a_cut_batch_is_refused)
{
    const struct access accesses[] = {
        {1700000000000, UINT64_MAX, 1, 0, 10, ACCESS_READ, 1},
        {1699999999000, 7, 1, UINT64_MAX, INT64_MAX, ACCESS_WRITE, 300},
        {1700000000001, 7, 9, 5, 0, ACCESS_REWRITE, 1},
    };
    g_autoptr(GByteArray) out = g_byte_array_new();
    g_autoptr(GArray) found = g_array_new(false, false, sizeof(struct access));
    accesses_encode(out, accesses, G_N_ELEMENTS(accesses));
    for (size_t length = 0; length < out->len; length++)
        assert_false(accesses_decode((struct slice){out->data, length}, found));
    assert_true(accesses_decode(slice_of_array(out), found));
    assert_int_equal(found->len, G_N_ELEMENTS(accesses));
    assert_memory_equal(found->data, accesses, sizeof accesses);
}

TEST(batches_are_read_in_order_of_time_and_stored_once)
{
    assert_int_equal(append(*state, 2, 10), 0);
    assert_int_equal(append(*state, 2, 30), 0);
    assert_int_equal(append(*state, 1, 20), 0);
    assert_int_equal(append(*state, 2, 30), -EEXIST);
    assert_int_equal(append(*state, 2, 15), -EEXIST);
    reopen(*state);
    assert_listing(*state, "2:10 1:20 2:30 ");
}

TEST(the_oldest_batches_go_but_a_quiet_node_keeps_its_mark)
{
    assert_int_equal(append(*state, 1, 1), 0);
    for (unsigned serial = 2; serial <= 1000; serial++)
        assert_int_equal(append(*state, 2, serial), 0);
    g_autofree char *text = listing(*state);
    assert_true(g_str_has_prefix(text, "1:1 2:9"));
    assert_true(g_str_has_suffix(text, "2:999 2:1000 "));
}

TEST(a_node_whose_clock_runs_ahead_does_not_crowd_out_the_others)
{
    const uint64_t second = 1000000, now = clock_wall() / 1000, month = second * 86400 * 30;
    for (uint64_t back = 1000; back > 0; back--) {
        assert_int_equal(append(*state, 1, now + month - back * second), 0);
        assert_int_equal(append(*state, 2, now - back * second), 0);
    }
    g_autofree char *text = listing(*state);
    g_auto(GStrv) of_the_second = g_strsplit(text, " 2:", 0);
    assert_true(g_strv_length(of_the_second) > 10);
}

TEST(what_an_earlier_boot_left_open_is_dropped)
{
    assert_int_equal(append(*state, 1, 1), 0);
    overwrite(*state, "open", "another boot");
    reopen(*state);
    assert_listing(*state, "");
}

TEST(a_damaged_history_starts_afresh)
{
    overwrite(*state, "data.mdb", "not a database");
    reopen(*state);
    assert_int_equal(append(*state, 1, 1), 0);
    assert_listing(*state, "1:1 ");
}

TEST(a_history_that_cannot_be_opened_is_empty_until_it_can)
{
    struct fixture *fixture = *state;
    assert_int_equal(append(fixture, 1, 1), 0);
    history_free(fixture->history);
    g_autofree char *obstacle = g_build_filename(fixture->path, "open", NULL);
    assert_int_equal(g_mkdir(obstacle, 0700), 0);
    fixture->history = history_new(fixture->path, SMALL_LIMIT);
    assert_true(append(fixture, 1, 2) < 0);
    assert_listing(fixture, "");

    assert_int_equal(g_rmdir(obstacle), 0);
    assert_int_equal(append(fixture, 1, 3), 0);
    assert_listing(fixture, "1:1 1:3 ");
}

struct span {
    uint64_t next, end;
};

static uint64_t next_of_span(GByteArray *out, void *context)
{
    struct span *span = context;
    encode_number(out, 1);
    return span->next < span->end ? span->next++ : 0;
}

static void count_by_round(const struct summary *summary, void *context)
{
    ((unsigned *)context)[summary->round]++;
}

TEST(summaries_of_old_rounds_make_way)
{
    struct fixture *fixture = *state;
    const unsigned each = HISTORY_SUMMARIES / 2;
    for (uint64_t round = 0; round < 3; round++) {
        struct span span = {1 + round * each, 1 + (round + 1) * each};
        assert_int_equal(history_put_summaries(fixture->history, round, next_of_span, &span, NULL),
                         0);
    }
    unsigned counts[3] = {0};
    history_visit_summaries(fixture->history, 0, count_by_round, counts);
    history_visit_summaries(fixture->history, 1, count_by_round, counts);
    history_visit_summaries(fixture->history, 1 + each, count_by_round, counts);
    assert_memory_equal(counts, ((unsigned[]){0, each + 1, each}), sizeof counts);
}

#define WITH_HISTORY(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(accesses_come_back_and_a_cut_batch_is_refused),
        WITH_HISTORY(batches_are_read_in_order_of_time_and_stored_once),
        WITH_HISTORY(the_oldest_batches_go_but_a_quiet_node_keeps_its_mark),
        WITH_HISTORY(a_node_whose_clock_runs_ahead_does_not_crowd_out_the_others),
        WITH_HISTORY(what_an_earlier_boot_left_open_is_dropped),
        WITH_HISTORY(a_damaged_history_starts_afresh),
        WITH_HISTORY(a_history_that_cannot_be_opened_is_empty_until_it_can),
        WITH_HISTORY(summaries_of_old_rounds_make_way),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
