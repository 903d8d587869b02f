#include "metadata/journal/outbox.h"

#include <fcntl.h>
#include <glib/gstdio.h>
#include <inttypes.h>
#include <unistd.h>

#include "common/io.h"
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
    g_autofree char *value = g_strnfill(size, 'x');
    struct record record = {.type = RECORD_NOTE, .note.value = {value, size}};
    assert_int_equal(outbox_append(writer, &record, NULL), 0);
    return record.sequence;
}

/* Damaged records are collected as 0. */
static bool collect(const struct outbox_entry *entry, void *sequences)
{
    struct record record = {.sequence = 0};
    assert_int_equal(outbox_decode(entry, &record), !entry->damaged);
    assert_true(entry->damaged || record.sequence == entry->first);
    for (uint64_t each = entry->first; each <= entry->last; each++)
        g_array_append_val((GArray *)sequences, record.sequence);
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

static void assert_holds(const char *path, uint64_t after, const uint64_t *expected, size_t count)
{
    struct outbox_reader *reader = outbox_reader_new(path);
    assert_reads(reader, after, expected, count);
    outbox_reader_free(reader);
}

static char *segment_path(const char *path, uint64_t first)
{
    return g_strdup_printf("%s/%016" PRIx64, path, first);
}

/* With one writer, records whose values have `size` bytes. */
static void write_records(const char *path, uint64_t *sequences, size_t count, size_t size)
{
    struct outbox_writer *writer;
    assert_int_equal(outbox_writer_open(path, 0, &writer, NULL), 0);
    for (size_t i = 0; i < count; i++)
        sequences[i] = append(writer, size);
    outbox_writer_close(writer);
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
    g_autofree char *segment = segment_path(*state, kept[0]);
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

static void flip(int fd, size_t bit)
{
    uint8_t byte;
    assert_int_equal(io_read_at(fd, &byte, 1, bit / 8), 1);
    byte ^= 1 << bit % 8;
    assert_int_equal(io_write_at(fd, &byte, 1, bit / 8), 0);
}

static void any_flipped_bit_costs_exactly_its_own_record(void **state)
{
    uint64_t sequences[4], expected[4];
    write_records(*state, sequences, 4, 20);
    g_autofree char *segment = segment_path(*state, sequences[0]);
    auto_close int fd = open(segment, O_RDWR | O_CLOEXEC);
    size_t bits = 8 * lseek(fd, 0, SEEK_END);
    for (size_t bit = 0; bit < bits; bit++) {
        size_t hit = bit / (bits / 4);
        memcpy(expected, sequences, sizeof expected);
        expected[hit] = 0;
        flip(fd, bit);
        assert_holds(*state, 0, expected, 4);
        assert_holds(*state, sequences[hit], sequences + hit + 1, 3 - hit);
        flip(fd, bit);
    }
}

static void a_tail_that_is_cut_or_blank_is_no_damage(void **state)
{
    uint64_t sequences[2];
    write_records(*state, sequences, 2, 1500);
    g_autofree char *segment = segment_path(*state, sequences[0]);
    auto_close int fd = open(segment, O_RDWR | O_CLOEXEC);
    off_t size = lseek(fd, 0, SEEK_END);
    for (off_t kept = size - 1; kept >= size / 2; kept--) {
        assert_int_equal(ftruncate(fd, kept), 0);
        assert_holds(*state, 0, sequences, 1);
        if (kept % 512 == 0 || kept == size / 2) {
            assert_int_equal(ftruncate(fd, size), 0);
            assert_holds(*state, 0, sequences, 1);
        }
    }
}

static void a_segment_is_read_whatever_its_name(void **state)
{
    uint64_t sequences[8], later;
    write_records(*state, sequences, 8, 200000);
    for (unsigned first = 0; first <= 6; first += 6) {
        g_autofree char *segment = segment_path(*state, sequences[first]);
        for (size_t bit = 0; bit < 16 * 7; bit++) {
            g_autofree char *wrong = g_strdup(segment);
            char *letter = wrong + strlen(wrong) - 1 - bit / 7;
            *letter ^= 1 << bit % 7;
            if (*letter == '/' || access(wrong, F_OK) == 0)
                continue;
            assert_int_equal(g_rename(segment, wrong), 0);
            outbox_trim(*state, sequences[2]);
            assert_holds(*state, sequences[2], sequences + 3, 5);
            assert_int_equal(g_rename(wrong, segment), 0);
        }
    }
    g_autofree char *last = segment_path(*state, sequences[6]), *high = segment_path(*state, -1);
    assert_int_equal(g_rename(last, high), 0);
    write_records(*state, &later, 1, 1);
    assert_true(later > sequences[7]);
}

static void records_missing_between_segments_are_damage(void **state)
{
    uint64_t sequences[8];
    write_records(*state, sequences, 8, 200000);
    g_autofree char *segment = segment_path(*state, sequences[0]);
    assert_int_equal(truncate(segment, 900000), 0);
    outbox_trim(*state, sequences[3]);
    sequences[4] = sequences[5] = 0;
    assert_holds(*state, 0, sequences, 8);
}

static void a_frame_inside_a_torn_record_is_not_read(void **state)
{
    uint64_t earlier;
    write_records(*state, &earlier, 1, 10);
    g_autofree char *segment = segment_path(*state, earlier), *frame = NULL;
    size_t length;
    assert_true(g_file_get_contents(segment, &frame, &length, NULL));
    struct outbox_writer *writer;
    assert_int_equal(outbox_writer_open(*state, 0, &writer, NULL), 0);
    struct record record = {.type = RECORD_XATTR, .xattr.value = {frame, length}};
    assert_int_equal(outbox_append(writer, &record, NULL), 0);
    outbox_writer_close(writer);
    g_autofree char *torn = segment_path(*state, record.sequence);
    auto_close int fd = open(torn, O_RDWR | O_CLOEXEC);
    assert_int_equal(ftruncate(fd, lseek(fd, 0, SEEK_END) - 1), 0);
    assert_holds(*state, 0, &earlier, 1);
}

static void two_writers_from_one_point_use_different_sequences(void **state)
{
    uint64_t one, other;
    write_records(*state, &one, 1, 1);
    empty_folder(*state);
    write_records(*state, &other, 1, 1);
    assert_true(outbox_same_epoch(one, other));
    assert_int_not_equal(one, other);
}

#define in_folder(test) cmocka_unit_test_setup_teardown(test, make_folder, remove_folder)

int main(void)
{
    const struct CMUnitTest tests[] = {
        in_folder(a_reader_follows_over_segments_and_can_go_back),
        in_folder(a_torn_tail_is_passed_over_and_its_sequence_never_used_again),
        in_folder(any_flipped_bit_costs_exactly_its_own_record),
        in_folder(a_tail_that_is_cut_or_blank_is_no_damage),
        in_folder(a_segment_is_read_whatever_its_name),
        in_folder(records_missing_between_segments_are_damage),
        in_folder(a_frame_inside_a_torn_record_is_not_read),
        in_folder(two_writers_from_one_point_use_different_sequences),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
