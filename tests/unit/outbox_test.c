#include "metadata/journal/outbox.h"

#include <glib/gstdio.h>
#include <inttypes.h>
#include <unistd.h>

#include "tests/unit/unit.h"

static int make_folder(void **state)
{
    *state = g_dir_make_tmp("aspenfs-XXXXXX", NULL);
    return 0;
}

/* Returns how many segments there were. */
static unsigned empty_folder(const char *path)
{
    g_autoptr(GDir) folder = g_dir_open(path, 0, NULL);
    unsigned count = 0;
    for (const char *name; (name = g_dir_read_name(folder)); count++) {
        g_autofree char *segment = g_build_filename(path, name, NULL);
        g_remove(segment);
    }
    return count;
}

static int remove_folder(void **state)
{
    g_autofree char *path = *state;
    empty_folder(path);
    return g_remove(path);
}

static uint64_t append(struct outbox_writer *writer, size_t size)
{
    g_autofree char *value = g_malloc0(size + 1);
    struct record record = {.type = RECORD_NOTE, .note.value = {value, size}};
    assert_int_equal(outbox_append(writer, &record, NULL), 0);
    return record.sequence;
}

static bool collect(uint64_t sequence, struct slice bytes, void *sequences)
{
    struct record record;
    assert_true(record_decode(bytes, &record));
    assert_int_equal(record.sequence, sequence);
    g_array_append_val((GArray *)sequences, sequence);
    return true;
}

static void assert_reads(struct outbox_reader *reader, uint64_t after, const uint64_t *expected,
                         size_t count)
{
    g_autoptr(GArray) read = g_array_new(false, false, sizeof(uint64_t));
    assert_int_equal(outbox_read(reader, after, collect, read, NULL), 0);
    assert_int_equal(read->len, count);
    if (count > 0)
        assert_memory_equal(read->data, expected, count * sizeof *expected);
}

static void a_reader_follows_over_segments_and_can_go_back(void **state)
{
    enum {
        COUNT = 60
    };
    uint64_t sequences[COUNT];
    struct outbox_writer *writer;
    struct outbox_reader *reader = outbox_reader_new(*state);
    assert_int_equal(outbox_writer_open(*state, 0, &writer, NULL), 0);
    for (size_t i = 0; i < COUNT; i++) {
        sequences[i] = append(writer, i % 3 ? i : 200000);
        assert_reads(reader, i ? sequences[i - 1] : 0, &sequences[i], 1);
    }
    outbox_trim(*state, sequences[40]);
    assert_reads(reader, sequences[40], &sequences[41], COUNT - 41);
    outbox_trim(*state, sequences[COUNT - 1]);
    outbox_writer_close(writer);
    outbox_reader_free(reader);
    assert_int_equal(empty_folder(*state), 1);
}

static void a_torn_tail_is_passed_over_and_its_sequence_never_used_again(void **state)
{
    struct outbox_writer *writer;
    assert_int_equal(outbox_writer_open(*state, 0, &writer, NULL), 0);
    uint64_t kept[2] = {append(writer, 10)}, torn = append(writer, 1000);
    outbox_writer_close(writer);
    g_autofree char *segment = g_strdup_printf("%s/%016" PRIx64, (char *)*state, kept[0]);
    assert_int_equal(truncate(segment, 500), 0);

    assert_int_equal(outbox_writer_open(*state, 0, &writer, NULL), 0);
    kept[1] = append(writer, 10);
    assert_true(kept[1] > torn);
    outbox_trim(*state, 0);
    struct outbox_reader *reader = outbox_reader_new(*state);
    assert_reads(reader, 0, kept, 2);
    outbox_reader_free(reader);
    outbox_writer_close(writer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_reader_follows_over_segments_and_can_go_back, make_folder,
                                        remove_folder),
        cmocka_unit_test_setup_teardown(
            a_torn_tail_is_passed_over_and_its_sequence_never_used_again, make_folder,
            remove_folder),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
